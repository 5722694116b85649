"""Advances flows as their results come in, and chooses the tasks to run next.

A flow waits until all that it last yielded is at hand, and is then resumed. If a task fails or is deferred, the flows
that need it are blocked, and all others go on. Of the tasks that are ready, the longest go first.
"""

import heapq
import itertools
from collections import defaultdict, deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mpijeans.engine.errors import describe_error
from mpijeans.engine.store.batches import Spool, Store
from mpijeans.engine.store.folder import Failure, StageCounts
from mpijeans.engine.store.records import decode
from mpijeans.engine.tasks import Flow, Task
from mpijeans.engine.tasks.hashes import KeyMaker, checkpoint_key

# Tiny tasks go to a worker together, in a bundle, so that messages take a small share of the time.
_BUNDLE_SECONDS = 0.2
_BUNDLE_TASKS = 500
# A flow holds results in memory once its first tasks are done. So new flows wait while those under way have this
# many tasks ready for each worker.
_BACKLOG = 8

Awaited = bytes | Flow
"""What a flow can wait for: a task, which is given by its key, or another flow."""

Bundle = list[tuple[bytes, Task]]
"""The tasks that go to one worker together, each with its key."""


class _Ready(NamedTuple):
    """A task in a queue. These sort with the longest task first, and then in their order of arrival."""

    negative_cost: float
    arrival: int
    key: bytes
    task: Task


@dataclass(slots=True)
class _Wait:
    """What one flow is waiting for.

    `items` is what it last yielded, or None before it starts, and `missing` counts those that are still to come.
    A flow is `under_way` once it has been given a task's result, or if a flow that is under way started it.
    """

    items: list[Awaited] | None = None
    missing: int = 0
    under_way: bool = False


