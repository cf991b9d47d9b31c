"""bbmc ask"""

import sys
from argparse import Namespace
from contextlib import redirect_stdout

from ..api import ask
from ..errors import InputError
from ..registry import Components
from ..results.export.saving import check_output
from ..results.result import load_result
from ..scene.document import parse_setting
from ..scene.loader import load_scene
from .report import report


def main(options: Namespace) -> int:
    with redirect_stdout(sys.stderr):
        scene = load_scene(options.scene, dict(map(parse_setting, options.set)), plugins=options.plugin)
        for path in options.output:
            check_output(path, Components(scene._origin.registry, "writer"))
            if path.resolve() == options.result.resolve():
                raise InputError(f"{path} would lose what a run needs to continue; choose another file")
        result = ask(load_result(options.result), scene, threads=options.threads)
    return report(result, options.output, options.json)
