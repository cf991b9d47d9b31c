"""bbmc bench"""

import re
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from fnmatch import fnmatchcase
from typing import Any

from ..benchmark import Benchmark, judge
from ..errors import InputError, blaming, unknown
from ..files.text import printable
from ..registry import Registry
from ..results.export.document import plain
from ..results.export.saving import check_output
from ..scene.document import parse_setting
from .console import DONE, SHORT, print_json, say

_ROW = "{:<32} {:>9} {:>9} {:>9} {:>8}  {}"


def _selection(registry: Registry, options: Namespace) -> dict[str, Benchmark]:
    known, names = list(registry.entries["benchmark"]), []
    for pattern in options.names:
        matches = [name for name in known if fnmatchcase(name, pattern)]
        if not matches:
            raise unknown("benchmark", pattern, known)
        names += matches
    chosen = {name: registry.get("benchmark", name) for name in names or known}
    for name, benchmark in chosen.items():
        if not isinstance(benchmark, Benchmark):
            raise InputError(f"the benchmark {name!r} must be an instance of Benchmark")
    return {name: each for name, each in chosen.items() if names or options.all or not each.slow}


def main(options: Namespace) -> int:
    with redirect_stdout(sys.stderr):
        registry, overrides = Registry(options.plugin), dict(map(parse_setting, options.set))
    for failure in registry.failures:
        say(f"warning: {failure}")
    chosen, rows = _selection(registry, options), list[dict[str, Any]]()
    table = sys.stderr if options.json else sys.stdout
    print(_ROW.format("benchmark", "error", "error bar", "tolerance", "time", "verdict"), file=table)
    for name, benchmark in chosen.items():
        plot = options.plots / (re.sub(r"[^\w-]", "_", name) + ".png")
        check_output(plot)
        row: dict[str, Any] = {"name": name, "tolerance": benchmark.tolerance, "passed": False}
        figures = ["-", "-", f"{benchmark.tolerance:.2g}", "-"]
        try:
            with blaming(f"benchmark {name}"), redirect_stdout(sys.stderr):
                verdict = judge(benchmark, registry, overrides, threads=options.threads, progress=None)
        except InputError as error:
            if len(chosen) == 1:
                raise
            say(f"error: {error}")
        else:
            verdict.result.save(plot)
            row |= {"error": plain(verdict.miss), "error_bar": plain(verdict.bar), "seconds": verdict.seconds}
            row |= {"passed": verdict.passed, "plot": str(plot), "warnings": verdict.result.warnings}
            figures = [f"{verdict.miss:.2g}", f"{verdict.bar:.2g}", figures[2], f"{verdict.seconds:.1f} s"]
        rows.append(row)
        print(_ROW.format(printable(name), *figures, "pass" if row["passed"] else "FAIL"), file=table, flush=True)
        for warning in row.get("warnings", []):
            if warning not in registry.failures:
                say(f"warning: {name}: {warning}")
    passed = sum(row["passed"] for row in rows)
    print(f"{passed} of {len(rows)} pass; plots are in {options.plots}", file=table)
    if options.json:
        print_json({"format": 1, "benchmarks": rows})
    return DONE if passed == len(rows) else SHORT
