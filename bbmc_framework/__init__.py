"""Branching Backward Monte Carlo for Navier-Stokes in confined domains.

The names here are the whole public API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import ask as ask
    from .api import run as run
    from .api import solve as solve
    from .benchmark import Benchmark as Benchmark
    from .errors import InputError as InputError
    from .errors import PluginError as PluginError
    from .fields.jit import jit as jit
    from .fields.kernel import kernel as kernel
    from .fields.tracing import Fluid as Fluid
    from .fields.tracing import ScalarField as ScalarField
    from .fields.tracing import VectorField as VectorField
    from .fields.tracing import evaluate as evaluate
    from .fields.waveform import Waveform as Waveform
    from .files.tables import read_table as read_table
    from .files.text import decode_text as decode_text
    from .files.text import read_bytes as read_bytes
    from .hookspecs import hookimpl as hookimpl
    from .model.components import BoundaryCondition as BoundaryCondition
    from .model.components import LumpedOpening as LumpedOpening
    from .model.components import OpenBoundary as OpenBoundary
    from .model.components import PressureField as PressureField
    from .model.components import Site as Site
    from .model.components import SlipBoundary as SlipBoundary
    from .model.components import SourceTerm as SourceTerm
    from .model.components import Viscosity as Viscosity
    from .model.domain import Domain as Domain
    from .model.facets import Facets as Facets
    from .model.flow import Flow as Flow
    from .model.output import Output as Output
    from .model.particles import Particle as Particle
    from .model.particles import ParticleForce as ParticleForce
    from .model.particles import Particles as Particles
    from .model.particles import ParticleWall as ParticleWall
    from .model.probes import Probes as Probes
    from .model.refine import Refine as Refine
    from .model.scalar import Scalar as Scalar
    from .model.scalar import ScalarBoundary as ScalarBoundary
    from .model.scalar import ScalarExchange as ScalarExchange
    from .model.streamlines import Streamlines as Streamlines
    from .model.surface import WallPoints as WallPoints
    from .model.totals import Snapshot as Snapshot
    from .model.totals import Total as Total
    from .registry import registered as registered
    from .results.merging import merge as merge
    from .results.result import Estimate as Estimate
    from .results.result import Result as Result
    from .results.result import load_result as load_result
    from .running.job import Interrupted as Interrupted
    from .running.method import Method as Method
    from .running.method import Solution as Solution
    from .scene.loader import load_scene as load_scene
    from .scene.scene import Scene as Scene
    from .splines.field import SolvedField as SolvedField
    from .threads import thread_count as thread_count

_MODULES = {
    "api": "ask run solve",
    "benchmark": "Benchmark",
    "errors": "InputError PluginError",
    "fields.jit": "jit",
    "fields.kernel": "kernel",
    "fields.tracing": "Fluid ScalarField VectorField evaluate",
    "files.tables": "read_table",
    "files.text": "decode_text read_bytes",
    "hookspecs": "hookimpl",
    "model.components": (
        "BoundaryCondition LumpedOpening OpenBoundary PressureField Site SlipBoundary SourceTerm Viscosity"
    ),
    "model.output": "Output",
    "model.particles": "Particle ParticleForce Particles ParticleWall",
    "model.scalar": "Scalar ScalarBoundary ScalarExchange",
    "model.totals": "Snapshot Total",
    "registry": "registered",
    "fields.waveform": "Waveform",
    "splines.field": "SolvedField",
    "model.domain": "Domain",
    "model.facets": "Facets",
    "model.streamlines": "Streamlines",
    "model.flow": "Flow",
    "model.probes": "Probes",
    "model.refine": "Refine",
    "model.surface": "WallPoints",
    "results.merging": "merge",
    "results.result": "Estimate Result load_result",
    "running.job": "Interrupted",
    "running.method": "Method Solution",
    "scene.loader": "load_scene",
    "scene.scene": "Scene",
    "threads": "thread_count",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__version__ = "0.2.0"
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
