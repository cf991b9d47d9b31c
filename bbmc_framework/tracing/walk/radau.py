"""One step of each path as if there were no wall, as formulas, so that it runs as two vector loops.

    X = x + eta + dt (w(x) + 3 w(x*)) / 4,      x* = x + 2/3 dt w + 2/9 dt^2 (grad w) w + sqrt(2/3) eta

w is the drift and eta the noise. That is Radau's rule, of third order without noise and of weak second order with it.
A particle with inertia relaxes exactly toward the drift that is linear in time through those two values.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...fields.graph import TIME, ZERO, Node, substitute, variable
from ...fields.loop import OUTPUT, Loop, Row, setting, stored
from ...fields.native import Native
from ...fields.program import compile_loop
from ...sampling.first_passage import bridge_depth
from ..parameters import SPREAD, STRETCH, TURN
from . import lanes as at

_HERE, _AHEAD = 0, OUTPUT
STAGE = 2 / 3
_STAGE_NOISE = math.sqrt(STAGE)
_TINY = 1e-300
_SHORT = 1e-4  # of the relaxation time, below which a series keeps its digits
Vector = list[Any]


class Motion(NamedTuple):
    """`push` is the drift besides the fluid's, as formulas of the rows that fields read."""

    dimension: int
    diffusivity: float
    relaxation_time: float
    push: Sequence[Any]


class _Column:
    """The rows of one block."""

    def __init__(self, motion: Motion, block: int) -> None:
        self._motion = motion
        self._block = block

    def number(self, row: int) -> Any:
        return stored(self._block, row)

    def vector(self, row: int) -> Vector:
        return [self.number(row + axis) for axis in range(self._motion.dimension)]

    @property
    def slopes(self) -> list[Vector]:
        """Of the fluid's velocity, along each axis."""
        return [self.vector(at.GRADIENT + 3 * axis) for axis in range(self._motion.dimension)]

    def along(self, direction: Vector) -> Vector:
        return _sum(*zip(direction, self.slopes, strict=True))

    @property
    def drift(self) -> Vector:
        """The velocity that a path would have without inertia."""
        rows: dict[Node, Any] = {variable(row): self.number(row) for row in range(at.INPUT_ROWS)}
        push = substitute([ZERO + row for row in self._motion.push], rows | {TIME: self.number(at.TIME)})
        return _sum((setting(at.DIRECTION), self.vector(at.FLUID)), (1, push))


def _sum(*terms: tuple[Any, Vector]) -> Vector:
    factors, vectors = zip(*terms, strict=True)
    return [sum(factor * row for factor, row in zip(factors, rows, strict=True)) for rows in zip(*vectors, strict=True)]


def _dot(first: Vector, second: Vector) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _rows(block: int, first: int, formulas: Vector) -> dict[Row, Node]:
    return {Row(block, row): ZERO + formula for row, formula in enumerate(formulas, first)}


def _usual_step(motion: Motion, here: _Column, drift: Vector, velocity: Vector) -> Any:
    """It is smooth in the position, so that paths through two like fields stay together."""
    inverses = [np.maximum(side * setting(at.PER_SIDE), setting(at.PER_STRIDE)) for side in here.vector(at.SIDES)]
    squares = [np.maximum(a * a, b * b) for a, b in zip(drift, velocity, strict=True)]
    slopes, change, variance = here.slopes, here.along(velocity), 2 * motion.diffusivity
    by_component = [_dot(list(row), list(row)) for row in zip(*slopes, strict=True)]
    strain = sum(_dot(row, list(column)) for row, column in zip(slopes, zip(*slopes, strict=True), strict=True))
    # Within the layer that diffusion mixes as fast as shear does, a path's own speed says nothing of its turning.
    speed = sum(squares) + variance * np.sqrt(sum(by_component)) + _TINY
    rate = _dot(squares, [inverse**2 for inverse in inverses]) + setting(at.SLOWEST) ** 2
    rate += _dot(change, change) / speed / TURN**2 + np.abs(strain) * (0.5 / STRETCH**2)
    if variance:
        shortest = inverses[0]
        for inverse in inverses[1:]:
            shortest = np.maximum(shortest, inverse)
        shearing = variance * _dot(by_component, [inverse**2 for inverse in inverses]) + _TINY
        rate += (variance / SPREAD**2 * shortest**2) ** 2 + np.exp(np.log(shearing) * (2 / 3))
    return 1 / np.sqrt(rate)


