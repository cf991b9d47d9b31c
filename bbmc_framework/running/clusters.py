"""Executors whose workers are other processes: Dask, and MPI."""

import logging
import pickle
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import Any

from ..errors import InputError
from ..results.export.frames import optional
from . import shipping
from .executors import Executor, WorkersLost
from .problem import Problem

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_COUNT_SECONDS = 1.0  # between two counts of the workers
_GONE = "the Dask scheduler has gone away"
_log = logging.getLogger("bbmc")
_mpi_has_served = False


class _Remote(Executor):
    task_seconds = 0.4
    _pool: Any
    _workers: int

    def __init__(self, parcel: shipping.Shipment) -> None:
        self._token, self._cleanup, self._pending = parcel.token, ExitStack(), set[Any]()

    @property
    def workers(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = self._pool.submit(shipping.perform, self._token, pickle.dumps((function, args), 4))
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def result(self, future: Future[Any]) -> Any:
        return pickle.loads(future.result())

    def close(self) -> None:
        for future in self._pending.copy():
            future.cancel()
        self._cleanup.close()


class Dask(_Remote):
    """The scheduler repeats the tasks of a worker that dies, and gives the problem to any that joins."""

    def __init__(self, problem: Problem, registry: Any, cluster: Any) -> None:
        distributed = optional("distributed", "dask")
        super().__init__(parcel := shipping.shipment(problem, registry, "dask"))
        try:
            client = self._connect(distributed, cluster)
            from .dask_plugin import Delivery

            client.register_plugin(Delivery(parcel), name=parcel.token)
        except BaseException:
            self._cleanup.close()
            raise
        self._cleanup.callback(_quietly, self._withdraw, client)
        self._pool, self._workers = client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
        self._client, self._counted, self._had_workers = client, (now := time.monotonic()), now
        self._closed_error: type[Exception] = distributed.comm.CommClosedError
        logging.getLogger("tornado.application").addFilter(self._is_news)
        self._cleanup.callback(logging.getLogger("tornado.application").removeFilter, self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Not so the traceback of a result that was under way when the scheduler went."""
        return not (record.exc_info and isinstance(record.exc_info[1], self._closed_error))

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        try:
            return super().submit(function, *args)
        except Exception:
            self._check_connection()
            raise

    def result(self, future: Future[Any]) -> Any:
        try:
            return super().result(future)
        except (CancelledError, self._closed_error) as error:
            raise WorkersLost(_GONE) from error

    def watch(self) -> None:
        self._check_connection()
        if time.monotonic() - self._counted < _COUNT_SECONDS:
            return
        threads, was_staffed = 0, self._had_workers == self._counted
        with suppress(OSError):  # a scheduler that does not answer counts as one with no worker
            threads = sum(self._client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
        self._counted = time.monotonic()
        if threads:
            self._workers, self._had_workers = threads, self._counted
        elif self._counted - self._had_workers > _WORKER_SECONDS:
            raise WorkersLost(f"the Dask scheduler has had no worker for {_WORKER_SECONDS} s")
        elif was_staffed:
            _log.warning(f"no Dask worker is left; waiting up to {_WORKER_SECONDS} s for one")

    def _withdraw(self, client: Any) -> None:
        self._check_connection()
        client.unregister_worker_plugin(self._token)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise WorkersLost(_GONE)

    def close(self) -> None:
        log = logging.getLogger("distributed.client")
        was_disabled = log.disabled
        if self._client.status != "running":  # each cancellation would wait, and closing logs a traceback
            self._pending.clear()
            log.disabled = True
        _quietly(super().close)
        log.disabled = was_disabled

    def _connect(self, distributed: Any, client: Any) -> Any:
        if isinstance(client, str):
            try:
                client = self._cleanup.enter_context(
                    distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {client}: {error}") from None
        if not isinstance(client, distributed.Client):
            raise InputError(f'cluster must be a Dask client, its scheduler\'s address or "mpi", not {client!r}')
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler has had no worker for {_WORKER_SECONDS} s") from None
        for worker, version in client.run(metadata.version, "bbmc", on_error="return").items():
            if not isinstance(version, str):
                raise InputError(f"the worker {worker} lacks the package bbmc; install it on every worker")
        return client


def _quietly(function: Callable[..., Any], *args: Any) -> None:
    with suppress(Exception):  # the result is worth more than tidying up a cluster that has gone
        function(*args)


class Mpi(_Remote):
    """Rank 0 coordinates, and the other ranks run tasks. While `splitting`, all run each task together."""

    task_seconds = 0.1
    _leader: Any

    def __init__(self, problem: Problem, registry: Any) -> None:
        global _mpi_has_served
        futures = optional("mpi4py.futures", "mpi")
        if _world().size < 2:
            raise InputError("MPI needs at least two ranks: start bbmc with `mpiexec -n N`")
        super().__init__(parcel := shipping.shipment(problem, registry, "mpi"))
        _mpi_has_served = True
        options = {"initializer": _enlist, "initargs": (parcel,), "main": False, "use_pkl5": True}
        self._pool, self._workers = self._cleanup.enter_context(futures.MPICommExecutor(**options)), _world().size - 1
        self._problem, self._leader = problem, None

    @contextmanager
    def splitting(self) -> Iterator[None]:
        from mpi4py import MPI

        from .mpi_split import Leader, follow

        if MPI.Query_thread() < MPI.THREAD_MULTIPLE:
            _log.warning("this MPI library lacks MPI_THREAD_MULTIPLE, so the ranks do not share the cells of a run")
            yield
            return
        for _ in range(self._workers):
            self._pool.submit(follow, self._token)
        self._leader = leader = Leader(self._problem)
        self._cleanup.callback(leader.join)
        try:
            yield
        finally:
            self._leader = None
            leader.stop()

    @property
    def workers(self) -> int:
        return self._workers + (self._leader is not None)

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        return self._leader.submit(function, *args) if self._leader else super().submit(function, *args)

    def result(self, future: Future[Any]) -> Any:
        return future.result() if self._leader else super().result(future)


def _enlist(parcel: shipping.Shipment) -> None:
    _outlast_signals()
    shipping.receive(parcel)


def _outlast_signals() -> None:
    """A scheduler signals every rank, and the end of one would end rank 0 before it has saved the run."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _world() -> Any:
    try:
        return optional("mpi4py.MPI", "mpi").COMM_WORLD
    except RuntimeError as error:
        raise InputError(f"no MPI library could be loaded: {str(error).splitlines()[0]}") from None


@contextmanager
def mpi_ranks() -> Iterator[bool]:
    """For a command that every rank runs: true on rank 0, and false on the others once they have served it."""
    futures, is_root = optional("mpi4py.futures", "mpi"), _world().rank == 0

    def meet() -> None:
        with futures.MPICommExecutor(main=False, use_pkl5=True):
            pass

    if not is_root:
        _outlast_signals()
        meet()
    try:
        yield is_root
    finally:
        if is_root and not _mpi_has_served and _world().size > 1:  # the others are still waiting
            meet()
