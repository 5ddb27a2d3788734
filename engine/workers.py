"""Running independent tasks here, on every core, or on a Dask cluster, with results in task order.

Each task runs with one BLAS thread, so that its result does not depend on where it ran.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from functools import cache
from typing import Any, TypeVar

from engine import allowance
from engine.errors import InputError, TwoPhaseError

T = TypeVar("T")
WORTH_PROCESSES = 4.0
"""Seconds of remaining work that repay starting worker processes."""
CONNECT_SECONDS = 5


def run_tasks(
    tasks: Iterator[Callable[[], T]], count: int, workers: int | None = None, scheduler: str | None = None
) -> Generator[T, None, None]:
    """The result of each of `count` tasks. Few are ever pending, and closing the generator stops the work.

    Without `workers`, all cores are used once the first tasks show that the work is long.
    """
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    if scheduler is not None:
        yield from _on_cluster(tasks, scheduler)
        return
    start = time.perf_counter()
    for done, task in enumerate(tasks if workers in (None, 1) else (), start=1):
        allowance.check()
        yield single_threaded(task)
        if (
            workers is None
            and count - done > 1
            and (time.perf_counter() - start) / done * (count - done) > WORTH_PROCESSES
        ):
            break
    if (following := next(tasks, None)) is not None:
        from joblib import cpu_count
        from joblib.externals.loky import BrokenProcessPool

        size = min(workers or cpu_count(), 4 * cpu_count())
        try:
            yield from _in_order(_pool(size).submit, itertools.chain([following], tasks), lambda: 2 * size)
        except BrokenProcessPool:
            _pool.cache_clear()
            raise TwoPhaseError("A worker process died, perhaps for lack of memory. Ask for less.") from None


@cache
def _pool(size: int) -> Any:
    """Workers of our own, which leave when idle. joblib's shared pool belongs to the caller."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(size, timeout=60)


def _on_cluster(tasks: Iterator[Callable[[], T]], address: str) -> Iterator[T]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install this package with its 'dask' extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answered at '{address}' within {CONNECT_SECONDS} seconds. "
            "Start one with 'dask scheduler', and give the address that it prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start some with 'dask worker {address}'."
            ) from None

        def submit(*call: Any) -> Any:
            return client.submit(*call, pure=False)

        yield from _in_order(submit, tasks, lambda: 2 * sum(client.nthreads().values()) + 2)


def _in_order(
    submit: Callable[..., Any], tasks: Iterator[Callable[[], T]], window: Callable[[], int]
) -> Iterator[T]:
    pending: deque[Any] = deque()
    try:
        while True:
            for task in itertools.islice(tasks, max(window() - len(pending), 0)):
                pending.append(submit(_timed, task, *allowance.tightest()))
            if not pending:
                return
            result, seconds = pending.popleft().result()
            allowance.charge(seconds)
            yield result
    finally:
        for future in pending:
            future.cancel()


def _timed(task: Callable[[], T], allowed: float, spent: float) -> tuple[T, float]:
    """In a worker: the result, within what is left of the caller's allowance, and the time that it took."""
    start = time.thread_time()
    with allowance.at_most(allowed):
        allowance.charge(spent)
        return single_threaded(task), time.thread_time() - start


def single_threaded(task: Callable[[], T]) -> T:
    """With one BLAS thread. On matrices as small as ours, more threads only wait for each other."""
    with _blas().limit(limits=1):
        return task()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
