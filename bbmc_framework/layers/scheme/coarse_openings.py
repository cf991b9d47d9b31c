"""Lumped openings in the coarse Jacobian: a term of low rank, added by Woodbury's formula."""

import numpy as np

from ...algebra.banded import BandedFactors
from .openings import conductance


class CoupledFactors:
    """`flows` has, for each opening and then for all plain outlets, the outflow that each unknown causes.

    Its row number `pressure` is also the load of raising that opening. `slopes` are those of `Openings`.
    """

    def __init__(self, factors: BandedFactors, flows: np.ndarray, pressure: int, slopes: np.ndarray) -> None:
        # The quadrature loses a little mass, which a large resistance would turn into a large pressure.
        shares = flows[:, pressure].sum(axis=1) / flows[:, pressure].sum()
        self._factors, self._flows = factors, (flows - shares[:, None, None] * flows.sum(axis=0))[:-1]
        is_pressure = (np.arange(flows.shape[1]) == pressure)[:, None]
        self._responses = np.array([factors.solve(each * is_pressure) for each in flows[:-1]])
        by_flow, by_pressure = slopes
        matrix = np.diag(by_pressure) - by_flow[:, None] * conductance(np.einsum("kuf,juf->kj", flows, self._responses))
        sizes = np.maximum(np.abs(matrix).max(axis=1), 1e-300)
        self._rises = np.linalg.pinv(matrix / sizes[:, None]) * (-by_flow / sizes)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        plain = self._factors.solve(loads)
        return np.asarray(plain + np.tensordot(self._rises @ np.tensordot(self._flows, plain), self._responses, 1))
