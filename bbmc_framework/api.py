"""Running a scene, or a flow built in Python."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

from .blas import serial_blas
from .errors import InputError, blaming
from .fields.tracing import VectorField
from .model.flow import Flow
from .model.output import Output
from .model.probes import Probes
from .model.region import remembering
from .registry import Registry
from .results.result import Result
from .running.checkpoint import Checkpoint
from .scene.scene import Scene
from .session.asking import answer
from .session.first_run import compiling_layers
from .session.session import Session
from .threads import limited_to


def solve(
    flow: Flow,
    points: Any,
    times: Any,
    *,
    exact: VectorField = None,
    output: Output | None = None,
    threads: int | None = None,
    cluster: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = False,
    plugins: Iterable[Any] = (),
    **solver: Any,
) -> Result:
    """The velocity of `flow` at `points`, at `times` or "steady". `solver` takes the keys of `[solver]`."""
    scene = Scene(flow, Probes(points, times), solver, exact=exact, output=output or Output())
    return run(
        scene,
        threads=threads,
        cluster=cluster,
        checkpoint=checkpoint,
        resume=resume,
        progress=progress,
        plugins=plugins,
    )


def run(
    scene: Scene,
    *,
    threads: int | None = None,
    cluster: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = False,
    plugins: Iterable[Any] = (),
) -> Result:
    """Run a scene on `threads` threads, by default all usable cores, or on a `cluster`.

    `cluster` is a Dask client, a scheduler's address or "mpi". The run is saved to the `.nc` file
    `checkpoint` as it goes, and with `resume` continues from it. `progress` shows a bar on standard error;
    None shows it only on a terminal. Ctrl-C raises `Interrupted`, which holds the result so far.
    """
    if resume and checkpoint is None:
        raise InputError("resuming needs the .nc file to continue: give it with -o, or as `checkpoint`")
    if threads is not None and cluster is not None:
        raise InputError("threads are for a local run; on a cluster, the workers decide")
    saver = None if checkpoint is None else Checkpoint(checkpoint, resume)
    with blaming(scene._origin.name) if scene._origin else nullcontext(), saver.guarding() if saver else nullcontext():
        registry = scene._origin.registry if scene._origin and not plugins else Registry(plugins)
        with (
            limited_to(threads),
            serial_blas(),
            remembering(),
            compiling_layers(scene, progress) if cluster is None else nullcontext(),
        ):
            return Session(scene, registry, saver).run(cluster, progress)


def ask(result: Result, scene: Scene, *, plugins: Iterable[Any] = (), threads: int | None = None) -> Result:
    """The probes and outputs of `scene`, from the fields in a layered `result` of the same flow. Nothing is solved."""
    with limited_to(threads), serial_blas(), remembering():
        return answer(result, scene, scene._origin.registry if scene._origin and not plugins else Registry(plugins))
