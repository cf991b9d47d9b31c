"""Periodic packs of equal beads."""

import numpy as np
from scipy.spatial import KDTree

POROSITY = 0.38
SPHERE_ARRAY = 0.007933  # the permeability of the scene `sphere_array`, from Zick and Homsy (1982)


def bead_centres(side: float, diameter: float) -> np.ndarray:
    """Random beads in a periodic cube, pushed apart. Enough of them to leave about the porosity."""
    count = round(6 / np.pi * (1 - POROSITY) * (side / diameter) ** 3)
    centres = np.random.default_rng(0).uniform(0, side, (count, 3))
    for _ in range(200):
        a, b = KDTree(centres, boxsize=side).query_pairs(diameter, output_type="ndarray").T
        apart = (centres[b] - centres[a] + side / 2) % side - side / 2
        push = 0.3 * apart * (diameter / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
        np.add.at(centres, b, push)
        np.subtract.at(centres, a, push)
        centres %= side
    return centres
