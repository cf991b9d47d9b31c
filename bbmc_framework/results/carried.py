"""What a result's arrays hold of particles and of mixing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .record import Estimate, Record

ENDS, TRACKS = "particles.ends/", "particles.tracks/"
SECTION_NAMES, SECTION_CENTRES = "sections.names", "sections.centres"


class ParticleSample(NamedTuple):
    """Particles that each stand for the same share of their kind.

    They end at `positions` after `times`, on `patches` that are None for one that has not ended. `is_stuck` marks
    those on a solid wall. `tracks` are of further ones: each has a row for each point, with its age and its position.
    """

    positions: np.ndarray
    times: np.ndarray
    patches: list[str | None]
    is_stuck: np.ndarray
    tracks: list[np.ndarray]

    @property
    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of all tracks, and pairs of their numbers."""
        rows = np.vstack([np.zeros((0, 1 + self.positions.shape[1])), *self.tracks])
        first = np.delete(np.arange(len(rows)), np.cumsum([len(track) for track in self.tracks], dtype=int) - 1)
        return rows, np.column_stack([first, first + 1])


def particles_of(result: Record) -> dict[str, ParticleSample]:
    """An end is a row of its patch, its age, whether it is stuck, and its place. A track's begin with its line."""
    samples = {}
    for name in (key.removeprefix(ENDS) for key in result.arrays if key.startswith(ENDS)):
        ends, rows, names = (result.arrays[key] for key in (ENDS + name, TRACKS + name, "patch_names"))
        patches = [str(names[int(patch)]) if patch >= 0 else None for patch in ends[:, 0]]
        tracks = [rows[rows[:, 0] == line, 1:] for line in np.unique(rows[:, 0])]
        samples[name] = ParticleSample(ends[:, 3:], ends[:, 1], patches, ends[:, 2] > 0, tracks)
    return samples


def section_arrays(sections: Mapping[str, Mapping[str, Sequence[float]]]) -> dict[str, np.ndarray]:
    centres = np.array([plane["center"] for plane in sections.values()], float)
    return {SECTION_NAMES: np.array(list(sections), str), SECTION_CENTRES: centres} if sections else {}


def mixing_courses(result: Record) -> dict[str, tuple[np.ndarray, Estimate]]:
    """For each scalar, the way along the sections in the order given, and its index there at the last time."""
    names, indices = np.asarray(result.arrays.get(SECTION_NAMES, [])).tolist(), result.group("mixing")
    if len(names) < 2:
        return {}
    way = np.append(0, np.linalg.norm(np.diff(result.arrays[SECTION_CENTRES], axis=0), axis=1).cumsum())
    return {
        scalar: (way, Estimate(*np.array([indices[f"{scalar}/{name}"] for name in names])[:, :, -1].T))
        for scalar in dict.fromkeys(key.partition("/")[0] for key in indices)
        if all(f"{scalar}/{name}" in indices for name in names)
    }
