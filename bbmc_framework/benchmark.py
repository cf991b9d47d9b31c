"""Flows with known answers, and how a run is judged against them."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .api import run
from .errors import InputError
from .registry import Registry
from .results.result import Estimate, Result
from .scene.loader import load_with

SIGMAS = 4.0
"""With some hundred comparisons in a benchmark, a correct code fails about one run in a hundred."""


@dataclass(frozen=True)
class Benchmark:
    """A flow that must come within `tolerance` of its reference, plus up to four standard errors.

    `flow` is a registered name, a scene file, or a function that returns a `Scene`; `overrides` sets its
    keys. The reference is the scene's exact velocity, unless `compare` maps the result to a pair: an
    `Estimate`, and reference values of the same shape with NaN for none. A `slow` one runs by name, or with `--all`.
    """

    flow: Any
    tolerance: float
    overrides: Mapping[str, Any] = field(default_factory=dict)
    compare: Callable[[Result], tuple[Estimate, Sequence[Any] | np.ndarray]] | None = None
    description: str = ""
    slow: bool = False


class Verdict(NamedTuple):
    miss: float
    bar: float
    seconds: float
    passed: bool
    result: Result


def judge(benchmark: Benchmark, registry: Registry, overrides: Mapping[str, Any], **options: Any) -> Verdict:
    began = time.perf_counter()
    result = run(load_with(registry, benchmark.flow, {**benchmark.overrides, **overrides}), **options)
    result.title = benchmark.description or result.title
    estimate, values = benchmark.compare(result) if benchmark.compare else (result.velocity, result.exact)
    if values is None:
        raise InputError("a benchmark needs an exact velocity in its scene, or a `compare` function")
    reference = np.asarray(values, float)
    value, stderr, error = (np.asarray(part)[np.isfinite(reference)] for part in estimate)
    miss = np.abs(value - reference[np.isfinite(reference)])
    # Noise may excuse only so much, or a run with few samples would pass whatever it gave.
    allowed = benchmark.tolerance + np.minimum(SIGMAS * stderr, 2 * benchmark.tolerance)
    passed = result.status == "done" and miss.size > 0 and bool((miss <= allowed).all())
    bar = np.where(np.isfinite(error), error, stderr)
    return Verdict(float(miss.max(initial=0)), float(bar.max(initial=0)), time.perf_counter() - began, passed, result)
