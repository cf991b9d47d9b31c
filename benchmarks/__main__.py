"""python -m benchmarks [SECTION...] prints each figure beside its target."""

import argparse
import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

SECTIONS = (
    "steps",
    "layers",
    "peers",
    "fast_flows",
    "coupled",
    "images",
    "devices",
    "transport",
    "views",
    "flows",
    "overheads",
    "scaling",
    "ranks",
    "coverage",
    "methods",
)


def _chosen(section: str, only: str) -> list[Callable[[], Any]]:
    """What a section has `ON_REQUEST` is costly, and runs only by its whole name."""
    module = import_module(f"benchmarks.{section}")
    requested = [each for each in getattr(module, "ON_REQUEST", ()) if only == each.__name__]
    return [each for each in module.MEASUREMENTS if only in each.__name__] + requested


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument(
        "--reference", type=Path, metavar="FILE", help="paper_reference.c, the plain C sampler to compare with"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="run the measurements whose name holds this")
    parser.add_argument("--seeds", type=int, metavar="N", help="the seeds of each flow in `coverage` (default: 100)")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is named {unknown.pop()!r}")
    if options.seeds is not None and options.seeds < 1:
        parser.error("--seeds must be at least 1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if options.reference:
        os.environ["BBMC_REFERENCE"] = str(options.reference)
    if options.seeds:
        os.environ["BBMC_SEEDS"] = str(options.seeds)
    for section in options.sections or SECTIONS:
        for measurement in _chosen(section, options.only):
            for what, figure, target in measurement():
                print(f"{what:<62} {figure:<44} {target}", flush=True)


if __name__ == "__main__":
    main()
