"""Flow along a slot, which one equation across it describes whatever is added. Nothing here uses bbmc's solvers.

    du/dt = (G + f(y)) w(t) + d/dy (nu(y, du/dy) du/dy) - nu u / k(t) - F |u| u / sqrt(k(t)),      0 < y < 1

G is the pressure's fall per unit length, f a force that keeps u from being a parabola, and w the pulse.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

from benchmarks.frames import Frame, water_in_si

DEPTH = 0.4  # in 3D, between two planes of symmetry
PERIOD = 0.5
THINNING_TIME, THINNING_INDEX = 0.3, 0.5  # of a Carreau fluid
DIFFUSIVITY, HEATING, TRANSFER = 0.6, 4.0, 2.0
WALL_FLUX = 1.5
CAPACITANCE = 0.05
PLAIN_NU = 0.5


@dataclass(frozen=True, kw_only=True)
class Slot:
    """A feature sets some of these. The numbers are plain ones, and per unit depth."""

    # The flow
    length: float = 2.0
    nu: float = PLAIN_NU
    entry: str = "pressure"  # or "inlet" or "periodic"
    exit: str = "outlet"  # or "resistance", "windkessel" or "periodic"
    drop: float = 10.0
    push: float = 5.0  # the force of a periodic slot
    flow_rate: float = 1.0
    stirring: float = 4.0
    proximal: float = 0.0
    distal: float = 0.0
    thickening: float = 0.0  # the viscosity at rest is nu (1 + thickening)
    grading: float = 0.0  # the viscosity at the lid is nu (1 + grading)
    permeability: float = np.inf
    forchheimer: float = 0.0
    clogging: float = 0.0  # the permeability falls as 1 / (1 + clogging t)
    slip_length: float = 0.0  # of the floor, or of the lid if the floor is a mirror
    is_mirrored: bool = False
    lid_speed: float = 0.0
    scalars: tuple[str, ...] = ()
    is_pulsing: bool = False
    period: float = PERIOD
    is_restarted: bool = False

    # How the scene states it
    dimension: int = 2
    is_meshed: bool = False
    is_turned: bool = False
    is_in_si: bool = False
    has_obstacle: bool = False
    is_refined: bool = False
    is_asked_afterwards: bool = False

    # What is wanted
    outputs: tuple[str, ...] = ()
    sensitivities: tuple[str, ...] = ()
    has_statistics: bool = False
    has_streamlines: bool = False

    @property
    def frame(self):
        units = water_in_si(PLAIN_NU) if self.is_in_si else {}
        placement = {"angles": (0.6, 0.4, -0.3), "shift": (7.0, -3.0, 2.0)} if self.is_turned else {}
        return Frame(dimension=self.dimension, **units, **placement)

    @property
    def depth(self):
        return DEPTH if self.dimension == 3 else 1.0

    @property
    def lid(self):
        """The name of the patch at y = 1."""
        return "lid" if self.has_obstacle else "ymax"

    @property
    def entrance(self):
        """The length before x = 0 in which an inlet's profile becomes the slot's. A misfit falls as exp(-8 x)."""
        return 1.0 if self.entry == "inlet" and (self.is_pulsing or self.lid_speed) else 0.0

    @property
    def end_time(self):
        if self.has_statistics:
            return 4.2 * PERIOD
        if self.is_pulsing:
            return 1.35 * PERIOD
        return 0.1 if self.is_restarted else np.inf

    @property
    def window(self):
        """That of the statistics."""
        return self.end_time - 2 * PERIOD, self.end_time

    def point(self, x, y):
        return [x, y, DEPTH / 2][: self.dimension]

    def pulse(self, t):
        """w and dw/dt. A pulse starts smoothly, from rest or from the steady flow of a restart."""
        if not self.is_pulsing:
            return 1.0, 0.0
        omega = 2 * np.pi / self.period
        return self.is_restarted + 1 - np.cos(omega * t), omega * np.sin(omega * t)

    def viscosity(self, y, shear_rate):
        thinning = (1 + (THINNING_TIME * shear_rate) ** 2) ** ((THINNING_INDEX - 1) / 2)
        return self.nu * (1 + self.thickening * thinning + self.grading * y)

    def drag(self, u, t):
        permeability = self.permeability / (1 + self.clogging * t) if self.clogging else self.permeability
        return self.nu * u / permeability + self.forchheimer * np.abs(u) * u / np.sqrt(permeability)


class Lobatto:
    """One spectral element on 0 <= y <= 1. Its quadrature makes the mass matrix diagonal."""

    def __init__(self, degree):
        highest = legendre.Legendre.basis(degree)
        nodes = np.concatenate([[-1], highest.deriv().roots().real, [1]])
        self.y = (nodes + 1) / 2
        self.weights = 1 / (degree * (degree + 1) * highest(nodes) ** 2)
        self._to_series = np.linalg.inv(legendre.legvander(nodes, degree))
        self.slope = 2 * legendre.legval(nodes, legendre.legder(self._to_series)).T

    def at(self, values, y):
        return legendre.legval(2 * np.asarray(y) - 1, self._to_series @ values)

    def divergence(self, flux):
        """d(flux)/dy in the weak sense, with no flux through either end."""
        return -self.slope.T @ (self.weights * flux) / self.weights


ELEMENT = Lobatto(28)
_NODES = len(ELEMENT.y)
_RELAXATION = 10.0  # the rate at which a wall's speed and an inlet's flow rate are pulled to their given values
_SETTLED = 200.0


class Profile:
    """The slot at one time. Its state is u, the scalars T and S, and the pressure of the capacitor.

    T is heated at the rate HEATING u, is 1 on the floor unless that is a mirror, and is cooled by the lid.
    S gains WALL_FLUX through the lid, and loses as much to a uniform sink.
    """

    def __init__(self, slot, time, state):
        self.slot = slot
        self.time = time
        self.state = state
        self.u, heated, balanced = state[:-1].reshape(3, _NODES)
        self.scalars = {"T": heated, "S": balanced}
        self.stored_pressure = state[-1]
        self.flow_rate = ELEMENT.weights @ self.u
        self.shear_rate = ELEMENT.slope @ self.u
        self.stress = slot.viscosity(ELEMENT.y, self.shear_rate) * self.shear_rate
        self.exit_pressure = self.stored_pressure + slot.proximal * self.flow_rate

    def pressure(self, x):
        """A periodic slot has a force in place of the fall."""
        fall = 0.0 if self.slot.entry == "periodic" else self._momentum()[1]
        return self.exit_pressure + fall * (self.slot.length - np.asarray(x))

    def rates(self):
        slot = self.slot
        charging = (self.flow_rate - self.stored_pressure / slot.distal) / CAPACITANCE if slot.distal else 0.0
        return np.concatenate([self._momentum()[0], self._heating(), self._balancing(), [charging]])

    def _momentum(self):
        """du/dt, and the G in it."""
        slot = self.slot
        pulse, pulse_rate = slot.pulse(self.time)
        rate = ELEMENT.divergence(self.stress) - slot.drag(self.u, self.time)
        rate += pulse * slot.stirring * np.sin(3 * ELEMENT.y)

        wall_speeds = {-1: slot.lid_speed} if slot.is_mirrored else {0: 0.0, -1: slot.lid_speed}
        if slot.slip_length:
            node = -1 if slot.is_mirrored else 0
            del wall_speeds[node]
            shear_rate = self.u[node] / slot.slip_length
            rate[node] -= slot.viscosity(ELEMENT.y[node], shear_rate) * shear_rate / ELEMENT.weights[node]
        is_free = np.ones(_NODES, bool)
        for node, speed in wall_speeds.items():
            rate[node] = speed * pulse_rate + _RELAXATION * (speed * pulse - self.u[node])
            is_free[node] = False

        if slot.entry == "inlet":
            growth = slot.flow_rate * pulse_rate + _RELAXATION * (slot.flow_rate * pulse - self.flow_rate)
            fall = (growth - ELEMENT.weights @ rate) / (ELEMENT.weights @ is_free)
        elif slot.entry == "periodic":
            fall = pulse * slot.push
        else:
            fall = (pulse * slot.drop - self.exit_pressure) / slot.length
        return rate + fall * is_free, fall

    def _heating(self):
        heated = self.scalars["T"]
        rate = ELEMENT.divergence(DIFFUSIVITY * ELEMENT.slope @ heated) + HEATING * self.u
        rate[-1] -= TRANSFER * heated[-1] / ELEMENT.weights[-1]
        if not self.slot.is_mirrored:
            rate[0] = 0.0
        return rate

    def _balancing(self):
        rate = ELEMENT.divergence(DIFFUSIVITY * ELEMENT.slope @ self.scalars["S"]) - WALL_FLUX
        rate[-1] += WALL_FLUX / ELEMENT.weights[-1]
        return rate


@cache
def history(slot, restarted_from=None):
    """The function from a time to its `Profile`. A restart begins at the steady state of the other slot."""
    if restarted_from is None:
        start = np.concatenate([np.zeros(_NODES), 1 - ELEMENT.y, np.zeros(_NODES + 1)])
    else:
        start = history(restarted_from)(np.inf).state
    states = _integrated(slot, start)
    return lambda time: Profile(slot, time, states(min(time, _SETTLED)))


def _integrated(slot, start):
    span = 0, min(slot.end_time, _SETTLED)
    solution = solve_ivp(
        lambda t, state: Profile(slot, t, state).rates(), span, start, "BDF", dense_output=True, rtol=1e-9, atol=1e-9
    )
    assert solution.success, solution.message
    return solution.sol
