"""The axes of a layered run's cells, which may be turned from the user's."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Frame:
    """The rows of `axes` are orthonormal, and in the user's coordinates. With None, the two frames are the same.

    Points and vectors have their components first, as an array or as a sequence of formulas.
    """

    axes: np.ndarray | None = None

    @property
    def is_turned(self) -> bool:
        return self.axes is not None

    def to_cells(self, vectors: Any) -> Any:
        return vectors if self.axes is None else _product(self.axes, vectors)

    def to_user(self, vectors: Any) -> Any:
        return vectors if self.axes is None else _product(self.axes.T, vectors)


UNTURNED = Frame()


def _product(matrix: np.ndarray, vectors: Any) -> Any:
    """Rows beyond the dimension, such as a pressure's, stay as they are."""
    rows = [sum(float(factor) * vectors[axis] for axis, factor in enumerate(row)) for row in matrix]
    rows += [vectors[axis] for axis in range(len(matrix), len(vectors))]
    return np.array(rows) if isinstance(vectors, np.ndarray) else rows
