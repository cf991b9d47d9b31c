"""A result as labelled arrays, for pandas, xarray and NetCDF."""

from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ..record import Estimate, Record
from .columns import AXES, columns

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
_COMPONENT_AXES = ("component", "direction")


def optional(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"this needs {module}, which comes with the extra `{extra}` of bbmc") from None


def data_frame(result: Record) -> Any:
    return optional("pandas", "data").DataFrame(columns(result))


def dataset(result: Record) -> Any:
    data = optional("xarray", "data").Dataset(variables(result), attrs={"title": result.title})
    return data.set_coords("position")


def variables(result: Record) -> Variables:
    """Each variable with the names of its dimensions. Named members of a group share one dimension."""
    times = result.instants

    def by_time(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(times), len(values) // len(times), *values.shape[1:])

    axes = np.array(list(AXES[: result.dimension]))
    found: Variables = {
        "time": (("time",), times),
        "component": (("component",), axes),
        "position": (("point", "component"), by_time(result.positions)[0]),
        "inside": (("point",), by_time(result.inside)[0]),
        "samples": (("time", "point"), by_time(result.samples)),
    }
    if result.exact is not None:
        found["exact"] = (("time", "point", "component"), by_time(result.exact))
    found |= _grouped({key: each.map(by_time) for key, each in result.estimates.items()}, ("time", "point"))
    found |= _grouped(result.totals, ("time",))
    if any("direction" in dimensions for dimensions, _ in found.values()):
        found["direction"] = (("direction",), axes)
    return found


def _grouped(estimates: dict[str, Estimate], leading: tuple[str, ...]) -> Variables:
    groups: dict[str, dict[str, Estimate]] = {}
    for key, estimate in estimates.items():
        group, _, name = key.partition("/")
        groups.setdefault(group, {})[name] = estimate
    found: Variables = {}
    for group, members in groups.items():
        first = next(iter(members.values()))
        dimensions = (*leading, *_COMPONENT_AXES[: first.value.ndim - len(leading)])
        if "" not in members:
            dimensions = (f"{group}_name", *dimensions)
            found[dimensions[0]] = (dimensions[:1], np.array(list(members)))
            first = Estimate(*(np.stack(parts) for parts in zip(*members.values(), strict=True)))
        for suffix, values in zip(("", "_stderr", "_error"), first, strict=True):
            found[group + suffix] = (dimensions, values)
    return found
