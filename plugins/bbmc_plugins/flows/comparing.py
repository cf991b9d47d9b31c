"""Several quantities of a result, as one comparison."""

from typing import Any

import numpy as np

from bbmc_framework import Estimate


def relative(parts: list[tuple[Estimate, Any]]) -> tuple[Estimate, Any]:
    """Quantities of different sizes, each over its reference."""
    ratios = Estimate(
        *np.hstack([np.reshape(estimate, (3, -1)) / np.ravel(reference) for estimate, reference in parts])
    )
    return ratios._replace(stderr=np.abs(ratios.stderr), error=np.abs(ratios.error)), np.ones(len(ratios.value))
