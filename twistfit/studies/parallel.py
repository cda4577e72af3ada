"""A map over processes that end with their parent, be it stopped by Ctrl-C or killed."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ..errors import TwistfitError, UsageError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_WORKERS = 60  # what Windows allows
_LARGEST_BATCH = 8  # items; more would leave workers idle at the end
_PAYS_FROM = 30  # fits for each worker, which take about as long as it takes to start
_MOST_UNASKED = 8  # workers; each holds its own copy of the libraries
_GLANCE = 0.2  # s between looks for Ctrl-C


def _start_worker(lifeline: Any) -> None:
    """Ctrl-C is for the parent: a worker that stopped halfway through a result would block it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        """A killed parent cannot end its workers, but its end of the pipe closes."""
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work_through(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    return [work(item) for item in items]


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Workers inherit the block, so Ctrl-C cannot reach one that is still importing.

    Windows can only ignore it, so there a Ctrl-C in the moment when the workers start is lost.
    """
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # or loky would start it in the block, which lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _awaited(future: Future[_Result]) -> _Result:
    """Returns a future's result. On Windows, Ctrl-C does not end a wait that has no time limit."""
    while not future.done():
        wait([future], _GLANCE)
    return future.result()


def check_jobs(jobs: object) -> None:
    """None leaves the number to `parallel_map`."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise UsageError(f"--jobs must be a whole number of at least 1, not {jobs!r}.")


def _worthwhile(items: int) -> int:
    """As many processes as this one may use cores, and as have enough to do."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, items // _PAYS_FROM, _MOST_UNASKED)


@contextmanager
def parallel_map(
    work: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int | None
) -> Iterator[Iterator[_Result]]:
    """The results in order. Leaving the block early ends the workers."""
    jobs = min(
        jobs or _worthwhile(len(items)), len(items), 4 * (os.cpu_count() or 1), _MOST_WORKERS
    )
    if jobs <= 1:
        yield map(work, items)
        return
    from multiprocessing import Pipe

    # Unlike the standard library's pool, loky kills its workers from the thread that reads their
    # results, so that this thread never waits for the rest of a message from a dead worker.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    lifeline, parents_end = Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=(lifeline,))
    size, futures = max(1, min(_LARGEST_BATCH, len(items) // (4 * jobs))), []
    try:
        with _interrupts_deferred():
            for start in range(0, len(items), size):
                futures.append(pool.submit(_work_through, work, items[start : start + size]))
        yield (result for future in futures for result in _awaited(future))
    except BrokenProcessPool:
        raise TwistfitError(
            "A worker process died, perhaps for lack of memory. Use fewer jobs."
        ) from None
    finally:
        with _interrupts_deferred(), warnings.catch_warnings(), lifeline, parents_end:
            # Without pgrep, loky warns that it cannot find the workers' children. They have none.
            warnings.filterwarnings("ignore", module="loky")
            pool.shutdown(kill_workers=not all(future.done() for future in futures))