class Scheduler:
    """Decides what runs next, but runs no task itself. `run_flows` describes its arguments.

    Attributes
    ----------
    counts, failures
        What has become of the tasks that the flows have yielded so far. The counts are by stage.
    cost_met, cost_ready, cost_spent
        Estimates in CPU seconds: of all those tasks by stage, of the ones that are queued or running, and of the
        ones that this run has finished.
    blocked
        For each task or flow that cannot finish, the failure or deferred stage that is in its way.
    """

    def __init__(self, flows: list[Flow], store: Store, salt: str, stages: set[str] | None) -> None:
        self.counts: dict[str, StageCounts] = defaultdict(StageCounts)
        self.failures: list[Failure] = []
        self.cost_met: dict[str, float] = defaultdict(float)
        self.cost_ready = self.cost_spent = 0.0
        self.blocked: dict[Awaited, str] = {}
        self._store = store
        self._spool = Spool(store.folder)
        self._salt = salt
        self._stages = stages
        self._met: set[bytes] = set()
        self._waits: dict[Flow, _Wait] = {}
        self._waiters: dict[Awaited, list[Flow]] = defaultdict(list)
        self._resumable: deque[Flow] = deque()
        # The first heap holds the first tasks of new flows, and the second the tasks of flows that are under way.
        self._opening: list[_Ready] = []
        self._following: list[_Ready] = []
        self._arrival = itertools.count()
        for flow in flows:
            self._meet_flow(flow)

    @property
    def has_ready_tasks(self) -> bool:
        return bool(self._opening or self._following)

    def advance(self) -> None:
        """Run every flow as far as the results so far allow."""
        while self._resumable:
            self._resume(self._resumable.popleft())

    def take_bundle(self, workers: int) -> Bundle:
        """Take the longest ready task, and more if they are tiny and there are plenty for all the workers."""
        ready = len(self._opening) + len(self._following)
        most = min(_BUNDLE_TASKS, max(1, ready // (2 * workers)))
        bundle: Bundle = []
        cost = 0.0
        while len(bundle) < most:
            queue = self._next_queue(workers)
            cost += queue[0].task.cost
            if bundle and cost > _BUNDLE_SECONDS:
                break
            _, _, key, task = heapq.heappop(queue)
            if task.isolated and (saved := checkpoint_key(key)) in self._store:
                task = replace(task, checkpoint=self._store.fetch([saved])[saved])
            bundle.append((key, task))
        return bundle

    def settle(self, bundle: Bundle, results: list[bytes | str], checkpoint: bytes | None) -> None:
        """Take the results of the first tasks of a bundle, and put the other tasks back in the queue.

        A result is an encoded record, or the cause of a failure. `checkpoint` is the progress of the next task.
        """
        if checkpoint:
            interrupted_key, _ = bundle[len(results)]
            self._store.add(checkpoint_key(interrupted_key), checkpoint)
        for (key, task), result in zip(bundle, results, strict=False):
            self.cost_ready -= task.cost
            self.cost_spent += task.cost
            if isinstance(result, bytes):
                self._store.add(key, result)
                self.counts[task.stage].ran += 1
                self._release(key)
            else:
                self.counts[task.stage].failed += 1
                self._fail(key, Failure(task.label, task.stage, result))
        for key, task in bundle[len(results) :]:
            self._enqueue(key, task, under_way=True)

    def fail_deadlocked_flows(self) -> None:
        """Fail the flows that still wait when no task is left. They await each other, or await flows that do."""
        for flow in list(self._waits):
            if flow not in self.blocked:
                self._fail(flow, Failure(flow.name, "flow", "It awaits flows that await each other."))

    def _next_queue(self, workers: int) -> list[_Ready]:
        if not self._opening or len(self._following) >= _BACKLOG * workers:
            return self._following
        if self._following and self._following[0] < self._opening[0]:
            return self._following
        return self._opening

    def _resume(self, flow: Flow) -> None:
        """Send a flow the results that it waited for, and run it until it yields again, returns or raises."""
        wait = self._waits[flow]
        results = None
        if wait.items is not None:
            encoded = self._store.fetch(item for item in wait.items if isinstance(item, bytes))
            results = [item.value if isinstance(item, Flow) else decode(encoded[item]) for item in wait.items]
            if encoded:
                wait.under_way = True
        try:
            yielded = list(flow.generator.send(results))
            keys = KeyMaker(self._salt)
            items: list[Awaited] = [item if isinstance(item, Flow) else keys.key(item) for item in yielded]
        except StopIteration as end:
            flow.kept = self._spool.keep(end.value)
            flow.done = True
            del self._waits[flow]
            self._release(flow)
        except (Exception, SystemExit) as error:
            self._fail(flow, Failure(flow.name, "flow", describe_error(error)))
        else:
            self._await(flow, items, yielded)

    def _await(self, flow: Flow, items: list[Awaited], yielded: list[Any]) -> None:
        wait = self._waits[flow]
        wait.items = items
        for item, source in zip(items, yielded, strict=True):
            if isinstance(item, Flow):
                at_hand = self._meet_flow(item, wait.under_way)
            else:
                at_hand = self._meet_task(item, source, wait.under_way)
            if at_hand:
                continue
            wait.missing += 1
            if item in self.blocked:
                self._block(flow, self.blocked[item])
            else:
                self._waiters[item].append(flow)
        if not wait.missing:
            # A replayed flow runs to its end before the next begins, so that only one holds results.
            self._resumable.appendleft(flow)

    def _meet_flow(self, flow: Flow, under_way: bool = False) -> bool:
        """Start a flow if it is new, and say whether its value is at hand."""
        if not flow.done and flow not in self._waits:
            self._waits[flow] = _Wait(under_way=under_way)
            if under_way:
                self._resumable.appendleft(flow)
            else:
                self._resumable.append(flow)
        return flow.done

    def _meet_task(self, key: bytes, task: Task, under_way: bool) -> bool:
        """Count and queue a task if it is new, and say whether its result is at hand."""
        stored = key in self._store
        if key in self._met:
            return stored
        self._met.add(key)
        counts = self.counts[task.stage]
        counts.total += 1
        self.cost_met[task.stage] += task.cost
        if stored:
            counts.reused += 1
        elif self._stages is None or task.stage in self._stages:
            self.cost_ready += task.cost
            self._enqueue(key, task, under_way)
        else:
            counts.deferred += 1
            self.blocked[key] = f"it needs the {task.stage} stage"
        return stored

    def _enqueue(self, key: bytes, task: Task, under_way: bool) -> None:
        queue = self._following if under_way else self._opening
        heapq.heappush(queue, _Ready(-task.cost, next(self._arrival), key, task))

    def _release(self, item: Awaited) -> None:
        """Tell the flows that wait for `item` that it is at hand."""
        for flow in self._waiters.pop(item, ()):
            wait = self._waits[flow]
            wait.missing -= 1
            if not wait.missing:
                self._resumable.append(flow)

    def _fail(self, item: Awaited, failure: Failure) -> None:
        self.failures.append(failure)
        self._block(item, f"{failure.label} failed")

    def _block(self, item: Awaited, reason: str) -> None:
        """Give up on `item`, and on every flow that needs it, directly or through others."""
        affected = [item]
        while affected:
            item = affected.pop()
            self.blocked.setdefault(item, reason)
            if isinstance(item, Flow):
                item.generator.close()  # It cannot go on, so it need not hold its results.
            affected += self._waiters.pop(item, ())
