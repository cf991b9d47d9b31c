"""A resolution in, and a solved level or the reason for another plan out."""

import logging

from ...errors import SolveFailed
from ..scheme.state import Diverged
from ..scheme.viscosity import TooViscous
from .long_steps import NotConverged, TooLong
from .outcome import Reason, Replan, Solved, WarmStart
from .runs import Runs
from .steady_level import Patience, drive_steady
from .transient_level import drive_transient

log = logging.getLogger("bbmc")


def drive(
    runs: Runs, label: str, seconds: float, start: WarmStart | None, patience: Patience | None
) -> Solved | Replan:
    """A steady level has a `patience`, and takes about so many `seconds` for each run."""
    try:
        if patience is None:
            return drive_transient(runs, label, start)
        runs.job.begin_stage(label, None, seconds * len(runs.all))
        return drive_steady(runs, start, patience)
    except TooViscous as error:
        return Replan(Reason.TOO_VISCOUS, error.args[0])
    except TooLong:
        return Replan(Reason.STEP_TOO_LONG)
    except NotConverged:
        return Replan(Reason.LONG_STEP_FAILED)
    except (Diverged, SolveFailed) as error:
        log.info("  %s", str(error) or "the velocity grew without bound")
        return Replan(Reason.DIVERGED)
