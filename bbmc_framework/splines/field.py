"""Fitted layers as functions of position and time."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..algebra.quads import CHANNELS, NOTHING, PRESSURE, plus, quad
from ..errors import InputError, unknown
from ..fields.graph import Node, ordered
from ..fields.kernel import kernel
from ..model.flow import Flow
from ..model.frame import Frame
from .space import Space, field_at

PREFIX = "field_"
BY_PATHS = "scalars_by_paths"  # the names of those that have no field
STATES = "states/"  # after the prefix, and before the patch of a lumped opening


@kernel(outputs=7)
def _sample(
    x: float, y: float, z: float, t: float,
    box: Any, bins: Any, cells: Any, lookup: Any, pieces: Any, planes: Any, nodes: Any, times: Any, tables: Any,
    bounds: Any,
) -> Any:  # fmt: skip
    """The four channels and the gradient of the last, linear in time and constant beyond the first and last."""
    space, early = Space(box, bins, cells, lookup, pieces, planes, nodes), 0
    while early + 1 < len(times) and times[early + 1] <= t:
        early += 1
    share = (t - times[early]) / (times[early + 1] - times[early]) if early + 1 < len(times) and t > times[0] else 0.0
    value = slope = NOTHING
    for later in range(1 + (share > 0)):
        here, dx, dy, dz = field_at(space, tables[early + later], x, y, z)
        weight = share if later else 1 - share
        value, slope = (
            plus(value, weight, here),
            plus(slope, weight, quad(dx[PRESSURE], dy[PRESSURE], dz[PRESSURE], 0.0)),
        )
    return value[0], value[1], value[2], value[3], slope[0], slope[1], slope[2]


def sample(space: Space, times: np.ndarray, tables: np.ndarray, x: Any, t: Any, bounds: Any = None) -> Any:
    """`bounds` are only for `sampled_spans`."""
    bounds = space.box[:, :2].T if bounds is None else bounds
    zero = x[0] * 0.0  # rows, not constants, so that one compiled loop serves every case
    return _sample(*[*x, zero, zero][:3], zero + t, **space._asdict(), times=times, tables=tables, bounds=bounds)


def sampled_spans(formulas: Sequence[Node]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds, of shape (2, dimension), and the times of each solved field that these formulas read."""
    routines = [each.payload for each in ordered(formulas) if each.op == "call"]
    tables = [each.tables for each in routines if getattr(each, "kernel", None) is _sample]
    return [(bounds, times) for *_, times, _, bounds in tables]


def in_user_frame(space: Space, frame: Frame, table: np.ndarray, x: np.ndarray, is_vector: bool) -> np.ndarray:
    """`Space.at` for the user's points, with the user's slopes and components."""
    values = space.at(table, frame.to_cells(x))
    if frame.is_turned:
        values[:, 1:] = frame.to_user(values[:, 1:].swapaxes(0, 1)).swapaxes(0, 1)
    return frame.to_user(values.T).T if is_vector else values


def field_arrays(
    flow: Flow, frame: Frame, space: Space, times: np.ndarray, snapshots: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """All that a `SolvedField` is made from, as plain arrays."""
    arrays = space._asdict() | {"times": times, "tables": np.stack(snapshots, axis=1)}
    arrays |= {"scalars": np.array(list(flow.scalars), str), "rho": np.array([flow.rho] * (flow.pressure == "solve"))}
    if frame.axes is not None:
        arrays |= {"axes": frame.axes, "bounds": np.array(flow.domain.bounds, float)}
    return {PREFIX + name: values for name, values in arrays.items()}


class SolvedField:
    """The mean of a layered run's finest replicas. Its methods are fields `f(x, t)`, with `x` of shape (dimension, n).

    It carries no error bars, and outside the fluid its values mean nothing. A transient field is
    interpolated linearly between the snapshots at `times`.
    """

    def __init__(
        self, arrays: Mapping[str, np.ndarray], _solve_by_layers: "Callable[[], SolvedField] | None" = None
    ) -> None:
        if PREFIX + "tables" not in arrays:
            raise InputError('this result holds no field; only the methods "layered" and "auto" give one')
        stored = [name for name in Space._fields if PREFIX + name in arrays]  # format 1 has no nodes
        self._space = Space(**{name: np.array(arrays[PREFIX + name], order="C") for name in stored})
        self.times, self._tables = (np.array(arrays[PREFIX + name], float, order="C") for name in ("times", "tables"))
        self._scalars, self._rho = arrays[PREFIX + "scalars"].tolist(), next(iter(arrays[PREFIX + "rho"]), None)
        self._by_paths = np.asarray(arrays.get(BY_PATHS, [])).tolist()
        self._by_layers = cache(_solve_by_layers) if _solve_by_layers else None
        self._frame = Frame(arrays.get(PREFIX + "axes"))
        self._bounds = np.array(arrays.get(PREFIX + "bounds", self._space.box[:, :2].T), float)
        turn = b"" if self._frame.axes is None else self._frame.axes.tobytes()
        self._digest = hashlib.sha256(self._tables.tobytes() + self._space.box.tobytes() + turn).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_layers": None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SolvedField) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<SolvedField {self._digest[:12]}>"

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._bounds[0], self._bounds[1]

    def velocity(self, x: Any, t: Any = np.inf) -> Any:
        return list(self._frame.to_user(self._at(0, x, t)[: self._space.dimension]))

    def pressure(self, x: Any, t: Any = np.inf) -> Any:
        return self._at(0, x, t)[PRESSURE] * self._density()

    def pressure_gradient(self, x: Any, t: Any = np.inf) -> Any:
        slopes = self._frame.to_user(self._at(0, x, t)[CHANNELS : CHANNELS + self._space.dimension])
        return [each * self._density() for each in slopes]

    def scalar(self, name: str, x: Any, t: Any = np.inf) -> Any:
        """If `auto` gave it to whole paths, the first call runs the scene again, with layers."""
        if name in self._by_paths and self._by_layers:
            return self._by_layers().scalar(name, x, t)
        if name in self._by_paths:
            raise InputError(
                f"whole paths carried the scalar {name}, so it has no field. Ask for it at probes, "
                'or give it method = "layers"'
            )
        if name not in self._scalars:
            raise unknown("scalar", name, self._scalars)
        return self._at(1 + self._scalars.index(name), x, t)[0]

    def _density(self) -> float:
        if self._rho is None:
            raise InputError("this run did not solve for the pressure")
        return float(self._rho)

    def _divergence(self, x: np.ndarray) -> float:
        """At the last time, relative to the whole gradient."""
        slopes = self._space.at(self._tables[0, -1], self._frame.to_cells(x))[:, 1:, :PRESSURE]
        gradient, speed = np.linalg.norm(slopes, axis=(1, 2)).mean(), np.abs(self._tables[0, -1, :, :PRESSURE]).mean()
        return float(np.abs(np.trace(slopes, axis1=1, axis2=2)).mean() / (gradient + speed / np.ptp(x) + 1e-300))

    def _at(self, quantity: int, x: Any, t: Any) -> Any:
        x = np.asarray(x, float) if isinstance(x, list | tuple) else x
        if len(x) != self._space.dimension:
            raise InputError(f"the field is {self._space.dimension}D, but the points have {len(x)} rows of coordinates")
        return sample(self._space, self.times, self._tables[quantity], self._frame.to_cells(x), t, self._bounds)
