"""The loads that one quantity's paths leave in a layer."""

import numpy as np

from ...algebra.quads import CHANNELS
from ...splines.loads import Span, add_field, add_misfits, add_values
from .drag import mobility
from .operators import Operators
from .paths import Layer, sweep, thread_scratch
from .setting import QuantityData
from .state import Step
from .substeps import FineRegion
from .wall_encounters import Walls


class Transported:
    """`index` is 0 for the velocity."""

    def __init__(self, operators: Operators, index: int, data: QuantityData, has_bridge: bool) -> None:
        self.operators = operators
        self.fit = operators.fits[index]
        self.data = data
        self.robin = data.robin
        self._width = data.quantity.width
        normals = operators.on.wall_normal
        self._geometry = operators.planes, operators.wall_x, normals, data.actions, data.quantity.mirrors, has_bridge

    def walls(self, previous: np.ndarray, earlier: np.ndarray, step: Step) -> Walls:
        """With their values before and after a step. `earlier` is the layer before `previous`."""
        # Wall values need not be defined at the initial instant.
        begun = step.time - step.dt * (1 - 1e-6 * step.is_first)
        if not len(self.robin.points):
            return Walls(*self._geometry, self.data.wall_values(begun), self.data.wall_values(step.time))
        before = self.robin.values(self.data.wall_values(begun), previous, begun)
        after = self.robin.values(
            self.data.wall_values(step.time), previous + step.ratio * (previous - earlier), step.time
        )
        return Walls(*self._geometry, before, after)

    def sweep(
        self,
        layer: Layer,
        walls: Walls,
        pieces: list[Span],
        moments: np.ndarray,
        drag: np.ndarray | None,
        base: np.ndarray,
    ) -> None:
        """Set the `moments` of these pieces, for the change from `base`. Walls may `drag` it."""
        on = self.operators.on
        lead = None if base is layer.previous else layer.previous - base
        wall = self.fit.wall if drag is None else self.fit.wall._replace(weight=self.fit.wall.weight + drag)

        def fill(first: int, last: int, sums: np.ndarray) -> None:
            work = thread_scratch()
            changes = np.zeros((on.fluid.starts[last] - on.fluid.starts[first], CHANNELS))
            if status := sweep(self.data.transport, on.space, on.fluid, walls, layer, first, last, work, changes):
                self.data.explain(status, work.failure, (layer.time - layer.dt / 2, layer.time - layer.dt))
            if len(layer.drag):
                z = layer.dt * layer.drag[on.fluid.starts[first] : on.fluid.starts[last], None]
                changes *= mobility(z) / (1 + z * z)
            add_values(on.space, on.fluid, changes, first, last, sums)
            if lead is not None:
                add_field(on.space, on.fluid, lead, first, last, sums)
            add_misfits(on.space, wall, base, walls.after, first, last, sums)

        on.loads.fill(fill, moments, pieces)

    def loads(self, previous: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Of the fit, once all pieces have their moments."""
        loads = self.operators.on.loads.gathered(moments)
        loads -= self.fit.ghost.times(previous)
        loads[:, self._width :] = 0.0
        return loads

    def change_in(self, region: FineRegion, base: np.ndarray, moments: np.ndarray, tolerance: float) -> np.ndarray:
        """The fit of a substep, once the pieces of the region have their moments."""
        loads = self.operators.on.loads.gathered(moments, region.is_changed)
        loads -= self.fit.fine_ghost.times(base)
        loads[:, self._width :] = 0.0
        return self.fit.fine_solver.solve(loads, tolerance)
