"""What can be asked of a `Slot`, and the answers. Answers are plain numbers, under the keys of a result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slot import ELEMENT, TRANSFER

PROBES = np.array([[1.03, 0.21], [1.31, 0.44], [0.72, 0.87]])  # each is nearer to its wall than to an end
CUTS = {"early": 0.63, "late": 1.48}


@dataclass(frozen=True)
class Question:
    """`request(slot)` gives keys of `[output]`, and `answers(slot, profile)` what they should be."""

    request: Callable
    answers: Callable


def along(slot, sizes):
    return np.multiply.outer(sizes, np.eye(slot.dimension)[0])


def at_probes(slot, profile):
    x, y = PROBES.T
    answers = {"velocity": along(slot, ELEMENT.at(profile.u, y)), "pressure": profile.pressure(x)}
    return answers | {f"scalars/{name}": ELEMENT.at(profile.scalars[name], y) for name in slot.scalars}


def request_loads(slot):
    center = slot.frame.position(slot.point(0, 0))
    loads = {"forces": [slot.lid], "torques": [slot.lid], "center": center}
    return loads | ({"fluxes": [slot.lid]} if "T" in slot.scalars else {})


def loads(slot, profile):
    """The pressure's zero pushes on the lid too."""
    frame = slot.frame
    ambient = 0.0 if slot.entry == "periodic" else frame.pressure_zero / frame.stress
    area = slot.length * slot.depth
    drag = -area * profile.stress[-1]
    lift = area * (ambient + profile.pressure(slot.length / 2))
    moment = area * slot.length / 2 * (ambient + profile.pressure(2 * slot.length / 3)) - drag
    answers = {
        f"forces/{slot.lid}": [drag, lift, 0][: slot.dimension],
        f"torques/{slot.lid}": moment if slot.dimension == 2 else [0, 0, moment],
    }
    if "T" in slot.scalars:
        answers[f"fluxes/T/{slot.lid}"] = area * TRANSFER * profile.scalars["T"][-1]
    return answers


def request_sections(slot):
    return {"sections": {name: slot.frame.plane(slot.point(x, 0.5), along(slot, 1)) for name, x in CUTS.items()}}


def sections(slot, profile):
    answers = {}
    for cut, x in CUTS.items():
        answers[f"flow_rates/{cut}"] = slot.depth * profile.flow_rate
        answers[f"pressures/{cut}"] = profile.pressure(x)
        for name in slot.scalars:
            carried = ELEMENT.weights @ (profile.u * profile.scalars[name])
            answers[f"mean_scalars/{name}/{cut}"] = carried / profile.flow_rate
    return answers


def request_drops(slot):
    return request_sections(slot) | {"drops": {"whole": ["xmin", "xmax"], "last": ["late", "xmax"]}}


def drops(slot, profile):
    return {
        "drops/whole": profile.pressure(0) - profile.exit_pressure,
        "drops/last": profile.pressure(CUTS["late"]) - profile.exit_pressure,
    }


def at_the_exit(slot, profile):
    return {"flow_rates/xmax": slot.depth * profile.flow_rate, "pressures/xmax": profile.exit_pressure}


def wall_shear(slot, profile):
    """A mirror is no wall, so the lid is then the nearest."""
    is_by_lid = (PROBES[:, 1] > 0.5) | slot.is_mirrored
    return {
        "shear": along(slot, np.where(is_by_lid, -profile.stress[-1], profile.stress[0])),
        f"mean_shears/{slot.lid}": abs(profile.stress[-1]),
    }


def gradients(slot, profile):
    shear_rate = ELEMENT.at(profile.shear_rate, PROBES[:, 1])
    axes = np.eye(3)
    return {
        "gradient": np.multiply.outer(shear_rate, np.outer(axes[0], axes[1])[: slot.dimension, : slot.dimension]),
        "vorticity": -np.multiply.outer(shear_rate, axes[2] if slot.dimension == 3 else 1),
    }


QUESTIONS = {
    "probes": Question(lambda slot: {}, at_probes),
    "loads": Question(request_loads, loads),
    "sections": Question(request_sections, sections),
    "drops": Question(request_drops, drops),
    "exit": Question(lambda slot: {"flow_rates": ["xmax"], "pressures": ["xmax"]}, at_the_exit),
    "gradients": Question(lambda slot: {"gradient": True, "vorticity": True}, gradients),
    "shear": Question(lambda slot: {"shear": True, "walls": [slot.lid]}, wall_shear),
}
