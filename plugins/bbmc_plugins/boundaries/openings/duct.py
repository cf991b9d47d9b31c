"""Steady flow along straight ducts that share one pressure gradient G.

The speed w solves -div(nu(|grad w|) grad w) + drag(w) = G, with w + slip_length dw/dn = 0 on the rim. G is such
that w has a given mean. A *shape* is w over that mean, at the nodes of the mesh.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from bbmc_framework import InputError

from .elements import Elements, measures, quadrature, shape_functions, shape_slopes
from .friction import Friction, refusal
from .outline import Outline

CONVERGED = 1e-6  # the last change of a shape: a hundredth of the error that a profile may have
_MOST_ITERATIONS = 100  # a power law takes about 10, and a regularised Bingham fluid about 30
_NUDGE = 1e-5  # the relative step of a law's derivative, which steers the iteration and does not change its end
_LEAK = 1e-7  # a drag, relative to the viscous one, that keeps a duct without friction from being singular
_AT_REST = 1e-8  # of the mean speed or shear rate: a law is never asked about less, where it may be infinite
_INSET = 1e-5  # of the hydraulic radius, since a zone such as "x > 0" leaves out the inlet's own plane


class _Points(NamedTuple):
    """A quadrature on cells or on sides. The first axis of all but `values` is the simplex, and the next its point."""

    nodes: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def read(self, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient."""
        nodal = shape[self.nodes]
        return nodal @ self.values.T, np.einsum("cqan,cn->cqa", self.slopes, nodal)

    @property
    def rows(self) -> np.ndarray:
        return self.x.reshape(-1, self.x.shape[-1])


class _LinearLaw(NamedTuple):
    """The shear stress near a `gradient`. Along its `direction` the viscosity is higher by `thickening`."""

    gradient: np.ndarray
    direction: np.ndarray
    viscosity: np.ndarray
    thickening: np.ndarray

    def stress_after(self, change: np.ndarray) -> np.ndarray:
        along = self.thickening * (self.direction * change).sum(axis=2)
        return np.asarray(self.viscosity[..., None] * (self.gradient + change) + along[..., None] * self.direction)


