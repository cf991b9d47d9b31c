"""Streamlines and pathlines of a level, by the classical Runge-Kutta method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.frame import Frame
from ...splines.geometry import Geometry
from ...splines.space import Space
from .instant import Instant
from .snapshot import wrapped

NO_OUTLET = -1
_STEP = 0.8  # cells
_LONGEST = 6.0  # times the way that a line could go through the fluid, after which it is an eddy's
_STEPS_IN_A_CELL = 4  # on average, before a line that has stalled is given up
_STILL = 1e-7  # of the top speed
_MOST_GRAZES = 12  # steps that a wall may cut short


class Traces(NamedTuple):
    """For each line, its `residence` time or NaN, and the patch that it left by.

    `rows` has one for each point: its line, its age, its speed and its position.
    """

    residence: np.ndarray
    outlet: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Passages:
    """The fluid that lines run through, for about `way` at most. `is_outlet` marks patches."""

    geometry: Geometry
    frame: Frame
    is_outlet: np.ndarray
    periodic: tuple[int, ...]
    way: float


class Tracer:
    """Between its `instants`, the field is the cubic in time that has their rates. Each line takes steps of its own."""

    def __init__(self, passages: Passages, space: Space, instants: list[Instant]) -> None:
        self._passages = passages
        self._space = space
        self._tables = [instant.fields[0] for instant in instants]
        self._times = np.array([instant.time for instant in instants])
        self._rates = [None if instant.rates is None else instant.rates[0].astype(float) for instant in instants]
        self._bounds = np.array(passages.geometry.domain.bounds)
        self._fastest = max(*(float(np.quantile(np.abs(table[:, :3]), 0.99)) for table in self._tables), 1e-300)

    def velocity(self, x: np.ndarray, time: np.ndarray) -> np.ndarray:
        in_cells = self._passages.frame.to_cells(self._wrapped(x))
        if len(self._times) == 1:
            return np.asarray(self._passages.frame.to_user(self._at(self._tables[0], in_cells)))
        interval = np.searchsorted(self._times[1:-1], time, "right")
        velocity = np.empty_like(x)
        for early in np.unique(interval):
            is_within = interval == early
            velocity[:, is_within] = self._between(early, in_cells[:, is_within], time[is_within])
        return np.asarray(self._passages.frame.to_user(velocity))

    def _between(self, early: int, x: np.ndarray, time: np.ndarray) -> np.ndarray:
        gap = self._times[early + 1] - self._times[early]
        share = ((time - self._times[early]) / gap).clip(0, 1)
        first, last = (self._at(table, x) for table in self._tables[early : early + 2])
        velocity = first + share * (last - first)
        for rates, weight in zip(self._rates[early : early + 2], (1 - share, -share), strict=True):
            if rates is not None:
                velocity += share * (1 - share) * weight * (gap * self._at(rates, x) - (last - first))
        return np.asarray(velocity)

    def _at(self, table: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._space.at(table, x)[:, 0, : len(x)].T

    def traced(self, seeds: np.ndarray, start: float, keeps_rows: bool = False) -> Traces:
        count = seeds.shape[1]
        residence, outlet = np.full(count, np.nan), np.full(count, NO_OUTLET)
        rows = [np.zeros((0, 3 + len(seeds)))]
        line: np.ndarray = np.arange(count)
        x = seeds.copy()
        age, way, grazes = np.zeros((3, count))
        longest = _LONGEST * self._passages.way
        span = self._times[-1] - start if len(self._times) > 1 else np.inf
        smallest = self._space.sizes(np.arange(len(self._space.pieces))).min()
        for _ in range(int(_STEPS_IN_A_CELL * (longest / smallest + len(self._times)))):
            if not len(line):
                break
            velocity = self.velocity(x, start + age)
            speed = np.linalg.norm(velocity, axis=0)
            dt = np.minimum(self._step_at(x, velocity, start + age) / (1 + grazes), span - age)
            if keeps_rows:
                rows.append(np.column_stack([line, age, speed, *x]))
            end, share, patch = self._cut(x, self._stepped(x, velocity, start + age, dt))
            has_left = patch >= 0
            way += np.linalg.norm(end - x, axis=0)
            grazes += (share < 1) & ~has_left
            if has_left.any():
                leaving = x[:, has_left], velocity[:, has_left], start + age[has_left], end[:, has_left]
                dt[has_left] = self._time_to(*leaving, (dt * share)[has_left])
            age += dt
            x = end
            residence[line[has_left]] = age[has_left]
            outlet[line[has_left]] = patch[has_left]
            goes_on = ~has_left & (way < longest) & (grazes < _MOST_GRAZES) & (age < span * (1 - 1e-12))
            goes_on &= (speed > _STILL * self._fastest) | (len(self._times) > 1)
            if keeps_rows:
                rows.append(np.column_stack([line, age, speed, *x])[~goes_on])
            line, x = line[goes_on], x[:, goes_on]
            age, way, grazes = age[goes_on], way[goes_on], grazes[goes_on]
        table = np.concatenate(rows)
        return Traces(residence, outlet, table[np.argsort(table[:, 0], kind="stable")])

    def _step_at(self, x: np.ndarray, velocity: np.ndarray, time: np.ndarray) -> np.ndarray:
        """In a transient field, it also ends at the next snapshot, and allows for the speed there."""
        frame = self._passages.frame
        cell = self._space.sizes(self._space.piece_at(frame.to_cells(self._wrapped(x))))
        speeds = np.abs(frame.to_cells(velocity))
        wait = np.full(len(time), np.inf)
        if len(self._times) > 1:
            later = np.searchsorted(self._times[:-1], time + 1e-9 * np.ptp(self._times), "right")
            wait = self._times[later] - time
            speeds = np.maximum(speeds, np.abs(frame.to_cells(self.velocity(x, self._times[later]))))
        return np.asarray(
            np.minimum(_STEP / np.maximum(speeds / cell, _STILL * self._fastest / cell).max(axis=0), wait)
        )

    def _stepped(self, x: np.ndarray, first: np.ndarray, time: np.ndarray, dt: np.ndarray) -> np.ndarray:
        second = self.velocity(x + dt / 2 * first, time + dt / 2)
        third = self.velocity(x + dt / 2 * second, time + dt / 2)
        mean = (first + 2 * second + 2 * third + self.velocity(x + dt * third, time + dt)) / 6
        is_wild = np.abs(mean - first).max(axis=0) > self._fastest  # a stage fell in the solid, which has no field
        return np.asarray(x + dt * np.where(is_wild, first, mean))

    def _time_to(
        self, x: np.ndarray, first: np.ndarray, time: np.ndarray, end: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        """One step of Newton's method, since the speed changes on the way to an outlet."""
        reached = self._stepped(x, first, time, guess)
        velocity = self.velocity(reached, time + guess)
        correction = ((end - reached) * velocity).sum(axis=0) / np.maximum((velocity**2).sum(axis=0), 1e-300)
        return np.asarray(guess + correction.clip(-guess, guess))

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        return wrapped(x, self._bounds, self._passages.periodic)

    def _cut(self, x: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The end, the share of the step before a wall, and the patch by which it leaves. A solid wall deflects it."""
        geometry, periodic = self._passages.geometry, list(self._passages.periodic)
        patch = np.full(x.shape[1], NO_OUTLET)
        if not geometry.has_walls:
            return end, np.ones(len(patch)), patch
        shift = self._wrapped(x) - x
        share = np.minimum(geometry.hit(x + shift, end + shift), 1)
        if len(hit := np.flatnonzero(share < 1)):
            on_wall = (x + share * (end - x))[:, hit]
            normal = geometry.normal(on_wall + shift[:, hit])
            met = geometry.patch(on_wall + shift[:, hit])
            is_joined = np.abs(normal[periodic]).sum(axis=0) > 0.999
            is_joined &= (self._wrapped((end + shift)[:, hit]) != (end + shift)[:, hit]).any(axis=0)
            leaves = self._passages.is_outlet[met]
            mirrored = end[:, hit] - 2 * normal * ((end[:, hit] - on_wall) * normal).sum(axis=0)
            end[:, hit] = np.where(is_joined, end[:, hit], np.where(leaves, on_wall, mirrored))
            patch[hit[leaves]] = met[leaves]
            share[hit[is_joined]] = 1.0
        # A ray may slip past an edge, and a corner may deflect it into another wall.
        is_lost = (patch < 0) & (geometry.distance(self._wrapped(end)) > 0)
        end[:, is_lost] = x[:, is_lost]
        share[is_lost] = 0.0
        return end, share, patch
