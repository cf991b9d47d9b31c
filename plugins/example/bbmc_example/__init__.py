"""Oscillating flow in an elliptic duct: u = U sin(omega t) (1 - y^2/a^2 - z^2/b^2)."""

from pathlib import Path

from bbmc_framework import Benchmark, hookimpl

from .duct import EllipticDuct
from .ends import PulsingEnds
from .pump import Pump

SCENE = Path(__file__).with_name("elliptic_duct.toml")


@hookimpl
def bbmc_domains() -> dict[str, type]:
    return {"elliptic_duct": EllipticDuct}


@hookimpl
def bbmc_boundaries() -> dict[str, type]:
    return {"pulsing_ends": PulsingEnds}


@hookimpl
def bbmc_sources() -> dict[str, type]:
    return {"pump": Pump}


@hookimpl
def bbmc_flows() -> dict[str, Path]:
    return {"elliptic_duct": SCENE}


@hookimpl
def bbmc_benchmarks() -> dict[str, Benchmark]:
    return {"elliptic_duct": Benchmark(SCENE, tolerance=0.02, description="Oscillating flow in an elliptic duct")}
