"""The solved fields, as sources and laws see them."""

from functools import partial
from typing import Any

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...fields.graph import COORDINATES, Vector
from ...model.formulas import Formulas
from ...splines.field import sample
from ...splines.space import Space


class SeenFields:
    """Its `formulas` read `tables`, which are overwritten in place. Scalars there are departures from references."""

    def __init__(self, formulas: Formulas, space: Space) -> None:
        flow = formulas.flow
        self._space = space
        self._frame = formulas.frame
        self.has_velocity = formulas.uses_velocity
        self.tables = np.zeros((1 + len(flow.scalars), 1, space.size, CHANNELS))
        scalars = {
            name: partial(self._scalar, index, formulas.references.scalars[name])
            for index, name in enumerate(flow.scalars, 1)
        }
        self.formulas = formulas.seeing(scalars, self._sample(0, Vector(COORDINATES[: flow.dimension]))[:PRESSURE])

    def show(self, fields: np.ndarray, earlier: np.ndarray | None = None, ahead: float = 0.0) -> None:
        """These fields, moved `ahead` by a share of their change since `earlier`."""
        read = slice(0 if self.has_velocity else 1, None)
        change = 0.0 if earlier is None else ahead * (fields[read] - earlier[read])
        self.tables[read, 0] = fields[read] + change

    def _scalar(self, index: int, reference: float, x: Any, t: Any) -> Any:
        return self._sample(index, self._frame.to_cells(x))[0] + reference

    def _sample(self, index: int, x: Any) -> Any:
        return sample(self._space, np.zeros(1), self.tables[index], x, 0.0)
