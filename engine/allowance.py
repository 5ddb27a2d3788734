"""An allowance of processor time for a thread and its workers, which a shared server sets."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from engine.errors import TwoPhaseError

LONG_SECONDS = 3.0
"""Work that has taken this long needs one of the server's places to go on."""
WAIT_SECONDS = 20.0


@dataclass
class _Allowance:
    seconds: float
    places: threading.Semaphore | None
    start: float = field(default_factory=time.thread_time)
    elsewhere: float = 0.0
    has_place: bool = False

    @property
    def spent(self) -> float:
        return time.thread_time() - self.start + self.elsewhere


_open: ContextVar[tuple[_Allowance, ...]] = ContextVar("allowances", default=())


@contextmanager
def at_most(seconds: float, places: threading.Semaphore | None = None) -> Iterator[None]:
    """Within this block, long loops give up after that much time in this thread and in its workers.

    `places` limits how much long work runs at once.
    """
    is_inner = any(outer.places is places for outer in _open.get())
    allowance = _Allowance(seconds, None if is_inner else places)
    token = _open.set((*_open.get(), allowance))
    try:
        yield
    finally:
        _open.reset(token)
        if allowance.places is not None and allowance.has_place:
            allowance.places.release()


def tightest() -> tuple[float, float]:
    """The allowance that will run out first, and how much of it is spent."""
    found = [(allowance.seconds, allowance.spent) for allowance in _open.get()]
    return min(found, key=lambda pair: pair[0] - pair[1], default=(math.inf, 0.0))


def charge(seconds: float) -> None:
    """Count time that another process spent for this thread."""
    for allowance in _open.get():
        allowance.elsewhere += seconds
    check()


def check() -> None:
    """Raise if the allowance is spent. Each long loop calls this."""
    for allowance in _open.get():
        spent = allowance.spent
        if spent > allowance.seconds:
            raise TwoPhaseError(
                f"This needs more than the {allowance.seconds:g} seconds of computing that a page may use. "
                "Ask for less, or save the workspace and give it to the 'twophase' command, which has no "
                "such limit."
            )
        if spent > LONG_SECONDS and allowance.places is not None and not allowance.has_place:
            allowance.has_place = allowance.places.acquire(timeout=WAIT_SECONDS)
            if not allowance.has_place:
                raise TwoPhaseError("The server is busy with other long work. Try again in a minute.")
