"""Running independent jobs, in local processes or on a Dask cluster. A job that fails never stops the others."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from gne_envs.errors import whole

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Job, Result | Exception]]:
    """Each job with its result, or with the exception that ended it, as they finish.

    With workers=0 they run in this process, which suits notebooks and debuggers.
    """
    task = partial(_on_one_thread, function)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(cores if workers is None else whole("workers", workers, 0), len(jobs))
    if scheduler is not None and jobs:
        yield from _on_dask(task, jobs, scheduler)
    elif count:
        yield from _in_processes(task, jobs, count)
    else:
        yield from ((job, task(job)) for job in jobs)


def _on_one_thread(function: Callable[[Any], Any], job: Any) -> Any:
    """Threaded BLAS rounds differently for each number of threads, and results must not depend on the machine's."""
    try:
        with threadpool_limits(1):
            return function(job)
    except (Exception, SystemExit) as error:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _serve_only_our_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, even by kill -9."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _in_processes(task: Callable[[Any], Any], jobs: Sequence[Any], count: int) -> Iterator[tuple[Any, Any]]:
    waiting = deque(jobs)
    while waiting:
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_only_our_parent)
        running: dict[Any, Any] = {}
        try:
            while waiting or running:
                while waiting and len(running) < count:
                    future = pool.submit(task, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            pass
        finally:
            for process in set(multiprocessing.active_children()) - others if running else ():
                process.terminate()
            pool.shutdown(cancel_futures=True)
        # A dead worker takes the pool with it. Each job that was running is tried alone, to find the one at fault.
        for job in running.values():
            if count > 1:
                yield from _in_processes(task, [job], 1)
            else:
                yield job, RuntimeError("Its process died.")


def _on_dask(task: Callable[[Any], Any], jobs: Sequence[Any], scheduler: str) -> Iterator[tuple[Any, Any]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            "A scheduler needs Dask. Install gne-envs with its extra: pip install '.[dask]'."
        ) from None
    with Client(scheduler, timeout=20, set_as_default=False) as client:
        futures = {client.submit(task, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except KilledWorker:
                yield futures[future], RuntimeError("It killed each worker that took it.")
