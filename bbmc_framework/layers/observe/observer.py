"""What the snapshots of one level share."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...fields.native import Native
from ...fields.program import compile_formulas
from ...model.formulas import Formulas, total
from ...model.frame import Frame
from ...model.surface import WallPoints, is_two_sided
from ...model.walls import PathAction
from ...sampling.quantities import Quantity, scalar_of, velocity_of
from ...splines.space import Space
from ..scheme.discretisation import Discretisation
from ..scheme.seen import SeenFields
from ..scheme.viscosity import ViscosityField, ViscosityLaw
from .wall_residuals import WallResiduals

_NEARLY_CLOSED = 0.01  # of a patch's projected area; the quadrature misses far less


class Observer:
    """`formulas` are the user's. `space` is in `frame`, and so is what `discretise` gives, if anything asks for it.

    It holds scratch space, so only one thread may use it at a time.
    """

    def __init__(
        self, formulas: Formulas, frame: Frame, space: Space, discretise: Callable[[], Discretisation]
    ) -> None:
        self.formulas = formulas
        self.frame = frame
        self.space = space
        self._discretise = discretise
        self._residuals: dict[int, WallResiduals] = {}
        self._quantities: dict[int, Quantity] = {}
        self._fluxes: dict[str, Native] = {}

    @cached_property
    def on(self) -> Discretisation:
        return self._discretise()

    @cached_property
    def has_own_cells(self) -> bool:
        """False for a field that another release solved, on cells that were cut in another way."""
        return bool(np.array_equal(self.on.space.pieces, self.space.pieces))

    @cached_property
    def wall(self) -> WallPoints:
        wall = self.on.wall
        return wall._replace(x=self.frame.to_user(wall.x), normal=self.frame.to_user(wall.normal))

    @cached_property
    def seen(self) -> SeenFields:
        return SeenFields(self.formulas.turned(self.frame), self.space)

    @cached_property
    def viscosity_law(self) -> ViscosityLaw:
        return ViscosityLaw(self.seen.formulas)

    def log_viscosity(self, fields: np.ndarray, time: float) -> np.ndarray:
        """The coefficients that a layer with these fields would use."""
        self.seen.show(fields)
        return self._viscosity_field.logarithm(fields[0], time, self.on.loads.new_moments())

    @cached_property
    def _viscosity_field(self) -> ViscosityField:
        return ViscosityField(self.seen.formulas, self.on, self.formulas.flow.nu)

    def residuals(self, index: int) -> WallResiduals:
        if index not in self._residuals:
            self._residuals[index] = WallResiduals(self.on, self.frame, self._quantity(index), index)
        return self._residuals[index]

    def is_held(self, index: int) -> np.ndarray:
        """Marks the wall points that end the paths of the quantity with this `index`."""
        return np.asarray((np.array(self._quantity(index).actions) == PathAction.ABSORB)[self.on.wall.patch])

    def on_held_walls(self, index: int, table: np.ndarray) -> np.ndarray:
        """With the shape (component, wall point), and zero on other walls."""
        width = 1 if index else self.space.dimension
        return np.asarray(self.space.at(table, self.on.wall.x)[:, 0, :width].T * self.is_held(index))

    def _quantity(self, index: int) -> Quantity:
        if index not in self._quantities:
            formulas = self.seen.formulas
            names = list(formulas.flow.scalars)
            self._quantities[index] = scalar_of(formulas, names[index - 1]) if index else velocity_of(formulas)
        return self._quantities[index]

    def given_flux(self, name: str) -> Native:
        if name not in self._fluxes:
            self._fluxes[name] = compile_formulas(total(self.formulas.scalar_walls(name, "flux"), 1))
        return self._fluxes[name]

    def patch_sums(self, density: np.ndarray) -> np.ndarray:
        """The integral of a density over each patch."""
        return np.bincount(self.on.wall.patch, self.on.wall.area * density, len(self.formulas.laws))

    def patch_means(self, density: np.ndarray) -> np.ndarray:
        """At each wall point, the mean of a density over its patch."""
        areas = self.patch_sums(np.ones(len(density)))
        return np.asarray(self.patch_sums(density)[self.on.wall.patch] / areas[self.on.wall.patch])

    @cached_property
    def spurious_normal(self) -> np.ndarray:
        """At each wall point, the mean normal of its patch along the axes on which the true one is zero.

        A uniform pressure would push a closed body that way, however large it is beside the flow's own.
        """
        wall, grid, domain = self.on.wall, self.on.grid, self.on.geometry.domain
        mean = np.array([self.patch_means(row) for row in wall.normal])
        is_closed = np.abs(mean) < _NEARLY_CLOSED * np.array([self.patch_means(np.abs(row)) for row in wall.normal])
        is_closed &= np.abs(mean) > 1e-14
        for axis in np.flatnonzero(is_closed.any(axis=1)).tolist():
            is_closed[axis] &= is_two_sided(domain, len(domain.patches), grid.smallest / 2, grid.box, axis)[wall.patch]
        return np.asarray(self.frame.to_user(mean * is_closed))
