"""Streamlines and pathlines of a solved field, by the classical Runge-Kutta method."""

import numpy as np

from ...model.flow import matching
from ...model.streamlines import Streamlines
from ...running.problem import Problem
from ...splines.field import SolvedField
from ...splines.geometry import Geometry
from ..convergence.alignment import aligned
from ..convergence.runs import scales_of
from ..convergence.scales import geometry_of
from .stored_levels import StoredLevels

_STEP, _MOST_STEPS, _LONGEST = 0.8, 4000, 6.0  # cells; and diagonals of the domain, after which a line is an eddy's
_STILL, _MOST_GRAZES = 1e-7, 12  # of the top speed; and steps that a wall may cut short
_NO_OUTLET = -1


def streamline_arrays(problem: Problem, levels: StoredLevels, request: Streamlines) -> dict[str, np.ndarray]:
    """`streamlines` has a row for each point: its line, its age, its speed and its position.

    `streamline_ends` has one for each line: the residence time and its error, or NaN, and the patch that it left by.
    """
    geometry, finest = problem.built(geometry_of, 0), levels.fields[-1]
    start = float(finest.times[0] if request.time is None or len(finest.times) == 1 else request.time)
    seeds = np.array(request.points, float).T if request.patch is None else _on_patch(problem, finest, request)
    is_outlet = _openings(problem)
    traced = [
        _Lines(field, geometry, is_outlet, problem.formulas(0).periodic_axes, seeds, start) for field in levels.fields
    ]
    error = levels.estimate("pressure", [np.nan_to_num(each.residence)[None] for each in traced]).error[0]
    is_alike = np.all([each.outlet == traced[-1].outlet for each in traced], axis=0) & (traced[-1].outlet >= 0)
    rows = np.concatenate(traced[-1].rows)
    return {
        "streamlines": rows[np.argsort(rows[:, 0], kind="stable")],
        "streamline_ends": np.column_stack(
            [traced[-1].residence, np.where(is_alike, error, np.nan), traced[-1].outlet]
        ),
        "patch_names": np.array(problem.flow.domain.patches, str),
    }


def _openings(problem: Problem) -> np.ndarray:
    """Marks the outlets, and the patches whose given velocity leaves the fluid."""
    formulas, wall = aligned(problem).formulas(0), scales_of(problem).wall
    velocity = np.array([formulas.wall_velocity(list(wall.x), time) for time in np.minimum(problem.times, 1e30)])
    is_out = ((velocity * wall.normal).sum(axis=1) > 0.3 * np.linalg.norm(velocity, axis=1)).any(axis=0)
    return np.asarray(
        [law.gives_pressure for law in formulas.laws] | (np.bincount(wall.patch, is_out, len(formulas.laws)) > 0)
    )


def _on_patch(problem: Problem, field: SolvedField, request: Streamlines) -> np.ndarray:
    domain, name = problem.flow.domain, str(request.patch)
    patches, spacing = [domain.patches.index(each) for each in matching(name, domain.patches)], domain.length / 60
    for _ in range(3):
        wall = (wall := domain.wall_points(spacing)).select(np.isin(wall.patch, patches))
        if len(wall.area) > 2 * request.count:
            break
        spacing /= 2.5 if domain.dimension == 3 else 8
    inflow = -np.mean([(_velocity(field, wall.x, time) * wall.normal).sum(axis=0) for time in field.times], axis=0)
    flux = wall.area * (np.maximum(inflow, 0) if (inflow > 0).any() else 1.0)
    chosen = np.searchsorted(np.cumsum(flux), flux.sum() * (np.arange(request.count) + 0.5) / request.count)
    return np.asarray((wall.x - 1e-4 * domain.length * wall.normal)[:, chosen])


def _velocity(field: SolvedField, x: np.ndarray, time: float) -> np.ndarray:
    place = float(np.interp(time, field.times, np.arange(len(field.times))))
    early, share = int(place), place % 1
    values = [
        field._space.at(table, field._frame.to_cells(x))[:, 0, : len(x)].T
        for table in field._tables[0, early : early + 1 + (share > 0)]
    ]
    return np.asarray(field._frame.to_user(values[0] + share * (values[-1] - values[0])))


