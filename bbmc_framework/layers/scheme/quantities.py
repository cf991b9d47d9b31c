"""The quantities of interest of a layer: values at the probes, and integrals over patches."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError
from ...fields.program import compile_formulas
from ...model.components import PressureField
from ...model.flow import matching
from ...model.formulas import Formulas, total
from ...model.output import Output
from .stepper import Stepper
from .wall_residuals import WallResiduals

Quantities = dict[str, np.ndarray]
Weights = Callable[[np.ndarray], np.ndarray]


class QuantitiesOfInterest:
    """`x` are the probes, with shape (dimension, n)."""

    def __init__(self, formulas: Formulas, output: Output, x: np.ndarray, stepper: Stepper) -> None:
        self.flow, self.output, self.on, self.x, self._stepper = formulas.flow, output, stepper.on, x, stepper
        self.formulas, pressure, patch = formulas, self.flow.pressure, stepper.on.wall.patch
        pressure = pressure if isinstance(pressure, str) else self.formulas.placed(pressure)
        self._wall_velocity = compile_formulas(total(self.formulas.walls, self.flow.dimension))
        self._is_given = np.array([law.gives_velocity for law in formulas.laws], bool)[patch]
        self._is_sealed = np.array([law.gives_normal_flux for law in formulas.laws], bool)[patch]
        self._is_periodic = np.array([law.is_periodic for law in formulas.laws], bool)[patch]
        self._given_fluxes = {
            name: compile_formulas(total(self.formulas.scalar_walls(name, "flux"), 1))
            for name in (self.flow.scalars if self.output.fluxes else ())
        }
        self._residuals: dict[int, WallResiduals] = {}
        self._given_pressure = None
        if (self.output.forces or self.output.torques) and not isinstance(pressure, str | PressureField):
            raise InputError(
                'output: a force needs the pressure, not only its gradient; use pressure.type = "solve" or "field"'
            )
        if isinstance(pressure, PressureField):
            given = self.formulas.of(lambda x, t: pressure.pressure(x, t, self.flow.fluid), None)
            self._given_pressure = compile_formulas(given)

    def of(
        self,
        snapshot: np.ndarray,
        time: float,
        rates: np.ndarray | None,
        leak: np.ndarray | None = None,
        is_steady: bool = False,
    ) -> Quantities:
        """`snapshot` has the coefficients of the velocity with the pressure, then those of each scalar.

        `rates` are their derivatives in time, if those are known. So is the `leak`: the step times the excess of the
        pressure at the outlets.
        """
        values = self._at_probes(snapshot)
        if self.output.of_fields or self.flow.pressure == "solve":
            values |= self._on_patches(snapshot, time, leak, is_steady)
        for index in range(len(snapshot) * (rates is not None)):
            for key, missed in self._missed_by_slopes(index, snapshot, rates, time).items():
                values[key] = values[key] + missed
        return values

    def _missed_by_slopes(self, index: int, snapshot: np.ndarray, rates: Any, time: float) -> Quantities:
        output, name = self.output, ["", *self.flow.scalars][index]
        if not (output.fluxes if index else output.forces or output.torques):
            return {}
        if index not in self._residuals:
            self._residuals[index] = WallResiduals(self._stepper, index)
        near = self._residuals[index]
        residual = near.of(snapshot, rates, time)
        if index:
            return self._integrals(f"fluxes/{name}/", output.fluxes, residual[:, 0], near.weights)
        missed = self._integrals("forces/", output.forces, self.flow.rho * residual, near.weights)
        if output.torques:
            missed |= self._integrals(
                "torques/", output.torques, self._moment(near.x, self.flow.rho * residual), near.weights
            )
        return missed

    def _moment(self, x: np.ndarray, force: np.ndarray) -> np.ndarray:
        arm = x.T - (self.output.center or 0.0)
        return np.cross(arm, force) if len(x) == 3 else arm[:, 0] * force[:, 1] - arm[:, 1] * force[:, 0]

    def _fields(self, table: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The velocity (n, i), its gradient (n, i, j) = d v_i / d x_j, and the pressure."""
        values, dimension = self.on.space.at(table, x), len(x)
        gradient = values[:, 1 : 1 + dimension, :dimension].transpose(0, 2, 1)
        return values[:, 0, :dimension], gradient, values[:, 0, PRESSURE] * self.flow.rho

    def _viscous_force(self, gradient: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Per unit area, on a wall whose `normal` points out of the fluid."""
        strain = gradient + gradient.transpose(0, 2, 1)
        return np.asarray(-self.flow.rho * self.flow.nu * np.einsum("nij,jn->ni", strain, normal))

    def _at_probes(self, snapshot: np.ndarray) -> Quantities:
        velocity, gradient, pressure = self._fields(snapshot[0], self.x)
        result = {"velocity": velocity} | ({"pressure": pressure} if self.flow.pressure == "solve" else {})
        for name, table in zip(self.flow.scalars, snapshot[1:], strict=True):
            result[f"scalars/{name}"] = self.on.space.at(table, self.x)[:, 0, 0]
        if self.output.gradient:
            result["gradient"] = gradient
        if self.output.vorticity:
            spin = gradient - gradient.transpose(0, 2, 1)
            result["vorticity"] = spin[:, 1, 0] if len(self.x) == 2 else spin[:, [2, 0, 1], [1, 2, 0]]
        if self.output.shear:
            wall = self.on.geometry.nearest_wall(self.x)
            normal = self.on.geometry.normal(wall)
            force = self._viscous_force(self._fields(snapshot[0], wall)[1], normal)
            result["shear"] = force - normal.T * (force * normal.T).sum(axis=1, keepdims=True)
        return result

    def _on_patches(self, snapshot: np.ndarray, time: float, leak: np.ndarray | None, is_steady: bool) -> Quantities:
        wall, output = self.on.wall, self.output
        velocity, gradient, pressure = self._fields(snapshot[0], wall.x)
        is_given, poisson = self._is_given, self._stepper.poisson
        velocity[is_given] = self._wall_velocity(list(wall.x[:, is_given]), time).T
        outflow = (velocity * wall.normal.T).sum(axis=1) * (is_given | ~self._is_sealed)
        if poisson and leak is not None:  # the pressure equation's own balance, which conserves mass
            outflow += poisson.outlet_weight / wall.area * leak
        if self._given_pressure is not None:
            pressure = self._given_pressure(list(wall.x), time)[0]
        force = pressure[:, None] * wall.normal.T + self._viscous_force(gradient, wall.normal)
        result = self._integrals("forces/", output.forces, force) | self._integrals(
            "flow_rates/", output.flow_rates, outflow
        )
        if output.torques:
            result |= self._integrals("torques/", output.torques, self._moment(wall.x, force))
        for name, table in zip(self.flow.scalars, snapshot[1:], strict=True):
            if output.fluxes:
                result |= self._integrals(f"fluxes/{name}/", output.fluxes, self._flux(name, table, outflow, time))
        if poisson and poisson.is_outlet.any():
            # A flow that swings has no rate to be judged by as it turns.
            usual = 0.0 if is_steady else 0.1 * self._stepper.operators.speed * (wall.area @ poisson.is_outlet)
            through = max(np.abs(outflow) @ wall.area / 2, usual, 1e-300)
            result["mass_imbalance"] = np.asarray(outflow @ wall.area / through)
        return result

    def _flux(self, name: str, table: np.ndarray, outflow: np.ndarray, time: float) -> np.ndarray:
        """Out of the fluid, by advection and diffusion."""
        wall, values = self.on.wall, self.on.space.at(table, self.on.wall.x)[:, :, 0]
        diffusive = -self.flow.scalars[name].diffusivity * (values[:, 1 : 1 + len(wall.x)] * wall.normal.T).sum(axis=1)
        given = self._given_fluxes[name](list(wall.x), time)[0]
        is_free = np.array([each.type == "value" for each in self.flow.scalar_conditions(name)])[wall.patch]
        return np.asarray(values[:, 0] * outflow + np.where(is_free | self._is_periodic, diffusive, -given))

    def _integrals(
        self, prefix: str, patterns: Sequence[str], density: np.ndarray, weights: Weights | None = None
    ) -> Quantities:
        """`weights` gives those of the rows of `density`, for some wall points. By default they are their areas."""
        wall, patches, integrals = self.on.wall, self.flow.domain.patches, {}
        for pattern in patterns:
            is_chosen = np.isin(wall.patch, [patches.index(name) for name in matching(pattern, patches)])
            integrals[prefix + pattern] = np.asarray(
                (weights(is_chosen) if weights else wall.area * is_chosen) @ density
            )
        return integrals
