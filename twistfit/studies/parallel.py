"""A map over processes that end with their parent, be it stopped by Ctrl-C or killed."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from ..errors import TwistfitError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_WORKERS = 61  # what Windows allows


def _start_worker() -> None:
    from multiprocessing import parent_process

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        """A parent that is killed cannot end its workers."""
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work_through(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    return [work(item) for item in items]


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Workers inherit the block, so Ctrl-C cannot reach one that is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def parallel_map(
    work: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int
) -> Iterator[Iterator[_Result]]:
    """The results in order. Leaving the block early ends the workers."""
    jobs = min(jobs, len(items), 4 * (os.cpu_count() or 1), _MOST_WORKERS)
    if jobs <= 1:
        yield map(work, items)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    # Spawned everywhere, because forking a process that draws a progress bar can deadlock.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        size = max(1, min(8, len(items) // (4 * jobs)))
        with _interrupts_deferred():
            batches = [items[start : start + size] for start in range(0, len(items), size)]
            futures = [pool.submit(_work_through, work, batch) for batch in batches]
        yield (result for future in futures for result in future.result())
    except BrokenProcessPool:
        raise TwistfitError(
            "A worker process died. Use one job; in a script, call fit under "
            "'if __name__ == \"__main__\":'."
        ) from None
    except BaseException:
        # Cancelling the futures as well would make the pool print a traceback of its own.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()
