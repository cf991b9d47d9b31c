"""Developed profiles to a tolerance: the mesh is refined, and a table covers the speeds that the inlet takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from bbmc_framework import InputError

from .duct import CONVERGED, Duct
from .elements import Elements
from .friction import Friction, refusal
from .meshing import meshed
from .outline import Outline

T = TypeVar("T")

_TOLERANCE = 1e-4  # for the mesh and for the table: a tenth of the tightest bars that a run reaches in minutes
_SAFETY = 2.0  # on the change from halving the cells, which is the whole error if that is of first order
_MOST_CELLS = 8000  # the check, on four times as many, then takes about a second for each factorisation
_MOST_ROUNDS = 16  # each halves the cells in a boundary layer, so they reach 1e-5 of the opening
_MARKED = 0.8  # the share of the error that the halved edges hold, as in Doerfler's marking
_PANEL = np.log(100)  # the widest panel of the table; its five speeds cannot straddle a law's whole transition
_NARROWEST_PANEL = np.log(1.1)  # a kink in a law would be refined without end
_WIDEST_RANGE = 1e24  # of the speeds in a table, for a flow that decays to nothing
_HEADROOM = 2.0  # on the speeds that were sampled, since a peak may lie between two instants
_INSTANTS = np.append(0, np.geomspace(1e-8, 1e10, 36_000))  # viscous times, 0.1 % apart
_LAW_STRIDE = 40  # laws are sampled at many points too, and so at instants 5 % apart


@dataclass(frozen=True)
class Profiles:
    """Shapes at rising `log_speeds`, of which each three from an even one are joined by a parabola.

    The `error` is the mean over the area of a shape's absolute error.
    """

    mesh: Elements
    log_speeds: np.ndarray
    shapes: np.ndarray
    error: float

    @classmethod
    def fixed(cls, mesh: Elements, shape: np.ndarray, error: float) -> "Profiles":
        return cls(mesh, np.zeros(1), shape[None], error)


def plug(outlines: Sequence[Outline]) -> Profiles:
    mesh = meshed(outlines)
    return Profiles.fixed(mesh, np.ones(len(mesh.node_points)), 0.0)


def developed(
    outlines: Sequence[Outline], friction: Friction, speed_at: Callable[[np.ndarray], np.ndarray]
) -> Profiles:
    """`speed_at` gives the mean speeds that the inlet has at some times."""
    radius = min(outline.radius for outline in outlines)
    times = friction.start + _INSTANTS * radius**2 / friction.fluid.nu
    typical = friction.fluid.nu / radius
    taken = np.array([typical]) if friction.is_newtonian else _while_defined(speed_at, times)
    taken = taken[np.isfinite(taken) & (taken != 0)]
    speeds = _spanning(taken if len(taken) else np.array([typical]))

    def duct_on(mesh: Elements, time: float = friction.start) -> Duct:
        return Duct(mesh, outlines, friction, time)

    pair = _converged(meshed(outlines), duct_on, speeds)
    duct = pair.duct
    error = pair.error
    for time in _times_of_change(duct, times[::_LAW_STRIDE], speeds[-1]):
        change = _largest_change(duct_on(duct.mesh, time), speeds, pair.shapes)
        error = max(error, pair.error + _tolerated(change, "the viscosity, a drag or a slip length changes it in time"))
    if (taken * speeds[-1] < 0).any():
        error += _tolerated(_largest_change(duct, -speeds, pair.shapes), "a drag depends on the flow's direction")
    if len(speeds) > 1:
        log_speeds, shapes, table_error = _table(duct, speeds, pair.shapes[0])
        if np.ptp(shapes, axis=0).max() > _TOLERANCE / 10:
            return Profiles(duct.mesh, log_speeds, shapes, error + table_error)
    return Profiles.fixed(pair.finer, pair.finer_shapes[-1], error)


def _while_defined(function: Callable[[np.ndarray], T], times: np.ndarray) -> T:
    """A function of the earliest times that it accepts. A user's interpolant may raise beyond the end of its data."""
    accepted = 1
    refused = len(times) + 1
    count = len(times)
    while refused - accepted > 1:
        try:
            function(times[:count])
            accepted = count
        except InputError:
            raise
        except (ValueError, LookupError, ArithmeticError):
            refused = count
        count = (accepted + refused) // 2
    return function(times[:accepted])


def _spanning(taken: np.ndarray) -> np.ndarray:
    """The one speed that is taken, or else speeds from the slowest to the fastest, with the sign of the fastest."""
    fastest = taken[np.abs(taken).argmax()]
    slowest = max(np.abs(taken).min(), abs(fastest) / _WIDEST_RANGE)
    if slowest == abs(fastest):
        return np.array([fastest])
    speeds = [slowest / _HEADROOM, np.median(np.abs(taken)).clip(min=slowest), abs(fastest) * _HEADROOM]
    return np.copysign(speeds, fastest)


@dataclass(frozen=True)
class _Pair:
    """The shapes at some speeds on a mesh, and on that mesh with every edge halved."""

    duct: Duct
    shapes: list[np.ndarray]
    finer: Elements
    finer_shapes: list[np.ndarray]
    error: float


