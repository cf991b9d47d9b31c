"""Wall maps, the whole field and streamlines, as a result's arrays hold them."""

from typing import NamedTuple

import numpy as np

from .record import Estimate, Record

RESIDENCE_SHARES = (0.1, 0.5, 0.9)


class FieldMesh(NamedTuple):
    """Each of the `fields` is a value and its error, with a row for each time and then for each vertex."""

    vertices: np.ndarray
    cells: np.ndarray
    fields: dict[str, tuple[np.ndarray, np.ndarray]]


class Line(NamedTuple):
    """`outlet` is the patch that it left by, after the `residence_time`. Its `error` is NaN if levels disagree."""

    points: np.ndarray
    age: np.ndarray
    speed: np.ndarray
    outlet: str | None
    residence_time: float
    error: float


def field_mesh(result: Record, kind: str) -> FieldMesh | None:
    """That of the "walls" or of the "volume"."""
    arrays = result.arrays
    if f"{kind}.cells" not in arrays:
        return None
    names = [key.removeprefix(f"{kind}/") for key in arrays if key.startswith(f"{kind}/")]
    fields = {name: (arrays[f"{kind}/{name}"], arrays[f"{kind}.error/{name}"]) for name in names}
    return FieldMesh(arrays[f"{kind}.vertices"], arrays[f"{kind}.cells"], fields)


def lines_of(result: Record) -> list[Line]:
    if "streamlines" not in result.arrays:
        return []
    rows, ends, names = (result.arrays[key] for key in ("streamlines", "streamline_ends", "patch_names"))
    parts = np.split(rows, np.searchsorted(rows[:, 0], np.arange(1, len(ends))))
    return [
        Line(own[:, 3:], own[:, 1], own[:, 2], str(names[int(patch)]) if patch >= 0 else None, time, error)
        for own, (time, error, patch) in zip(parts, ends.tolist(), strict=True)
    ]


def residence_times_of(result: Record) -> dict[float, Estimate]:
    """The array has a row for each share: the share, and the estimate of the time by which it has left."""
    return {float(share): Estimate(*estimate) for share, *estimate in result.arrays.get("streamline_quantiles", ())}


def segments_of(lines: list[Line]) -> np.ndarray:
    """Pairs of numbers among the points of all lines."""
    ends = np.cumsum([len(each.points) for each in lines])
    first = np.delete(np.arange(ends[-1]), ends - 1)
    return np.column_stack([first, first + 1])


def size_of(values: np.ndarray) -> np.ndarray:
    """Of vectors at one time; numbers stay as they are."""
    return np.asarray(np.linalg.norm(values, axis=1) if values.ndim > 1 else values)
