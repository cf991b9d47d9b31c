from dataclasses import dataclass

from bbmc_framework import OpenBoundary


@dataclass(frozen=True)
class Symmetry(OpenBoundary):
    """A mirror plane: no flow through it, and no shear on it."""

    kind = "symmetry"