class _Lines:
    """In a steady field each takes steps of its own, and otherwise all take that of the fastest."""

    def __init__(
        self, field: SolvedField, geometry: Geometry, is_outlet: np.ndarray, periodic: tuple[int, ...],
        seeds: np.ndarray, start: float,
    ) -> None:  # fmt: skip
        count, space, is_steady = seeds.shape[1], field._space, len(field.times) == 1
        self.residence, self.outlet, self.rows = np.full(count, np.nan), np.full(count, _NO_OUTLET), list[np.ndarray]()
        self._field, self._geometry, self._is_outlet, self._periodic = field, geometry, is_outlet, list(periodic)
        self._fastest = max(float(np.quantile(np.abs(field._tables[0, ..., :3]), 0.99)), 1e-300)
        line, x, age, way, grazes = np.arange(count), seeds.copy(), *np.zeros((3, count))
        for _ in range(_MOST_STEPS):
            time = start + float(age.max(initial=0))
            if not len(line) or not (is_steady or time < field.times[-1]):
                break
            velocity, cell = self._at(x, time), space.sizes(space.piece_at(field._frame.to_cells(self._wrapped(x))))
            speed = np.linalg.norm(velocity, axis=0)
            crossings = np.abs(field._frame.to_cells(velocity)) / cell
            dt = _STEP / np.maximum(crossings.max(axis=0), _STILL * self._fastest / cell.min(axis=0))
            if is_steady:
                dt /= 1 + grazes
            else:
                dt[:] = min(
                    dt.min(), _STEP * cell.min() / self._fastest, field.times[-1] - time + 1e-12 * np.ptp(field.times)
                )
            self.rows.append(np.column_stack([line, age, speed, *x]))
            end, share, patch = self._cut(x, self._step(x, velocity, time, dt))
            way, grazes = way + np.linalg.norm(end - x, axis=0), grazes + ((share < 1) & (patch < 0))
            x, age, has_left = end, age + dt * np.where(patch < 0, 1.0, share), patch >= 0
            self.rows.append(np.column_stack([line, age, speed, *x])[has_left])
            self.residence[line[has_left]], self.outlet[line[has_left]] = age[has_left], patch[has_left]
            goes_on = ~has_left & (way < _LONGEST * geometry.domain.length) & (grazes < _MOST_GRAZES)
            goes_on &= (speed > _STILL * self._fastest) | (not is_steady)
            line, x, age, way, grazes = line[goes_on], x[:, goes_on], age[goes_on], way[goes_on], grazes[goes_on]

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        if not self._periodic:
            return x
        low, high, x = *(each[self._periodic, None] for each in self._field.bounds), x.copy()
        x[self._periodic] = low + (x[self._periodic] - low) % (high - low)
        return x

    def _at(self, x: np.ndarray, time: float) -> np.ndarray:
        return _velocity(self._field, self._wrapped(x), time)

    def _step(self, x: np.ndarray, first: np.ndarray, time: float, dt: np.ndarray) -> np.ndarray:
        second = self._at(x + dt / 2 * first, time + dt[0] / 2)
        third = self._at(x + dt / 2 * second, time + dt[0] / 2)
        mean = (first + 2 * second + 2 * third + self._at(x + dt * third, time + dt[0])) / 6
        is_wild = np.abs(mean - first).max(axis=0) > self._fastest  # a stage fell in the solid, which has no field
        return np.asarray(x + dt * np.where(is_wild, first, mean))

    def _cut(self, x: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The end, the share of the step before a wall, and the patch by which it leaves. A solid wall deflects it."""
        shift, patch = self._wrapped(x) - x, np.full(x.shape[1], _NO_OUTLET)
        share = (
            np.minimum(self._geometry.hit(x + shift, end + shift), 1)
            if self._geometry.has_walls
            else np.ones(len(patch))
        )
        if len(hit := np.flatnonzero(share < 1)):
            on_wall = (x + share * (end - x))[:, hit]
            normal, met = self._geometry.normal(on_wall + shift[:, hit]), self._geometry.patch(on_wall + shift[:, hit])
            is_joined = np.abs(normal[self._periodic]).sum(axis=0) > 0.999
            is_joined &= np.linalg.norm(self._wrapped(end[:, hit] + shift[:, hit]) - (end + shift)[:, hit], axis=0) > 0
            leaves = self._is_outlet[met]
            mirrored = end[:, hit] - 2 * normal * ((end[:, hit] - on_wall) * normal).sum(axis=0)
            end[:, hit] = np.where(is_joined, end[:, hit], np.where(leaves, on_wall, mirrored))
            patch[hit[leaves]], share[hit[is_joined]] = met[leaves], 1.0
        if self._geometry.has_walls:  # a ray may slip past an edge, and a corner may deflect it into another wall
            is_lost = (patch < 0) & (self._geometry.distance(self._wrapped(end)) > 0)
            end[:, is_lost], share[is_lost] = x[:, is_lost], 0.0
        return end, share, patch
