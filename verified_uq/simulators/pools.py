"""Executors: local processes that are replaced if they die, and a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from verified_uq.errors import InputError, shown

_IDLE_SECONDS, _CONNECTING_SECONDS = 30, 15


class Processes(Executor):
    """It starts when it is first used, and again after a worker has died."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import loky

        while True:
            fresh = self._pool is None
            self._pool = self._pool or loky.ProcessPoolExecutor(self.workers, timeout=_IDLE_SECONDS)
            try:
                future: Future[Any] = self._pool.submit(fn, *args, **kwargs)
                return future
            except BrokenExecutor:
                self.shutdown()
                if fresh:
                    raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Work that is still running is not waited for."""
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


@contextmanager
def executor_for(given: Executor | None, workers: int | None) -> Iterator[Executor | None]:
    """The one given, or processes for `workers`; or none, to work in this process."""
    if given or not workers or workers == 1:
        yield given
    else:
        with Processes(workers) as pool:
            yield pool


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler: Dask is missing. Install verified-uq[dask].") from None
    try:
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {shown(address)}. "
            "Start one, or correct the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)
