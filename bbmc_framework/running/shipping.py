"""Sending a problem to the workers of a cluster once, and running its tasks there."""

import pickle
import sys
import threading
import uuid
from importlib import metadata
from types import ModuleType
from typing import Any, NamedTuple

from ..errors import InputError
from ..results.export.frames import optional
from .problem import Problem

_received: dict[str, Any] = {}
_lock = threading.Lock()


class Shipment(NamedTuple):
    """`versions` are the packages that a worker needs. `sources` are the plugins that were given as files."""

    token: str
    versions: dict[str, str]
    sources: dict[str, tuple[str, bytes]]
    payload: bytes


def shipment(problem: Problem, registry: Any, extra: str) -> Shipment:
    try:
        payload = optional("cloudpickle", extra).dumps(problem)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the flow cannot be sent to workers, because a part of it cannot be pickled: {error}"
        ) from None
    versions = {name: registry.versions[name] for name, module in registry.modules if module.encode() in payload}
    return Shipment(uuid.uuid4().hex, versions, dict(registry.sources), payload)


def receive(parcel: Shipment) -> None:
    """It is opened by the first task, so that any fault reaches the user."""
    _received[parcel.token] = parcel


def discard(token: str) -> None:
    _received.pop(token, None)


def perform(token: str, task: bytes) -> bytes:
    """Tasks and results travel as bytes, so that arrays arrive writable, as compiled code expects."""
    problem = problem_of(token)
    function, args = pickle.loads(task)
    return pickle.dumps(function(problem, *args), 4)


def problem_of(token: str) -> Problem:
    with _lock:
        if isinstance(_received[token], Shipment):
            _received[token] = _opened(_received[token])
        problem: Problem = _received[token]
    return problem


def _opened(parcel: Shipment) -> Problem:
    for package, version in parcel.versions.items():
        try:
            own = metadata.version(package)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"a worker lacks the package {package}; install version {version} on every worker"
            ) from None
        if own != version:
            raise InputError(
                f"a worker has {package} {own}, but this run has {version}; install the same version everywhere"
            )
    try:
        for name, (file, source) in parcel.sources.items():
            sys.modules[name] = module = ModuleType(name)
            module.__file__ = file
            exec(compile(source, file, "exec"), vars(module))
        problem: Problem = pickle.loads(parcel.payload)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a worker cannot load a plugin of this flow: {error}; install it on every worker") from None
    return problem
