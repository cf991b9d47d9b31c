"""Tasks that all MPI ranks run together, each on its part of the cells. Rank 0 leads, and the others follow."""

import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
from llvmlite.binding import get_host_cpu_name
from mpi4py import MPI
from mpi4py.util import pkl5

from ..blas import serial_blas
from ..errors import InputError
from ..model.region import remembering
from ..ranks import Ranks, among, current_ranks
from ..threads import Abandoned, Team, limited_to, usable_cores
from . import shipping
from .problem import Problem

T = TypeVar("T")
_BUSY_SECONDS, _NAP_SECONDS = 0.05, 1e-3  # of a wait, and of each sleep after that
_LONE_FAILURE_SECONDS = 120.0  # in which the others have not met the same failure
_log = logging.getLogger("bbmc")


class MpiRanks(Ranks):
    """One that `is_stopping` ends the present task on all, at their next agreement."""

    def __init__(self, comm: Any) -> None:
        self.rank, self.size, self.is_stopping = comm.rank, comm.size, False
        self._comm, self._objects = comm, pkl5.Intracomm(comm)

    def gather(self, own: list[T]) -> list[T]:
        self._meet()
        return [item for rank in range(self.size) for item in self._broadcast(own, rank)]

    def exchange(self, outgoing: list[Any]) -> list[Any]:
        self._meet()
        return list(self._comm.alltoall(outgoing))

    def merge(self, part: np.ndarray) -> np.ndarray:
        self._meet()
        self._comm.Allreduce(MPI.IN_PLACE, part)
        return part

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        failures: list[Exception] = [Abandoned()] if self.is_stopping else []
        try:
            yield
        except Exception as error:
            failures.append(error)
        if self.merge(np.array([len(failures)]))[0]:
            rank, first = self.gather([(self.rank, _portable(each)) for each in failures])[0]
            raise failures[0] if rank == self.rank else first

    def _broadcast(self, value: Any, rank: int) -> Any:
        received = self._objects.bcast(value if rank == self.rank else None, rank)
        return value if rank == self.rank else received

    def _meet(self) -> None:
        if current_ranks() is not self:
            raise RuntimeError("ranks cannot meet inside an item of a parallel loop")
        _has_finished(self._comm.Ibarrier())


def _has_finished(request: Any, seconds: float = float("inf")) -> bool:
    """MPI's own wait would spin on a core that another rank may need."""
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) > seconds:
            return False
        if waited < _BUSY_SECONDS and hasattr(os, "sched_yield"):
            os.sched_yield()
        else:
            time.sleep(_NAP_SECONDS)
    return True


def _portable(error: Exception) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return copy


class _Member:
    """Making one waits for all ranks. Those that have the same cores divide them."""

    def __init__(self, problem: Callable[[], Problem]) -> None:
        self._problem, self._comm, self._after = problem, MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.ranks, place = MpiRanks(self._comm), (MPI.Get_processor_name(), usable_cores())
        places, processors = zip(*self._comm.allgather((place, get_host_cpu_name())), strict=True)
        self._processors = sorted(set(processors))
        self.team = Team(max(len(place[1]) // places.count(place), 1))

    def serve(self, next_task: Callable[[], Any]) -> None:
        """Until there is no task. On rank 0 `next_task` gives a future, a function and its arguments."""
        with closing(self.team), limited_to(self.team.size), serial_blas(), remembering(), among(self.ranks):
            while True:
                future, *call = next_task() or (Future(),)
                if not (call := pickle.loads(self.ranks.gather([pickle.dumps(call, 4)])[0])):
                    break
                try:
                    future.set_result(self._perform(*call))
                except Exception as error:
                    future.set_exception(error)
                self._finish(future.exception())
        self._comm.Free()
        self._after.Free()

    def _perform(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        if len(self._processors) > 1:  # they would round differently, and so decide differently
            kinds = " and ".join(self._processors)
            raise InputError(f"the ranks of a layered run need one kind of processor, but have {kinds}")
        with self.ranks.agreeing():
            problem = self._problem()
        return function(problem, *args)

    def _finish(self, error: BaseException | None) -> None:
        if not _has_finished(self._after.Ibarrier(), _LONE_FAILURE_SECONDS if error else float("inf")):
            _log.error(f"rank {self.ranks.rank} failed alone, so the run ends at its last checkpoint: {error!r}")
            MPI.COMM_WORLD.Abort(3)


def follow(token: str) -> None:
    member = _Member(partial(shipping.problem_of, token))
    member.team.submit(member.serve, lambda: None).result()


class Leader:
    """Every other rank must have been told to `follow`."""

    def __init__(self, problem: Problem) -> None:
        self._member, self._tasks = _Member(lambda: problem), SimpleQueue[Any]()
        self._serving = self._member.team.submit(self._member.serve, self._next_task)

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        self._tasks.put((future := Future[Any](), function, args))
        return future

    def stop(self) -> None:
        self._member.ranks.is_stopping = True
        self._tasks.put(None)

    def join(self) -> None:
        self._serving.result()

    def _next_task(self) -> Any:
        task = self._tasks.get()
        return None if self._member.ranks.is_stopping else task
