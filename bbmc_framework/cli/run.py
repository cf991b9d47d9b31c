"""bbmc run"""

import sys
from argparse import Namespace
from contextlib import nullcontext, redirect_stdout

from ..api import run
from ..results.export.saving import check_output
from ..running.clusters import mpi_ranks
from ..running.job import Interrupted
from ..scene.document import parse_setting
from ..scene.loader import load_scene
from .console import DONE
from .report import report


def main(options: Namespace) -> int:
    with mpi_ranks() if options.cluster == "mpi" else nullcontext(True) as is_coordinator:
        return _run(options) if is_coordinator else DONE


def _run(options: Namespace) -> int:
    for path in options.output:
        check_output(path)
    checkpoint = next((path for path in options.output if path.suffix.lower() == ".nc"), None)
    how = {"threads": options.threads, "cluster": options.cluster, "checkpoint": checkpoint, "resume": options.resume}
    with redirect_stdout(sys.stderr):  # whatever a plugin prints must not spoil the JSON
        scene = load_scene(options.scene, dict(map(parse_setting, options.set)), plugins=options.plugin)
        try:
            result = run(scene, progress=None, **how)
        except Interrupted as interruption:
            result = interruption.result
    return report(result, [path for path in options.output if path != result._saved_to], options.json)
