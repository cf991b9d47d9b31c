"""bbmc show, plot and merge"""

from argparse import Namespace
from pathlib import Path

from ..errors import InputError
from ..results.export.saving import check_output
from ..results.merging import merge
from ..results.result import load_result
from .console import BAD_INPUT, DONE
from .report import report


def main(options: Namespace) -> int:
    outputs: list[Path] = options.output
    if options.command == "plot":
        outputs = outputs or [options.results[0].with_suffix(".png")]
    if options.command == "merge" and not outputs:
        raise InputError("merge needs -o FILE")
    for path in outputs:
        check_output(path)
    results = [load_result(path) for path in options.results]
    if options.command == "plot":
        for path in outputs:
            results[0].save(path)
            print(path)
        return DONE
    status = report(merge(results) if options.command == "merge" else results[0], outputs, options.json)
    return BAD_INPUT if status == BAD_INPUT else DONE
