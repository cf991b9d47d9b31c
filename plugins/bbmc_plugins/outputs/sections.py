"""Totals through plane cuts of the fluid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bbmc_framework import Domain, Flow, InputError, Snapshot, Total

_CELLS = {2: 1500, 3: 96}  # along each side of a cut
_SUBCELLS = 6  # along each side of a cell on its rim
_ZOOMS = 8


class _Cut(NamedTuple):
    x: np.ndarray
    area: np.ndarray
    normal: np.ndarray


@dataclass(frozen=True)
class Sections(Total):
    """For each name, a `center` and a `normal`: the flow rate, mean pressure and flow-weighted scalars there."""

    planes: Mapping[str, Mapping[str, Sequence[float]]]

    def placed(self, flow: Flow) -> Total:
        cuts = {}
        for name, plane in self.planes.items():
            if set(plane) != {"center", "normal"} or any(
                np.shape(each) != (flow.dimension,) for each in plane.values()
            ):
                raise InputError(
                    f"{name} needs a center and a normal, each of {flow.dimension} numbers, and nothing else"
                )
            if flow.dimension == 1 or not flow.domain.bounded or not np.any(plane["normal"]):
                raise InputError(f"{name} needs a bounded 2D or 3D domain, and a normal that is not zero")
            if name in flow.domain.patches:
                raise InputError(f"{name!r} is also the name of a patch")
            normal = np.divide(plane["normal"], np.linalg.norm(plane["normal"]))
            # A plane on an end of the fluid stands for one just inside.
            centres = np.add(plane["center"], np.outer([0, 1, -1], 1e-5 * flow.domain.length * normal))
            depths = np.asarray(flow.domain.signed_distance(centres.T))
            if not depths.min() < 0:
                raise InputError(f"the center of {name} misses the fluid, by about {depths[0]:.3g}")
            cuts[name] = _cut(
                flow.domain, centres[0 if depths[0] < -1e-5 * flow.domain.length else depths.argmin()], normal
            )
        return _PlacedSections(cuts)

    def measure(self, snapshot: Snapshot) -> Any:
        return self.placed(snapshot.flow).measure(snapshot)


@dataclass(frozen=True)
class _PlacedSections(Total):
    cuts: dict[str, _Cut]

    def measure(self, snapshot: Snapshot) -> Any:
        found = {}
        for name, (x, area, normal) in self.cuts.items():
            flux = normal @ snapshot.velocity(x) * area
            found["flow_rates", name] = flux.sum()
            if snapshot.has_pressure:
                found["pressures", name] = snapshot.pressure(x) @ area / area.sum()
            weights = flux if flux.sum() else area
            for scalar in snapshot.flow.scalars:
                found["mean_scalars", f"{scalar}/{name}"] = snapshot.scalar(scalar, x) @ weights / weights.sum()
        return found


def _cut(domain: Domain, centre: np.ndarray, normal: np.ndarray) -> _Cut:
    """A lattice in the plane, whose window shrinks or grows until the connected fluid fills it."""
    axes = np.linalg.qr(np.column_stack([normal, *np.eye(len(normal))[np.argsort(np.abs(normal))[:-1]]]))[0][:, 1:]
    window, count = np.outer([-1.001, 1.003], [domain.length] * len(axes.T)), _CELLS[len(normal)]
    for zoom in range(_ZOOMS):
        size = (window[1] - window[0]) / count
        seed = np.floor(-window[0] / size).astype(int).clip(0, count - 1)
        local = (np.indices([count] * len(size)).reshape(len(size), -1) - seed[:, None]) * size[:, None]
        x = centre[:, None] + axes @ local
        depth = np.asarray(domain.signed_distance(x))
        is_own = _connected(domain, x, depth < 0, np.ravel_multi_index(tuple(seed), [count] * len(size)), count)
        low, high = local[:, is_own].min(axis=1), local[:, is_own].max(axis=1)
        is_cut_off = (low <= local.min(axis=1)).any() or (high >= local.max(axis=1)).any()
        if zoom == _ZOOMS - 1 or (not is_cut_off and (high - low > 0.7 * count * size).all()):
            break
        window = np.array([low, high]) + np.outer([-1, 1], (count / 2 if is_cut_off else 2.3) * size)
    return _with_rim(domain, x, depth, is_own.reshape([count] * len(size)), axes * size, normal)


def _connected(domain: Domain, x: np.ndarray, is_fluid: np.ndarray, seed: Any, count: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = np.arange(len(is_fluid)).reshape([count] * (len(x) - 1))
    pairs = [[np.delete(index, end, axis).ravel() for end in (-1, 0)] for axis in range(index.ndim)]
    a, b = (links := np.hstack(pairs))[:, is_fluid[links].all(axis=0)]
    is_open = np.asarray(domain.first_hit(x[:, a], x[:, b] - x[:, a])) > 1 if len(a) else np.zeros(0, bool)
    part = connected_components(
        coo_array((np.ones(is_open.sum()), (a[is_open], b[is_open])), (index.size,) * 2), False
    )[1]
    return np.asarray(part == part[seed])


def _with_rim(
    domain: Domain, x: np.ndarray, depth: np.ndarray, is_own: np.ndarray, steps: np.ndarray, normal: np.ndarray
) -> _Cut:
    """A cell on the rim counts by the share of its subcells that lie in the fluid, at their centre."""
    from scipy.ndimage import binary_dilation, binary_erosion

    around = np.ones([3] * is_own.ndim, bool)
    is_whole, is_near = binary_erosion(is_own, around).ravel(), binary_dilation(is_own, around).ravel()
    is_rim = is_near & ~is_whole & (is_own.ravel() | (depth >= 0))
    subcells = (np.indices([_SUBCELLS] * is_own.ndim).reshape(is_own.ndim, -1) + 0.5) / _SUBCELLS - 0.5
    if is_own.ndim == 2:  # staggered, so that a straight rim meets each at another depth
        subcells += subcells[::-1] / _SUBCELLS
    points = x[:, is_rim, None] + (steps @ subcells)[:, None]
    is_in = np.reshape(domain.signed_distance(points.reshape(len(x), -1)), points.shape[1:]) < 0
    counts = is_in.sum(axis=1)
    centres = (points * is_in).sum(axis=2)[:, counts > 0] / counts[counts > 0]
    shares = np.append(np.ones(is_whole.sum()), counts[counts > 0] / is_in.shape[1])
    return _Cut(np.hstack([x[:, is_whole], centres]), shares * np.linalg.norm(steps, axis=0).prod(), normal)
