"""A result as flat, named columns."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..keys import split_statistic
from ..record import Estimate, Record

AXES = "xyz"
_SINGULAR = {
    "scalars": "scalar",
    "sensitivities": "sensitivity",
    "contributions": "contribution",
    "forces": "force",
    "torques": "torque",
    "flow_rates": "flow_rate",
    "fluxes": "flux",
    "pressures": "mean_pressure",
    "mean_shears": "mean_shear",
    "mean_scalars": "mean_scalar",
}
ENDINGS = ("", "_stderr", "_error")


def unused(name: str, taken: set[str]) -> str:
    """With a number, if one of its three columns would overwrite another's, as those of `lid_error` and `lid` do."""
    free = next(
        each
        for each in (f"{name}~{number}" if number > 1 else name for number in itertools.count(1))
        if taken.isdisjoint(each + ending for ending in ENDINGS)
    )
    taken.update(free + ending for ending in ENDINGS)
    return free


def label(key: str) -> str:
    """A user's name never comes first, so no label can start a spreadsheet formula."""
    group, *names = key.split("/")
    first, *rest = group.replace("_sens", "/sens").split("/")
    return "_".join([*(_SINGULAR.get(word, word) for word in (*split_statistic(first), *rest) if word), *names])


def scalar_estimates(estimates: dict[str, Estimate]) -> Iterator[tuple[str, str, Estimate]]:
    """The key, the column name and the estimate of each component of each quantity."""
    taken: set[str] = set()
    for key, estimate in estimates.items():
        for index in np.ndindex(estimate.value.shape[1:]):
            suffix = "".join(AXES[axis] for axis in index)
            part = Estimate(*(values[(slice(None), *index)] for values in estimate))
            yield key, unused(f"{label(key)}_{suffix}" if suffix else label(key), taken), part


def estimate_columns(estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
    table: dict[str, np.ndarray] = {}
    for _, name, estimate in scalar_estimates(estimates):
        table |= {name: estimate.value, f"{name}_stderr": estimate.stderr, f"{name}_error": estimate.error}
    return table


def columns(result: Record) -> dict[str, np.ndarray]:
    table = dict(zip(AXES, result.positions.T, strict=False)) | {"time": result.times, "samples": result.samples}
    table |= estimate_columns(result.estimates)
    if result.exact is not None:
        table |= {f"exact_{axis}": values for axis, values in zip(AXES, result.exact.T, strict=False)}
    return table


def show_time(time: float) -> str:
    return "steady" if np.isinf(time) else f"{time:.6g}"