def _converged(mesh: Elements, duct_on: Callable[[Elements], Duct], speeds: np.ndarray) -> _Pair:
    guesses: Sequence[np.ndarray | None] = [None] * len(speeds)
    for _ in range(_MOST_ROUNDS):
        pair = _solved_twice(duct_on(mesh), duct_on, speeds, guesses)
        if pair.error <= _TOLERANCE or len(mesh.cells) > _MOST_CELLS:
            break
        refined, parents = mesh.split(_worst_edges(pair))
        guesses = [mesh.prolonged(shape, refined, parents) for shape in pair.shapes]
        mesh = refined
    return pair


def _solved_twice(
    duct: Duct, duct_on: Callable[[Elements], Duct], speeds: np.ndarray, guesses: Sequence[np.ndarray | None]
) -> _Pair:
    shapes = [duct.shape(speed, guess) for speed, guess in zip(speeds, guesses, strict=True)]
    finer, parents = duct.mesh.split(np.ones(len(duct.mesh.edges), bool))
    prolonged = [duct.mesh.prolonged(shape, finer, parents) for shape in shapes]
    finer_duct = duct_on(finer)
    finer_shapes = [finer_duct.shape(speed, guess) for speed, guess in zip(speeds, prolonged, strict=True)]
    change = max(finer.mean_size(fine - coarse) for fine, coarse in zip(finer_shapes, prolonged, strict=True))
    return _Pair(duct, shapes, finer, finer_shapes, _SAFETY * change + CONVERGED)


def _worst_edges(pair: _Pair) -> np.ndarray:
    """The edges along which the finer shapes are least like parabolas. In a boundary layer they are those across it."""
    mesh = pair.duct.mesh
    start, end, middle = mesh.nodes_of(mesh.edges).T
    first_quarter = pair.finer.nodes_of(np.column_stack([start, middle]))[:, 2]
    last_quarter = pair.finer.nodes_of(np.column_stack([middle, end]))[:, 2]
    along = np.array(pair.finer_shapes)[:, [start, first_quarter, middle, last_quarter, end]]
    misfit = np.abs(np.diff(along, 3, axis=1)).max(axis=(0, 1))
    areas = np.bincount(mesh.cell_nodes.ravel(), mesh.areas.repeat(mesh.cell_nodes.shape[1]))[middle]
    errors = misfit * areas
    falling = np.sort(errors)[::-1]
    return np.asarray(errors >= falling[np.searchsorted(falling.cumsum(), _MARKED * falling.sum())])


def _times_of_change(duct: Duct, times: np.ndarray, speed: float) -> list[float]:
    """The times at which a law that changes is at its least and at its greatest."""
    extremes: set[float] = set()
    fingerprints = _while_defined(lambda instants: duct.fingerprints(instants, speed), times)
    for values in fingerprints:
        is_known = np.isfinite(values)
        if is_known.any() and np.ptp(known := values[is_known]) > 0:
            extremes.update(times[: len(values)][is_known][[known.argmin(), known.argmax()]])
    return sorted(extremes)


def _largest_change(duct: Duct, speeds: np.ndarray, shapes: list[np.ndarray]) -> float:
    return max(
        duct.mesh.mean_size(duct.shape(speed, shape) - shape) for speed, shape in zip(speeds, shapes, strict=True)
    )


def _tolerated(change: float, reason: str) -> float:
    if change > _TOLERANCE:
        raise refusal(reason)
    return change


def _table(duct: Duct, speeds: np.ndarray, slowest_shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Log speeds, their shapes, and the error of joining them. Panels are halved until a parabola fits them."""
    low, high = np.log(np.abs(speeds[[0, -1]]))
    shapes = {low: slowest_shape}

    def solve(log_speed: float, guess: np.ndarray) -> np.ndarray:
        shapes[log_speed] = duct.shape(np.copysign(np.exp(log_speed), speeds[-1]), guess)
        return shapes[log_speed]

    def panel_error(start: float, end: float) -> float:
        middle = (start + end) / 2
        misfit = 0.0
        for near, far in ((start, end), (end, start)):
            parabola = (3 * shapes[near] + 6 * shapes[middle] - shapes[far]) / 8
            misfit = max(misfit, duct.mesh.mean_size(solve((near + middle) / 2, parabola) - parabola))
        # The halves are kept, whose error is an eighth of the misfit, or a quarter at a kink.
        if misfit / 4 <= _TOLERANCE / 2 or end - start < _NARROWEST_PANEL:
            return misfit / 4
        return max(panel_error(start, middle), panel_error(middle, end))

    error = 0.0
    for start, end in pairwise(np.linspace(low, high, int(np.ceil((high - low) / _PANEL)) + 1)):
        solve(end, solve((start + end) / 2, shapes[start]))
        error = max(error, panel_error(start, end))
    log_speeds = sorted(shapes)
    return np.array(log_speeds), np.array([shapes[log_speed] for log_speed in log_speeds]), error
