"""One quantity on one resolution: its given fields, and the loads that its paths leave."""

import threading

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...fields.native import NOT_FINITE, raise_held_exception
from ...model.formulas import Terms
from ...model.frame import Frame
from ...sampling.quantities import Quantity
from ...splines.loads import Span, add_field, add_misfits, add_values
from .drag import mobility
from .given import GivenField, Recent
from .operators import Operators, as_quads
from .paths import FAILED_AT, FAILED_FIELD, INITIAL, Layer, Transport, new_scratch, sweep
from .robin import RobinWalls
from .state import Diverged, Step
from .substeps import FineRegion
from .wall_encounters import Walls

_thread = threading.local()


class Transported:
    """`index` is 0 for the velocity. A scalar has `fluxes` into the fluid."""

    def __init__(
        self, operators: Operators, index: int, quantity: Quantity, has_bridge: bool, robin: RobinWalls,
        frame: Frame, fluxes: Terms | None = None,
    ) -> None:  # fmt: skip
        self.operators, self.fit, self.quantity = operators, operators.fits[index], quantity
        self.robin = robin
        self.source, self.initial, self._walls = (
            GivenField(terms, quantity.width, frame) for terms in (quantity.source, quantity.initial, quantity.walls)
        )
        self._fluxes = GivenField(fluxes or {}, 1, frame)
        self._fields = [self.source, self.initial]
        self.wall_values = Recent(self._wall_values, self._walls.is_timed or self._fluxes.is_timed)
        addresses = np.array([each.addresses for each in self._fields], np.int64)
        self._transport = Transport(
            quantity.width, index == 0, float(quantity.diffusivity), addresses, operators.periods
        )
        self._geometry = (
            operators.planes,
            operators.wall_x,
            operators.wall_normal,
            operators.actions[index],
            quantity.mirrors,
            has_bridge,
        )

    def _wall_values(self, time: float) -> np.ndarray:
        x, is_held = self.operators.on.wall.x, self.fit.is_held
        values = np.zeros((len(is_held), CHANNELS))
        values[is_held] = as_quads(self._walls.at(x[:, is_held], time))
        if not self._fluxes.is_zero:
            values[~is_held, 0] = self._fluxes.at(x[:, ~is_held], time)[0] / self.quantity.diffusivity
        return values

    def fitted_initial(self, time: float) -> np.ndarray:
        """With zero at a singular point. Paths end on the field itself."""
        on = self.operators.on
        if self.initial.is_zero:
            return np.zeros((on.size, CHANNELS))
        values = (self.initial.native(list(rule.x), time) for rule in (on.fluid, on.boundary))
        return self.fit.of(*(np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in values))

    def walls(self, previous: np.ndarray, earlier: np.ndarray, step: Step) -> Walls:
        """With their values before and after a step. `earlier` is the layer before `previous`."""
        # Wall values need not be defined at the initial instant.
        begun = step.time - step.dt * (1 - 1e-6 * step.is_first)
        if not len(self.robin.points):
            return Walls(*self._geometry, self.wall_values(begun), self.wall_values(step.time))
        before = self.robin.values(self.wall_values(begun), previous, begun)
        after = self.robin.values(self.wall_values(step.time), previous + step.ratio * (previous - earlier), step.time)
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
            work = vars(_thread).get("scratch") or vars(_thread).setdefault("scratch", new_scratch())
            for block in (work.source, work.found):
                block[:] = 0.0
            changes = np.zeros((on.fluid.starts[last] - on.fluid.starts[first], CHANNELS))
            if status := sweep(self._transport, on.space, on.fluid, walls, layer, first, last, work, changes):
                self._explain(status, work.failure, layer)
            if len(layer.drag):
                z = layer.dt * layer.drag[on.fluid.starts[first] : on.fluid.starts[last], None]
                changes *= mobility(z) / (1 + z * z)
            add_values(on.space, self.fit.fluid, changes, first, last, sums)
            if lead is not None:
                add_field(on.space, self.fit.fluid, lead, first, last, sums)
            add_misfits(on.space, wall, base, walls.after, first, last, sums)

        on.loads.fill(fill, moments, pieces)

    def loads(self, previous: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Of the fit, once all pieces have their moments."""
        loads = self.operators.on.loads.gathered(moments)
        loads -= self.fit.ghost.times(previous)
        loads[:, min(self.quantity.width, PRESSURE) :] = 0.0
        return loads

    def change_in(self, region: FineRegion, base: np.ndarray, moments: np.ndarray, tolerance: float) -> np.ndarray:
        """The fit of a substep, once the pieces of the region have their moments."""
        loads = self.operators.on.loads.gathered(moments, region.is_changed)
        loads -= self.fit.fine_ghost.times(base)
        loads[:, min(self.quantity.width, PRESSURE) :] = 0.0
        return self.fit.fine_solver.solve(loads, tolerance)

    def _explain(self, status: int, failure: np.ndarray, layer: Layer) -> None:
        if status != NOT_FINITE:
            raise_held_exception()
        field, x = int(failure[FAILED_FIELD]), failure[FAILED_AT:, None][: self.operators.on.grid.dimension]
        if not np.isfinite(x).all():
            raise Diverged
        raise self._fields[field].blame(x, layer.time - layer.dt * (1.0 if field == INITIAL else 0.5))
