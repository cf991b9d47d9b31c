"""What a result holds, apart from the ways to show and save it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..splines.field import SolvedField
from .keys import split_statistic

FORMAT = 1
Z95 = 1.96


class Estimate(NamedTuple):
    """A value, its standard error, and the half-width `error` of a 95 % interval.

    `error` covers sampling and discretisation. It is NaN where the discretisation was not assessed.
    """

    value: np.ndarray
    stderr: np.ndarray
    error: np.ndarray

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        return Estimate(*map(function, self))


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """The data of a `Result`, which describes them."""

    positions: np.ndarray
    times: np.ndarray
    inside: np.ndarray
    samples: np.ndarray
    estimates: dict[str, Estimate]
    totals: dict[str, Estimate] = field(default_factory=dict)
    exact: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    title: str = ""
    status: str = "done"
    warnings: list[str] = field(default_factory=list)
    stats: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    _draw_geometry: Callable[[], dict[str, np.ndarray]] = dict
    _describe: Callable[[], dict[str, Any]] = dict
    _state: dict[str, Any] | None = None
    _instants: np.ndarray | None = None
    _writers: Mapping[str, Any] | None = None
    _solve_by_layers: Callable[[], SolvedField] | None = None
    _saved_to: Path | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        known: dict[str, Any] = {
            "_draw_geometry": partial(dict, self._geometry),
            "_describe": partial(dict, self.provenance),
            "_writers": None,
            "_solve_by_layers": None,
        }
        return vars(self) | known

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The versions, the scene, the hashes of its files and the seeds."""
        return self._describe()

    @property
    def instants(self) -> np.ndarray:
        """The distinct times, which are the rows of `totals`."""
        return np.unique(self.times if len(self.times) or self._instants is None else self._instants)

    @property
    def _has_estimate(self) -> bool:
        return bool(self.samples.any() or self.totals)

    @property
    def velocity(self) -> Estimate:
        """Arrays of shape (probes, dimension)."""
        return self.estimates["velocity"]

    @property
    def pressure(self) -> Estimate:
        """One value a probe, where the pressure was solved for."""
        return self.estimates["pressure"]

    @property
    def scalars(self) -> dict[str, Estimate]:
        return self.group("scalars")

    @property
    def sensitivities(self) -> dict[str, Estimate]:
        return self.group("sensitivities")

    @property
    def contributions(self) -> dict[str, Estimate]:
        return self.group("contributions")

    @property
    def statistics(self) -> dict[str, dict[str, Estimate]]:
        """For each total, its "mean", "min", "max" and "frequency" over `output.statistics`."""
        found: dict[str, dict[str, Estimate]] = {}
        for key, estimate in self.totals.items():
            total, statistic = split_statistic(key)
            if statistic:
                found.setdefault(total, {})[statistic] = estimate.map(lambda rows: rows[-1])
        return found

    def group(self, name: str) -> dict[str, Estimate]:
        """The members of a group of `estimates` or `totals`, such as "forces", by their own names."""
        found = self.estimates | self.totals
        return {key.removeprefix(name + "/"): each for key, each in found.items() if key.startswith(name + "/")}

    @property
    def dimension(self) -> int:
        return int(self.positions.shape[1])

    @cached_property
    def _geometry(self) -> dict[str, np.ndarray]:
        return self._draw_geometry()
