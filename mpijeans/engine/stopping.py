"""This process's request to stop. A signal only sets it, so that no write or message is cut short."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

reason: str | None = None


def request(why: str) -> None:
    global reason
    reason = reason or why


def requested() -> bool:
    return reason is not None


def catch_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, lambda caught, _: request(signal.Signals(caught).name))


def ignore_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def signals_caught() -> Iterator[None]:
    global reason
    previous = {number: signal.getsignal(number) for number in SIGNALS}
    catch_signals()
    try:
        yield
    finally:
        reason = None
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
