"""The bundled flows, and benchmarks on them."""

from pathlib import Path

from bbmc_framework import Benchmark, hookimpl

from . import paper
from .library import SCENES


@hookimpl
def bbmc_flows() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SCENES.glob("*.toml"))}


@hookimpl
def bbmc_benchmarks() -> dict[str, Benchmark]:
    return paper.BENCHMARKS