class Duct:
    """The equations on one mesh, with the laws as they are at one time."""

    def __init__(self, mesh: Elements, outlines: Sequence[Outline], friction: Friction, time: float) -> None:
        self.mesh = mesh
        self._friction = friction
        self._time = time
        self._radius = min(outline.radius for outline in outlines)
        inward = np.array([-outline.face.normal for outline in outlines])[mesh.face]
        self._cells = _points_on(mesh, mesh.cells, _INSET * self._radius * inward)
        self._inward = inward.repeat(len(self._cells.values), axis=0)

        sides, cell, _ = mesh.rim
        self._rim_points, self._walls = friction.side_walls(mesh, outlines)
        lengths = friction.slip_length(self._rim_points, time, self._walls)
        for bad in np.flatnonzero(~(lengths >= 0))[:1]:
            place = self._place(self._rim_points[bad])
            raise InputError(f"the slip length must not be negative, but is {lengths[bad]:g} {place}")
        is_held = lengths < _AT_REST * self._radius
        slides = ~is_held & np.isfinite(lengths)
        self._sides = _points_on(mesh, sides[slides], _INSET * self._radius * inward[cell[slides]])
        self._slip_lengths = lengths[slides, None]
        self._is_free = np.ones(len(mesh.node_points), bool)
        self._is_free[mesh.nodes_of(sides[is_held])] = False
        self._is_frictionless = bool(np.isinf(lengths).all()) and not friction.drags
        self._node_areas = self._gathered(self._cells, self._cells.weights @ self._cells.values)

    def shape(self, speed: float, guess: np.ndarray | None = None) -> np.ndarray:
        """The shape at a mean speed, by Newton's method with a line search."""
        if self._is_frictionless:
            return np.ones(len(self._is_free))
        shape = self._first_guess(speed) if guess is None else self._with_unit_mean(guess)
        residual = self._residual(shape, speed)
        stress = None
        for _ in range(_MOST_ITERATIONS):
            law = self._linearised(shape, speed, stress)
            factors = self._factorised(self._tangent(shape, speed, law))
            step = self._step(factors, residual)
            stress = law.stress_after(self._cells.read(step)[1])
            shape, residual = self._searched(shape, step, speed, residual @ step)
            remainder = self._step(factors, residual)
            if np.abs(remainder).max() < CONVERGED:
                return np.asarray(shape + remainder)
        raise refusal(f"the flow in a duct of its shape did not converge at a mean speed of {speed:.3g}")

    def fingerprints(self, times: np.ndarray, speed: float) -> list[np.ndarray]:
        """For the viscosity, the drag and the slip, a number at each time that changes when the law does."""

        def spread(count: int) -> tuple[np.ndarray, np.ndarray]:
            chosen = np.linspace(0, count - 1, min(count, 97)).astype(int)
            return np.tile(chosen, len(times)), times.repeat(len(chosen))

        def summed(values: np.ndarray) -> np.ndarray:
            rows = values.reshape(len(times), -1)
            # Unequal weights, so that a rise in one place does not cancel a fall in another.
            return np.asarray((rows * np.linspace(1, 2, rows.shape[1])).sum(axis=1))

        inner, inner_times = spread(len(self._inward))
        outer, outer_times = spread(len(self._walls))
        points = self._cells.rows[inner]
        speeds = speed * 10.0 ** (inner % 3 - 1)
        viscosity = self._friction.viscosity(points, inner_times, np.abs(speeds) / self._radius)
        drag = self._friction.drag(points, inner_times, self._inward[inner], speeds)
        lengths = self._friction.slip_length(self._rim_points[outer], outer_times, self._walls[outer])
        return [summed(np.log(viscosity)), summed(drag), summed(np.arctan(lengths / self._radius))]

    def _first_guess(self, speed: float) -> np.ndarray:
        """The shape for a constant viscosity and a linear drag, each as it is at the mean speed."""
        viscosity = self._typical_viscosity(speed)
        ones = np.ones(self._cells.weights.shape)
        matrix = self._matrix(ones, self._drag(ones, speed).clip(min=0) / viscosity, 1 / self._slip_lengths)
        return self._with_unit_mean(self._solved(self._factorised(matrix), self._node_areas))

    def _with_unit_mean(self, values: np.ndarray) -> np.ndarray:
        values = values * self._is_free
        return np.asarray(values * self._node_areas.sum() / (self._node_areas @ values))

    def _typical_viscosity(self, speed: float) -> float:
        some = self._cells._replace(x=self._cells.x[::64])
        return float(self._viscosity(some, np.full(some.x.shape[:2], 1 / self._radius), speed).mean())

    def _viscosity(self, points: _Points, slope: np.ndarray, speed: float) -> np.ndarray:
        if not slope.size:
            return slope
        shear_rate = abs(speed) * slope.clip(min=_AT_REST / self._radius)
        viscosity = self._friction.viscosity(points.rows, self._time, shear_rate.ravel())
        for bad in np.flatnonzero(~(np.isfinite(viscosity) & (viscosity > 0)))[:1]:
            raise InputError(
                f"the viscosity must be positive, but is {viscosity[bad]:g} {self._place(points.rows[bad])}, "
                f"where the shear rate is {shear_rate.flat[bad]:.3g}"
            )
        return viscosity.reshape(slope.shape)

    def _drag(self, values: np.ndarray, speed: float) -> np.ndarray:
        drag = self._friction.drag(self._cells.rows, self._time, self._inward, speed * values.ravel())
        for bad in np.flatnonzero(~np.isfinite(drag))[:1]:
            raise InputError(
                f"a source's drag must be finite, but is {drag[bad]:g} {self._place(self._cells.rows[bad])}"
            )
        return drag.reshape(values.shape) / speed

    def _wall_slope(self, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On walls that slip: the slope along the normal, and the size of the whole gradient."""
        values, along = self._sides.read(shape)
        across = values / self._slip_lengths
        return across, np.sqrt(across**2 + (along**2).sum(axis=2))

    def _residual(self, shape: np.ndarray, speed: float) -> np.ndarray:
        """The imbalance at each node without the pressure gradient, over the typical viscosity."""
        cells = self._cells
        unit = self._typical_viscosity(speed)
        values, gradient = cells.read(shape)
        viscosity = self._viscosity(cells, np.linalg.norm(gradient, axis=2), speed)
        drag = self._drag(values, speed) + unit * _LEAK / self._radius**2 * values
        inner = np.einsum("cqa,cqan->cn", (cells.weights * viscosity)[..., None] * gradient, cells.slopes)
        inner += (cells.weights * drag) @ cells.values
        across, slope = self._wall_slope(shape)
        outer = (self._sides.weights * self._viscosity(self._sides, slope, speed) * across) @ self._sides.values
        return (self._gathered(cells, inner) + self._gathered(self._sides, outer)) / unit

    def _linearised(self, shape: np.ndarray, speed: float, stress: np.ndarray | None) -> _LinearLaw:
        """Where the last step foresaw less `stress` than the law now gives, thinning counts for that much less.

        As in a primal-dual Newton method, this keeps steps from overshooting in a plug that hardly shears.
        """
        gradient = self._cells.read(shape)[1]
        slope = np.linalg.norm(gradient, axis=2).clip(min=_AT_REST / self._radius)
        direction = gradient / slope[..., None]
        viscosity, thickening = self._viscosity_and_thickening(self._cells, slope, speed)
        if stress is not None:
            foreseen = ((stress * direction).sum(axis=2) / (viscosity * slope)).clip(0, 1)
            thickening = np.where(thickening < 0, foreseen * thickening, thickening)
        return _LinearLaw(gradient, direction, viscosity, thickening)

    def _tangent(self, shape: np.ndarray, speed: float, law: _LinearLaw) -> Any:
        values = self._cells.read(shape)[0]
        nudge = _NUDGE * np.abs(values).clip(min=_NUDGE)
        drag = (self._drag(values + nudge, speed) - self._drag(values, speed)) / nudge
        across, wall_slope = self._wall_slope(shape)
        wall_viscosity, wall_thickening = self._viscosity_and_thickening(self._sides, wall_slope, speed)
        wall_viscosity = wall_viscosity + wall_thickening * (across / wall_slope.clip(min=1e-300)) ** 2
        along = np.einsum("cqa,cqan->cqn", law.direction, self._cells.slopes)
        streamwise = (along * (self._cells.weights * law.thickening)[..., None]).swapaxes(1, 2) @ along
        unit = self._typical_viscosity(speed)
        matrix = self._matrix(law.viscosity / unit, drag / unit, wall_viscosity / unit / self._slip_lengths)
        return matrix + self._scattered(self._cells, streamwise / unit)

    def _viscosity_and_thickening(
        self, points: _Points, slope: np.ndarray, speed: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """nu, and its derivative by the logarithm of the shear rate, limited so that the stress still rises."""
        viscosity = self._viscosity(points, slope, speed)
        thickening = (self._viscosity(points, slope * (1 + _NUDGE), speed) - viscosity) / _NUDGE
        return viscosity, np.maximum(thickening, (_NUDGE - 1) * viscosity)

    def _matrix(self, viscosity: np.ndarray, drag: np.ndarray, wall_drag: np.ndarray) -> Any:
        cells = self._cells
        slopes = cells.slopes.reshape(len(cells.nodes), -1, cells.nodes.shape[1])
        weights = (cells.weights * viscosity).repeat(cells.slopes.shape[2], axis=1)
        inner = (slopes * weights[..., None]).swapaxes(1, 2) @ slopes
        inner += _mass(cells, drag + _LEAK / self._radius**2)
        return self._scattered(cells, inner) + self._scattered(self._sides, _mass(self._sides, wall_drag))

    def _factorised(self, matrix: Any) -> Any:
        free = matrix[self._is_free][:, self._is_free].tocsc()
        return splu(free, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _solved(self, factors: Any, load: np.ndarray) -> np.ndarray:
        solution = np.zeros(len(load))
        solution[self._is_free] = factors.solve(load[self._is_free])
        return solution

    def _step(self, factors: Any, residual: np.ndarray) -> np.ndarray:
        """Newton's step, with the pressure gradient that leaves the mean as it is."""
        driven = self._solved(factors, self._node_areas)
        gradient = (driven @ residual) / (driven @ self._node_areas)
        step = self._solved(factors, gradient * self._node_areas - residual)
        return np.asarray(step - driven * (self._node_areas @ step) / (self._node_areas @ driven))

    def _searched(
        self, shape: np.ndarray, step: np.ndarray, speed: float, descent: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next shape and its residual. The step is halved while the dissipation rises steeply at its end."""
        while (residual := self._residual(shape + step, speed)) @ step > abs(descent) / 2:
            if np.abs(step).max() < CONVERGED:
                break
            step = step / 2
            descent /= 2
        return shape + step, residual

    def _place(self, point: np.ndarray) -> str:
        coordinates = ", ".join(f"{coordinate:.6g}" for coordinate in point)
        return f"at ({coordinates}) and t = {self._time:.6g}"

    def _gathered(self, points: _Points, local: np.ndarray) -> np.ndarray:
        return np.bincount(points.nodes.ravel(), local.ravel(), len(self._is_free))

    def _scattered(self, points: _Points, local: np.ndarray) -> Any:
        rows, columns = np.broadcast_arrays(points.nodes[:, :, None], points.nodes[:, None, :])
        return coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (len(self._is_free),) * 2).tocsr()


def _points_on(mesh: Elements, simplices: np.ndarray, inset: np.ndarray) -> _Points:
    barycentric, weights = quadrature(simplices.shape[1])
    corners = mesh.vertices[simplices]
    legs = corners[:, 1:] - corners[:, :1]
    # In the orthonormal axes that Cholesky's factor gives each simplex, its inverse holds the gradients.
    duals = np.linalg.inv(np.linalg.cholesky(legs @ legs.swapaxes(1, 2)))
    gradients = np.concatenate([-duals.sum(axis=2, keepdims=True), duals], axis=2)
    return _Points(
        nodes=mesh.nodes_of(simplices),
        x=barycentric @ corners + inset[:, None],
        weights=measures(corners)[:, None] * weights,
        values=shape_functions(barycentric),
        slopes=gradients[:, None] @ shape_slopes(barycentric).swapaxes(1, 2),
    )


def _mass(points: _Points, coefficient: np.ndarray) -> np.ndarray:
    products = points.values[:, :, None] * points.values[:, None, :]
    return np.tensordot(points.weights * coefficient, products, 1)
