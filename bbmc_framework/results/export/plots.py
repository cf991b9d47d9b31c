"""A result as profiles or as slices."""

from typing import Any

import numpy as np

from ..keys import group_of, is_statistic
from ..outline import middle_slice
from ..record import Record
from .canvas import as_label, draw_geometry, draw_points, new_figure
from .carried_plots import carried_panels
from .columns import AXES, scalar_estimates, show_time
from .origin_plots import colour_of, origin_panels
from .table import bar_meaning, bar_of
from .view_plots import view_panels

_MOST_CURVES, _MOST_PANELS, _MOST_SLICE_TIMES = 10, 12, 4


def figure(result: Record) -> Any:
    draw = _slices if result.shape and len(result.shape) > 1 else _profiles
    fig = draw(result) if len(result.times) else _totals(result)
    fig.supxlabel(bar_meaning(result), fontsize="small")
    return fig


def _totals(result: Record) -> Any:
    totals = {key: each for key, each in result.totals.items() if not is_statistic(key)}
    panels, times = list(scalar_estimates(totals))[:_MOST_PANELS], result.instants
    if (carried := carried_panels(result)) and len(times) == 1:  # single points would say less than the table
        panels = []
    fig, add_panel = new_figure(max(len(panels) + len(carried), 1), result.title, views=view_panels(result))
    for draw in carried:
        draw(add_panel)
    for _, name, estimate in panels:
        axes = add_panel(xlabel="time", ylabel=as_label(name))
        axes.errorbar(
            times if np.isfinite(times[-1]) else ["steady"],
            estimate.value,
            bar_of(result, estimate),
            fmt="o",
            capsize=2,
        )
    return fig


def _abscissa(points: np.ndarray) -> tuple[np.ndarray, str]:
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0)
    if len(varying) == 1:
        return points[:, varying[0]], AXES[varying[0]]
    if len(points) > 2 and np.linalg.matrix_rank(points - points[0], rtol=1e-6) == 1:
        return np.linalg.norm(points - points[0], axis=1), "distance along the line"
    return np.arange(1, len(points) + 1), "probe"


def _profiles(result: Record) -> Any:
    times = np.unique(result.times)
    index = np.arange(len(result.times)).reshape(len(times), -1)
    points = result.positions[index[0]]
    if len(times) > len(points):
        along, name, curves = times, "time", index.T
        labels = ["at (" + ", ".join(f"{value:.4g}" for value in point) + ")" for point in points]
    else:
        (along, name), curves = _abscissa(points), index
        labels = [show_time(time) if np.isinf(time) else f"t = {show_time(time)}" for time in times]
    order = np.argsort(along)
    panels = [each for each in scalar_estimates(result.estimates) if group_of(each[0]) != "contributions"][
        :_MOST_PANELS
    ]
    origins, shares = (
        origin_panels(result) + carried_panels(result),
        range(result.dimension if result.contributions else 0),
    )
    views = view_panels(result)
    wall = result._geometry.get("wall") if result.dimension > 1 and not (origins or views) else None
    fig, add_panel = new_figure(
        len(panels) + len(shares) + len(origins) + (wall is not None), result.title, views=views
    )
    for component, (key, quantity, estimate) in enumerate(panels):
        axes, bar = add_panel(xlabel=name, ylabel=as_label(quantity)), bar_of(result, estimate)
        for curve in np.unique(np.linspace(0, len(curves) - 1, _MOST_CURVES).round().astype(int)):
            rows = curves[curve][order]
            drawn = axes.errorbar(along[order], estimate.value[rows], bar[rows], fmt="o", ms=3, capsize=2)
            drawn.set_label(labels[curve])
            if key == "velocity" and result.exact is not None:
                style = "-" if len(rows) > 7 and name != "probe" else "x"
                exact = result.exact[rows, component]
                axes.plot(along[order], exact, style, color="k", lw=0.8, label=None if curve else "exact")
        if name == "probe":
            axes.xaxis.get_major_locator().set_params(integer=True)
        if component == 0:
            axes.legend(fontsize="small")
    for axis in shares:
        axes = add_panel(xlabel=name, ylabel=f"parts of velocity_{AXES[axis]}", title=labels[-1])
        _draw_parts(axes, result, along[order], curves[-1][order], axis)
    for draw in origins:
        draw(add_panel)
    if wall is not None:
        draw_points(draw_geometry(add_panel, wall), points, color="C3", s=12, zorder=3)
    return fig


def _draw_parts(axes: Any, result: Record, along: np.ndarray, rows: np.ndarray, axis: int) -> None:
    parts = sorted(result.contributions.items(), key=lambda item: -np.nanmax(np.abs(item[1].value)))
    for name, part in parts[:_MOST_CURVES]:
        if np.nan_to_num(part.value).any():
            axes.errorbar(
                along,
                part.value[rows, axis],
                bar_of(result, part)[rows, axis],
                fmt=".-",
                color=colour_of(result, name),
                capsize=2,
                label=" " + as_label(name),
            )
    axes.plot(along, result.velocity.value[rows, axis], "k.--", lw=0.8, label=" sum")
    axes.legend(fontsize="small")


