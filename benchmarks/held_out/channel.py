"""A straight channel of height 1, with the patches floor, exit, lid and entry."""

from typing import Any

import numpy as np

from ..frames import Frame
from .exact_flow import PROBES
from .plane import Curve, PlaneField, section_table


def channel_probes(random: np.random.Generator, length: float) -> np.ndarray:
    """Each is nearer to a wall than to an end."""
    return random.uniform([0.5, 0.02], [length - 0.5, 0.98], (PROBES, 2))


def channel_tables(frame: Frame, length: float, slant: float) -> dict[str, Any]:
    corners = frame.position(np.array([[0, 0], [length, 0], [length, 1], [0, 1]]))
    return {
        "domain": {"type": "polygon", "points": corners, "names": ["floor", "exit", "lid", "entry"]},
        "output": {
            "shear": True,
            "forces": ["floor"],
            "sections": {"cut": section_table(frame, _cut(length, slant))},
            "drops": {"whole": ["entry", "exit"], "last": ["cut", "exit"]},
        },
    }


def channel_answers(
    field: PlaneField, probes: np.ndarray, length: float, slant: float, ambient: float
) -> dict[str, Any]:
    cut = _cut(length, slant)
    entry_pressure, exit_pressure = field.pressure(np.array([0j, length]))
    is_by_lid = probes[:, 1] > 0.5
    return {
        **field.at_probes(probes),
        **field.on_section("cut", cut),
        "shear": field.shear(probes[:, 0] + 1j * is_by_lid, np.where(is_by_lid, -1j, 1j)),
        "forces/floor": field.force(Curve.segment(0, length), ambient),
        "drops/whole": entry_pressure - exit_pressure,
        "drops/last": cut.mean(field.pressure) - exit_pressure,
    }


def _cut(length: float, slant: float) -> Curve:
    return Curve.segment(0.45 * length + slant + 1j, 0.45 * length)
