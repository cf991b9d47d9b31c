"""From an iterate to a better one. Where the paths' loads vanish, nothing is added, so they alone define the end."""

from collections.abc import Callable

import numpy as np

from ...algebra.quads import PRESSURE
from ..scheme.opening_laws import conductance
from .equations import Equations, Iterate, Stage
from .jacobian import Jacobian
from .multigrid import Multigrid

_LEAK = 1e-12  # of an opening's conductance in a cell, so that a shut valve has a pressure


class Correction:
    """For implicit steps of the length 1 / `rate`. Runs that differ little may share it."""

    def __init__(self, equations: Equations, jacobian: Jacobian, rate: float) -> None:
        self.rate = rate
        self._tier = jacobian.tier
        multigrid = Multigrid(jacobian, rate)
        self._inverses = [multigrid.smoothed] if multigrid.is_exact else [multigrid.coarsely, multigrid.smoothed]
        if equations.setting.laws:
            self._find_responses(equations)

    def improved(self, equations: Equations, iterate: Iterate, stage: Stage) -> Iterate:
        """The long waves, with the lumped openings, and then the short ones, each from a sweep of paths."""
        setting = equations.setting
        for inverse in self._inverses:
            fields = iterate.fields + self._solved(inverse, equations.loads(iterate, stage))
            iterate = iterate._replace(fields=fields)
            if setting.laws and inverse is self._inverses[0]:
                flows = setting.laws.measured(fields[0], setting.on.wall.area)[1]
                pressures, states = setting.laws.solve(
                    flows, self._conductance, iterate.pressures, iterate.states, stage.moment
                )
                fields[0] += np.tensordot(pressures - iterate.pressures, self._responses, 1)
                iterate = Iterate(fields, pressures, states)
            for table in fields:
                setting.on.flatten_pockets(table)
            if setting.continuity:
                fields[0, :, PRESSURE] = setting.continuity.without_mean(fields[0, :, PRESSURE])
        return iterate

    def _solved(self, inverse: Callable[[np.ndarray], np.ndarray], loads: np.ndarray) -> np.ndarray:
        tier, unknowns = self._tier, self._tier.medium.unknowns
        solution = inverse(np.array([tier.condensed(tile) for tile in unknowns.packed(loads)]))
        return unknowns.unpacked(np.array([tier.expanded(tile) for tile in solution]))

    def _find_responses(self, equations: Equations) -> None:
        """Of the flow, to a unit pressure on each lumped opening."""
        on, continuity, laws = equations.on, equations.setting.continuity, equations.setting.laws
        assert continuity is not None and laws is not None
        normals = np.array([on.loads.of(on.boundary, on.wall.normal * mask) for mask in continuity.openings])
        loads = np.zeros((len(equations.setting.quantities), *normals.shape[1:]))
        responses = []
        for normal in normals:
            loads[0] = -normal
            responses.append(self._solved(self._inverses[0], loads)[0])
        # Raising all the outlets of a region only raises its pressure. A large resistance needs that to be exact.
        regions = np.arange(len(continuity.is_closed))
        drains = np.array([np.isin(regions, continuity.wall_region[mask]) for mask in continuity.openings])
        missing = np.eye(4)[PRESSURE] - sum(responses)
        shares = (drains / np.maximum(drains.sum(axis=0), 1))[:-1, on.function_region, None]
        self._responses = np.array(responses[:-1]) + shares * missing
        flows = np.tensordot(normals, self._responses, ([1, 2], [1, 2]))
        leak = _LEAK * laws.sums(on.wall.area * on.wall_cell_size) / equations.setting.flow.nu
        self._conductance = conductance(flows) + np.diag(leak)
