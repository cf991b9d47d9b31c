from dataclasses import dataclass

from bbmc_framework import OpenBoundary


@dataclass(frozen=True)
class Periodic(OpenBoundary):
    """A face of the domain's bounds that is joined to the opposite face, which must be periodic too."""

    kind = "periodic"
