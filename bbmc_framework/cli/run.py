"""bbmc run"""

import sys
from argparse import Namespace
from contextlib import redirect_stdout

from ..api import run
from ..results.saving import check_output
from ..running.job import Interrupted
from ..scene.document import parse_setting
from ..scene.loader import load_scene
from .report import report


def main(options: Namespace) -> int:
    for path in options.output:
        check_output(path)
    with redirect_stdout(sys.stderr):  # whatever a plugin prints must not spoil the JSON
        scene = load_scene(options.scene, dict(map(parse_setting, options.set)), plugins=options.plugin)
        try:
            result = run(scene, threads=options.threads, progress=None)
        except Interrupted as interruption:
            result = interruption.result
    return report(result, options.output, options.json)
