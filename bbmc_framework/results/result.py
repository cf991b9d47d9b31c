"""The one result type."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..splines.field import SolvedField
from .carried import ParticleSample, particles_of
from .export import netcdf
from .export.document import document
from .export.frames import data_frame, dataset
from .export.plots import figure
from .export.report import notebook_html
from .export.saving import save
from .export.table import as_text
from .record import Z95, Estimate, Record
from .views import FieldMesh, Line, field_mesh, lines_of, residence_times_of

__all__ = ["Z95", "Estimate", "Result", "load_result"]


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Record):
    """Estimates at probes, one row a probe, ordered by time and then as given.

    `estimates` is keyed like "velocity" or "scalars/T". `totals` is keyed like "forces/wall", with one row
    for each distinct time. A steady time is infinity. A masked probe is not `inside`, and holds NaN.
    `status` is "done", "short" of what was asked for, or "interrupted".
    """

    @cached_property
    def solved_field(self) -> SolvedField:
        """The fields of a layered run, which can be evaluated anywhere."""
        return SolvedField(self.arrays, self._solve_by_layers)

    @property
    def walls(self) -> FieldMesh | None:
        """The wall maps: `vertices`, `cells`, and in `fields` each value with its error, by time and vertex."""
        return field_mesh(self, "walls")

    @property
    def volume(self) -> FieldMesh | None:
        """The whole field, in the form of `walls`."""
        return field_mesh(self, "volume")

    @property
    def streamlines(self) -> list[Line]:
        """Each with its `points`, their `age` and `speed`, and its `outlet`, `residence_time` and `error`."""
        return lines_of(self)

    @property
    def residence_times(self) -> dict[float, Estimate]:
        """The times by which 0.1, 0.5 and 0.9 of what enters by the patch of `output.streamlines` has left."""
        return residence_times_of(self)

    @property
    def particles(self) -> dict[str, ParticleSample]:
        """A sample of each kind: the `positions`, `times` and `patches` of their ends, `is_stuck`, and `tracks`."""
        return particles_of(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format that its extension names."""
        save(self, Path(path))

    def plot(self) -> Any:
        """A matplotlib figure: profiles with error bars, or a slice for a grid of probes."""
        return figure(self)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return document(self)

    def to_pandas(self) -> Any:
        """One row a probe, with the columns of the CSV file."""
        return data_frame(self)

    def to_xarray(self) -> Any:
        """A dataset with the dimensions `time`, `point` and `component`."""
        return dataset(self)

    def __repr__(self) -> str:
        return as_text(self, most_rows=20)

    def _repr_html_(self) -> str:
        return notebook_html(self)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a `.nc` file that a run saved."""
    return netcdf.read(path, Result)
