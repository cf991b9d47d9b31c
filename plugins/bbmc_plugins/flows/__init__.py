"""The bundled flows, and benchmarks on them."""

from typing import Any

from bbmc_framework import Benchmark, hookimpl

from . import coupled, ducts, exact, obstacles, paper, published, transport
from .library import SCENES
from .womersley import womersley


@hookimpl
def bbmc_flows() -> dict[str, Any]:
    return {path.stem: path for path in sorted(SCENES.glob("*.toml"))} | {"womersley": womersley}


@hookimpl
def bbmc_benchmarks() -> dict[str, Benchmark]:
    groups = paper, exact, coupled, ducts, published, obstacles, transport
    return {name: each for group in groups for name, each in group.BENCHMARKS.items()}
