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
_BATCHES_PER_WORKER = 4  # at least, so that the workers finish at about the same time
_MOST_WORKERS_PER_CORE = 4  # whatever --jobs asks for
_FITS_PER_WORKER = 30  # at least; so many take about as long as a worker takes to start
_MOST_DEFAULT_WORKERS = 8  # each holds its own copy of the libraries
_POLL_INTERVAL = 0.2  # s between looks for Ctrl-C


def _start_worker(lifeline: Any) -> None:
    """Makes this worker ignore Ctrl-C, and end when the parent's end of the pipe closes.

    Ctrl-C is for the parent: a worker that stopped halfway through a result would block it.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        # A killed parent cannot end its workers, but its end of the pipe closes.
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_batch(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Returns the result of `work` for each item of one batch."""
    return [work(item) for item in items]


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Holds back Ctrl-C until the `with` block ends.

    Workers inherit that, so Ctrl-C cannot reach one that is still importing. Windows can only
    ignore it, so there a Ctrl-C in the moment when the workers start is lost.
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
    old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)


def _awaited(future: Future[_Result]) -> _Result:
    """Returns a future's result. On Windows, Ctrl-C does not end a wait that has no time limit."""
    while not future.done():
        wait([future], _POLL_INTERVAL)
    return future.result()


def check_jobs(jobs: object) -> None:
    """Raises a UsageError unless --jobs is a positive whole number, or None for the default."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise UsageError(f"--jobs must be a whole number of at least 1, not {jobs!r}.")


def _worker_count(jobs: int | None, item_count: int) -> int:
    """Returns how many processes to start. One or none means that this process does the work.

    By default there are as many as this process may use cores, and as have enough to do.
    """
    if not jobs:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        jobs = min(cores or 1, item_count // _FITS_PER_WORKER, _MOST_DEFAULT_WORKERS)
    return min(jobs, item_count, _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1), _MOST_WORKERS)


@contextmanager
def parallel_map(
    work: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int | None
) -> Iterator[Iterator[_Result]]:
    """Gives an iterator over `work(item)` for the items in order, computed by `jobs` processes.

    Leaving the `with` block early ends the workers.
    """
    workers = _worker_count(jobs, len(items))
    if workers <= 1:
        yield map(work, items)
        return
    from multiprocessing import Pipe

    # Unlike the standard library's pool, loky kills its workers from the thread that reads their
    # results, so that this thread never waits for the rest of a message from a dead worker.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    lifeline, parents_end = Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(lifeline,))
    batch_size = max(1, min(_LARGEST_BATCH, len(items) // (_BATCHES_PER_WORKER * workers)))
    futures = []
    try:
        with _interrupts_deferred():
            for start in range(0, len(items), batch_size):
                futures.append(pool.submit(_run_batch, work, items[start : start + batch_size]))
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