def _slices(result: Record) -> Any:
    assert result.shape is not None
    times, shape = np.unique(result.times), result.shape
    index = np.arange(len(result.times)).reshape(len(times), *shape)
    lattice = result.positions[middle_slice(index[0], len(shape))]
    (across, up), names, basis = _plane(lattice)
    velocity = result.velocity
    fields = {"speed": np.linalg.norm(velocity.value, axis=1), "± on velocity": bar_of(result, velocity).max(axis=1)}
    fields |= {name: each.value for key, name, each in scalar_estimates(result.estimates) if _is_scalar(key)}
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_SLICE_TIMES).round().astype(int))
    views, carried = view_panels(result), carried_panels(result)
    extras = origin_panels(result) + carried
    wall = result._geometry.get("wall") if result.dimension == 3 and not (views or carried) else None
    aspect = np.ptp(up) / np.ptp(across)
    size, per_row = ((9.0, 0.9 + 7 * aspect), 1) if aspect < 0.3 else ((4.8, 1 + 3.2 * min(aspect, 1.5)), 3)
    fig, add_panel = new_figure(
        len(fields) * len(shown) + len(extras) + (wall is not None), result.title, per_row, size, views
    )
    for instant in shown:
        rows = middle_slice(index[instant], len(shape))
        for name, values in fields.items():
            when = f", t = {show_time(times[instant])}" if np.isfinite(times[instant]) else ""
            axes = add_panel(xlabel=names[0], ylabel=names[1], title=as_label(name) + when, aspect="equal")
            colours = "magma" if name.startswith("±") else "viridis" if name == "speed" else "coolwarm"
            fig.colorbar(
                axes.pcolormesh(across, up, _to_the_wall(values[rows], result), cmap=colours, shading="nearest"),
                shrink=0.85,
            )
            if name == "speed":
                _arrows(axes, across, up, velocity.value[rows] @ basis.T, np.nanmax(values[rows], initial=0))
            _draw_solid(axes, across, up, result._geometry.get("slice_distance"))
    for draw in extras:
        draw(add_panel)
    if wall is not None:
        last = middle_slice(index[-1], len(shape)).ravel()
        draw_points(draw_geometry(add_panel, wall), result.positions[last], c=fields["speed"][last], s=4, zorder=3)
    return fig


def _to_the_wall(values: np.ndarray, result: Record) -> np.ndarray:
    """Masked probes beside the fluid take a neighbour's colour. The solid is then drawn over them."""
    from scipy.ndimage import distance_transform_edt

    if "slice_distance" not in result._geometry or np.isnan(values).all():
        return values
    gap, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
    return np.where(gap < 1.5, values[tuple(nearest)], np.nan)


def _is_scalar(key: str) -> bool:
    return key == "pressure" or key.startswith("scalars/")


def _plane(lattice: np.ndarray) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Coordinates in the plane of a lattice, their names, and their unit vectors."""
    sides = np.array([lattice[-1, 0] - lattice[0, 0], lattice[0, -1] - lattice[0, 0]])
    varying = np.flatnonzero(np.abs(sides).max(axis=0) > 0)
    if len(varying) == 2:
        basis, names, origin = np.eye(sides.shape[1])[varying], [AXES[axis] for axis in varying], 0.0
    else:
        q, r = np.linalg.qr(sides.T)
        basis, names, origin = (q * np.sign(np.diag(r))).T, ["along u", "across u"], lattice[0, 0]
    return np.moveaxis((lattice - origin) @ basis.T, -1, 0), names, basis


def _arrows(axes: Any, across: np.ndarray, up: np.ndarray, flow: np.ndarray, fastest: float) -> None:
    """In-plane arrows, on the scale of the whole speed, so that noise does not look like a flow."""
    gap = max(np.ptp(across), np.ptp(up)) / 22
    pitch = [np.hypot(*(np.diff(each, axis=axis).mean() for each in (across, up))) for axis in (0, 1)]
    some = tuple(slice(int(gap / each / 2), None, max(round(gap / each), 1)) for each in pitch)
    if fastest > 0:
        arrows = across[some], up[some], flow[some][..., 0], flow[some][..., 1]
        axes.quiver(*arrows, color="w", angles="xy", scale_units="xy", scale=fastest / gap / 1.3, width=0.003)


def _draw_solid(axes: Any, across: np.ndarray, up: np.ndarray, distance: np.ndarray | None) -> None:
    axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
    if distance is not None and distance.max() > 1e-6:
        s, t = np.meshgrid(*(np.linspace(0, 1, count) for count in distance.shape), indexing="ij")
        raster = [c[0, 0] + s * (c[-1, 0] - c[0, 0]) + t * (c[0, -1] - c[0, 0]) for c in (across, up)]
        axes.contourf(*raster, distance, [1e-6, np.inf], colors="0.88")
        axes.contour(*raster, distance, [1e-6], colors="k", linewidths=1)
