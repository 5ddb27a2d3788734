"""An allowance of processor time for whatever a thread computes, which a shared server sets."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from engine.errors import TwoPhaseError

_end: ContextVar[tuple[float, float]] = ContextVar("end", default=(math.inf, math.inf))


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Within this block, solvers and samplers give up after that much of this thread's own time."""
    token = _end.set(min(_end.get(), (time.thread_time() + seconds, seconds)))
    try:
        yield
    finally:
        _end.reset(token)


def check() -> None:
    """Raise if the allowance is spent. Each long loop calls this."""
    end, seconds = _end.get()
    if end < math.inf and time.thread_time() > end:
        raise TwoPhaseError(
            f"This needs more than the {seconds:g} seconds of computing that a page may use. Ask for less, "
            "or save the workspace and give it to the 'twophase' command, which has no such limit."
        )
