"""This process's request to stop. A signal only sets it, so that no write or message is cut short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpijeans.engine.sharing import shared_by_threads

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

reason: str | None = None


def request(why: str) -> None:
    global reason
    reason = reason or why


def requested() -> bool:
    return reason is not None


def catch_signals() -> None:
    _handle_signals(lambda caught, _: request(signal.Signals(caught).name))


def ignore_signals() -> None:
    _handle_signals(signal.SIG_IGN)


@contextmanager
def signals_caught() -> Iterator[None]:
    """Outside the main thread, signals stay the caller's own business."""
    with _forgotten_afterwards(), handlers_kept():
        catch_signals()
        yield


@contextmanager
def handlers_kept() -> Iterator[None]:
    previous = {number: signal.getsignal(number) for number in SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            _handle_signals(signal.SIG_DFL if handler is None else handler, (number,))


@shared_by_threads
@contextmanager
def _forgotten_afterwards() -> Iterator[None]:
    global reason
    try:
        yield
    finally:
        reason = None


def _handle_signals(handler: Any, numbers: tuple[signal.Signals, ...] = SIGNALS) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            signal.signal(number, handler)
