"""The one result type."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ..splines.field import SolvedField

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
class Result:
    """Estimates at probes, one row a probe, ordered by time and then as given.

    `estimates` is keyed like "velocity" or "scalars/T". `totals` is keyed like "forces/wall", with one row
    for each distinct time. A steady time is infinity. A masked probe is not `inside`, and holds NaN.
    `status` is "done", "short" of what was asked for, or "interrupted".
    """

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
    _saved_to: Path | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        known: dict[str, Any] = {
            "_draw_geometry": partial(dict, self._geometry),
            "_describe": partial(dict, self.provenance),
        }
        return vars(self) | known

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The versions, the scene, the hashes of its files and the seeds."""
        return self._describe()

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

    def group(self, name: str) -> dict[str, Estimate]:
        """The members of a group of `estimates` or `totals`, such as "forces", by their own names."""
        found = self.estimates | self.totals
        return {key.removeprefix(name + "/"): each for key, each in found.items() if key.startswith(name + "/")}

    @cached_property
    def solved_field(self) -> SolvedField:
        """The fields of a layered run, which can be evaluated anywhere."""
        from ..splines.field import SolvedField

        return SolvedField(self.arrays)

    @property
    def dimension(self) -> int:
        return int(self.positions.shape[1])

    @cached_property
    def _geometry(self) -> dict[str, np.ndarray]:
        return self._draw_geometry()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format that its extension names."""
        from .saving import save

        save(self, Path(path))

    def plot(self) -> Any:
        """A matplotlib figure: profiles with error bars, or a slice for a grid of probes."""
        from .plots import figure

        return figure(self)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        from .document import document

        return document(self)

    def to_pandas(self) -> Any:
        """One row a probe, with the columns of the CSV file."""
        from .frames import data_frame

        return data_frame(self)

    def to_xarray(self) -> Any:
        """A dataset with the dimensions `time`, `point` and `component`."""
        from .frames import dataset

        return dataset(self)

    def __repr__(self) -> str:
        from .table import as_text

        return as_text(self, most_rows=20)

    def _repr_html_(self) -> str:
        from .table import as_html

        return as_html(self)
