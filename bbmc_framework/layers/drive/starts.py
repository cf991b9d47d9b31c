"""The fields that an iteration begins from."""

import numpy as np

from ...algebra.quads import CHANNELS
from ...splines.space import Space
from ...splines.transfer import prolongation
from ..balance.equations import Iterate
from ..scheme.discretisation import Discretisation
from ..scheme.fit import Fit
from ..scheme.setting import Setting
from ..scheme.systems import Sparsity


def initial_fields(setting: Setting) -> np.ndarray:
    on, time = setting.on, setting.flow.initial_time
    if all(data.initial.is_zero for data in setting.quantities):
        return np.zeros((len(setting.quantities), on.size, CHANNELS))
    fit = _plain_fit(on)
    return np.array([data.fitted_initial(fit, time) for data in setting.quantities])


def transferred(on: Discretisation, space: Space, fields: np.ndarray) -> np.ndarray:
    """`fields` of another `space`. A small cell's polynomial must not be continued over a large one."""
    points = on.layout.points
    if (on.space.sizes(on.layout.piece) < 1.5 * space.sizes(space.piece_at(points.x))).all():
        matrix = prolongation(space, on.layout)
        return np.array([matrix @ table for table in fields])
    fit = _plain_fit(on)
    return np.array(
        [fit.of(*(space.at(table, rule.x)[:, 0].T for rule in (on.fluid, on.boundary))) for table in fields]
    )


def iterate_of(setting: Setting, fields: np.ndarray, states: np.ndarray | None = None) -> Iterate:
    """Each lumped opening has the mean pressure of the `fields` on it."""
    if setting.laws is None:
        return Iterate(fields, np.zeros(0), np.zeros(0))
    pressures = setting.laws.measured(fields[0], setting.on.wall.area)[0]
    return Iterate(fields, pressures, setting.laws.initial_states if states is None else states)


def _plain_fit(on: Discretisation) -> Fit:
    return Fit(Sparsity(on), np.zeros(len(on.wall.area), bool), 0.0, 0.0, np.ones(on.grid.most_halvings + 1))
