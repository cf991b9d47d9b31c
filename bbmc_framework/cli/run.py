"""bbmc run"""

import sys
from argparse import Namespace
from contextlib import nullcontext, redirect_stdout

from ..api import run
from ..registry import Components, Registry
from ..results.export.saving import check_output
from ..running.clusters import mpi_ranks
from ..running.job import Interrupted
from ..scene.document import parse_setting
from ..scene.loader import load_with
from .console import DONE
from .report import report


def main(options: Namespace) -> int:
    with mpi_ranks() if options.cluster == "mpi" else nullcontext(True) as is_coordinator:
        return _run(options) if is_coordinator else DONE


def _run(options: Namespace) -> int:
    with redirect_stdout(sys.stderr):
        registry = Registry(options.plugin)
    for path in options.output:
        check_output(path, Components(registry, "writer"))
    checkpoint = next((path for path in options.output if path.suffix.lower() == ".nc"), None)
    how = {"threads": options.threads, "cluster": options.cluster, "checkpoint": checkpoint, "resume": options.resume}
    with redirect_stdout(sys.stderr):  # whatever a plugin prints must not spoil the JSON
        scene = load_with(registry, options.scene, dict(map(parse_setting, options.set)))
        try:
            result = run(scene, progress=None, **how)
        except Interrupted as interruption:
            result = interruption.result
    return report(result, [path for path in options.output if path != result._saved_to], options.json)
