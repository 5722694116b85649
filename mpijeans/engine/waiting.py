"""Waiting for MPI without spinning."""

import contextlib
import secrets
import select
import socket
import time
from collections.abc import Callable
from typing import Any

_SHORTEST_NAP = 5e-5
_LONGEST_NAP = 2e-2


def poll(attempt: Callable[[], Any], nap: Callable[[float], None] = time.sleep) -> Any:
    """The first true value of `attempt`. MPI's blocking calls would spin; this naps a tenth of its wait."""
    start = time.monotonic()
    # A probe may only drive MPI's progress, and find the message on the next call.
    while not (value := attempt() or attempt()):
        nap(min(_SHORTEST_NAP + (time.monotonic() - start) / 10, _LONGEST_NAP))
    return value


class Doorbell:
    """Lets a worker on the same host wake rank 0, which can then sleep instead of taking a share of their cores.

    It only saves time. Rings from other hosts are lost, and so are all rings on systems other than Linux.
    """

    def __init__(self) -> None:
        self.address = f"\0mpijeans-{secrets.token_hex(8)}"
        self._heard_from: set[bytes] = set()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            self._socket.bind(self.address)

    def ring(self, address: str, rank: int) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(b"%d" % rank, address)

    def reaches(self, ranks: set[int]) -> bool:
        return all(b"%d" % rank in self._heard_from for rank in ranks)

    def wait(self, seconds: float) -> bool:
        """Says whether it rang."""
        watch = select.poll()
        watch.register(self._socket, select.POLLIN)
        rang = bool(watch.poll(1000 * seconds))
        with contextlib.suppress(OSError):
            while rang:
                self._heard_from.add(self._socket.recv(16))
        return rang

    def close(self) -> None:
        self._socket.close()