def _flight(tau: float, span: Any, velocity: Vector, drift: Vector, rate: Vector) -> tuple[Vector, Vector]:
    """The move and the velocity after `span`, while the drift changes at this `rate`."""
    move = _sum((span, drift), (span * span / 2, rate))
    if not tau:
        return move, _sum((1, drift), (span, rate))
    z = span / tau
    lag = -tau * np.expm1(-z)
    delay = np.where(z > _SHORT, tau * (span - lag), span * span * (0.5 - z / 6))
    slip = _sum((1, velocity), (-1, drift))
    return _sum((1, move), (lag, slip), (-delay, rate)), _sum((1, drift), (span - lag, rate), (1 - lag / tau, slip))


def compile_stage(motion: Motion) -> Native:
    """It chooses the step, gives the noise its size, and puts the stage in the block ahead."""
    here, tau = _Column(motion, _HERE), motion.relaxation_time
    drift = here.drift
    velocity = here.vector(at.VELOCITY) if tau else drift
    usual, age = _usual_step(motion, here, drift, velocity), here.number(at.AGE)
    # A first step has a random length, or else all paths from a point would sample the data at the same places.
    first = np.where(here.number(at.STEPS) == ZERO, usual * here.number(at.CHANCE), usual)
    dt = np.where(setting(at.RAMPS) == ZERO, first, np.minimum(usual, age))
    dt = np.minimum(dt * setting(at.SCALE), here.number(at.SPAN) - age)
    noise = _sum((np.sqrt(2 * motion.diffusivity * dt), here.vector(at.NOISE)))
    # The stage must see the velocity on the fluid's side of a wall that reflects.
    normal, before = here.vector(at.NORMAL), np.maximum(here.number(at.CLEARANCE), 0.0)
    depth = bridge_depth.py_func(before, before - _dot(noise, normal), motion.diffusivity * dt, here.number(at.LUCK))
    pushed = _sum((1, noise), (-depth, normal))
    rate = _sum((setting(at.DIRECTION), here.along(velocity)))
    move, later = _flight(tau, STAGE * dt, velocity, drift, rate)
    outputs = _rows(_HERE, at.DT, [dt]) | _rows(_HERE, at.USUAL, [usual])
    outputs |= _rows(_HERE, at.DRIFT, drift) | _rows(_HERE, at.NOISE, noise)
    outputs |= _rows(_AHEAD, at.POSITION, _sum((1, here.vector(at.POSITION)), (1, move), (_STAGE_NOISE, pushed)))
    outputs |= _rows(_AHEAD, at.VELOCITY, later) | _rows(_AHEAD, at.NOISE, pushed)
    return compile_loop(Loop(outputs, {}, {}, tuple(drift)))


def compile_end(motion: Motion) -> Native:
    """From the velocity at the stage. The block ahead gets the position and the velocity after the step."""
    here, ahead = _Column(motion, _HERE), _Column(motion, _AHEAD)
    dt, drift, later = here.number(at.DT), here.vector(at.DRIFT), ahead.drift
    # The stage has too much of the noise for the slope, and just enough for the curvature.
    excess = (_STAGE_NOISE - STAGE) * setting(at.DIRECTION)
    change = _sum((1, later), (-1, drift), (-excess, here.along(ahead.vector(at.NOISE))))
    rate = _sum((1 / (STAGE * dt + _TINY), change))
    move, velocity = _flight(motion.relaxation_time, dt, here.vector(at.VELOCITY), drift, rate)
    end = _sum((1, here.vector(at.POSITION)), (1, move), (1, here.vector(at.NOISE)))
    return compile_loop(
        Loop(_rows(_AHEAD, at.POSITION, end) | _rows(_AHEAD, at.VELOCITY, velocity), {}, {}, tuple(later))
    )
