"""Running one function over many names, on local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from minn_bms.base.errors import MinnError
from minn_bms.base.version import __version__
from minn_bms.runtime.c_batch import usable_cores

T = TypeVar("T")
Finished = Iterator[tuple[str, Future[T]]]

_QUEUED_PER_WORKER = 2  # One runs while the next waits, and no more are held in memory.
_CONNECT_S = 10
_FIRST_WORKER_S = 300


def on_processes(work: Callable[[str], T], names: Iterable[str], jobs: int) -> Finished[T]:
    """Yield each name as it finishes. One that kills its process takes no other with it."""
    waiting = deque(names)
    while waiting:
        suspects = []
        with _pool(min(jobs, len(waiting))) as pool:
            for name, future in _finished(pool, work, waiting, lambda: jobs):
                if isinstance(future.exception(), BrokenProcessPool):
                    suspects.append(name)
                else:
                    yield name, future
        # A dead process fails all that was under way, so only running each alone tells the cause.
        for name in suspects:
            with _pool(1) as pool:
                future = pool.submit(work, name)
            yield name, future


def _pool(jobs: int) -> ProcessPoolExecutor:
    # A forked worker starts at once, and does not run the caller's script again.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _start_worker)
    if pool.submit(int).exception():
        raise MinnError(
            "the worker processes do not start. In a script, call `fleet` under `if __name__ == "
            '"__main__":`.'
        )
    return pool


def _start_worker() -> None:
    """Keep to one core. End quietly on Ctrl-C, and also when the parent is killed."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threadpool_limits(1)  # Idle BLAS threads spin, on the cores of the other workers.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def on_cluster(work: Callable[[str], T], names: Iterable[str], address: str) -> Finished[T]:
    """Yield each name as it finishes. Dask itself runs again what a dead worker had."""
    with _client(address) as client:
        _check_workers(client, address)
        executor = client.get_executor(pure=False)

        def threads() -> int:
            return max(int(client.scheduler_info().get("total_threads", 0)), usable_cores())

        for name, future in _finished(executor, work, deque(names), threads):
            if future.cancelled():
                raise MinnError(
                    f"the Dask scheduler at {address} has gone. A rerun goes on from here."
                )
            yield name, future


def _client(address: str) -> Any:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise MinnError(
            "--scheduler needs Dask. Install the extra with `pip install 'minn-bms[dask]'`."
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise MinnError(
            f"cannot reach a Dask scheduler at {address!r}: {str(error).rstrip('.')}. Give its "
            "address as tcp://HOST:PORT, or leave out --scheduler to use this machine."
        ) from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
    except TimeoutError:
        raise MinnError(f"the Dask scheduler at {address} has no workers. Start some.") from None
    for worker, version in client.run(_version, on_error="return").items():
        if version != __version__:
            raise MinnError(f"the Dask worker {worker} lacks minn-bms {__version__}. Install it.")


def _version() -> str:
    return __version__


def _finished(
    executor: Executor, work: Callable[[str], T], waiting: deque[str], workers: Callable[[], int]
) -> Finished[T]:
    """Take names from `waiting` until there are no more, or the executor breaks."""
    running: dict[Future[T], str] = {}
    while True:
        room = _QUEUED_PER_WORKER * workers()
        with suppress(BrokenProcessPool):
            while waiting and len(running) < room:
                future = executor.submit(work, waiting[0])
                running[future] = waiting.popleft()
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future
