"""Commands and options."""

import argparse
from pathlib import Path
from typing import Any

from .. import __version__

_OPTIONS: dict[str, dict[str, Any]] = {
    "--set": {
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": "set a dotted scene key; the value is TOML, or else a string",
    },
    "--json": {"action": "store_true", "help": "print one JSON document"},
    "--threads": {"type": int, "metavar": "N", "help": "local threads (default: all usable cores)"},
    "--verbose": {"action": "store_true", "help": "log each decision and its reason"},
    "--plugin": {
        "action": "append",
        "default": [],
        "type": Path,
        "metavar": "FILE",
        "help": "load components from a Python file",
    },
}
_SHORT = {"--verbose": ["-v"]}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bbmc", description="Fluid velocity at chosen points, with error bars, from random paths."
    )
    parser.add_argument("--version", action="version", version=f"bbmc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(name: str, module: str, summary: str, options: str = "", saves: str = "") -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(module=module)
        for option in options.split():
            sub.add_argument(*_SHORT.get(option, ()), option, **_OPTIONS[option])
        if saves:
            text = f"save by extension: {saves}"
            sub.add_argument("-o", "--output", action="append", default=[], type=Path, metavar="FILE", help=text)
        return sub

    formats = ".nc, .csv, .json, .vtu, .pvd, .html or .png"
    run = command(
        "run", "run", "run a scene file or a registered flow", "--set --json --threads --plugin --verbose", formats
    )
    run.add_argument("scene", metavar="SCENE")
    run.add_argument("--resume", action="store_true", help="continue the .nc file named by -o, or start it")
    run.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, or mpi")

    for name, summary, options, count in (
        ("show", "print a saved result, or convert it", "--json", 1),
        ("plot", "draw a saved result", "", 1),
        ("merge", "pool saved results of one problem", "--json", "+"),
    ):
        saved = command(name, "saved", summary, options, ".png" if name == "plot" else formats)
        saved.add_argument("results", nargs=count, type=Path, metavar="RESULT")

    summary = "new probes, maps, solutes or particles from a saved result"
    ask = command("ask", "ask", summary, "--set --json --threads --plugin --verbose", formats)
    ask.add_argument("result", type=Path, metavar="RESULT")
    ask.add_argument("scene", metavar="SCENE", help="the same flow, with the probes and outputs that are wanted")

    check = command(
        "check", "check", "describe a scene or a geometry file", "--set --json --plugin", ".png, .html or .json"
    )
    check.add_argument("file", metavar="FILE")

    bench = command(
        "bench", "bench", "run benchmarks against their references", "--set --json --threads --plugin --verbose"
    )
    bench.add_argument("names", nargs="*", metavar="NAME", help="names or globs (default: all but the slow ones)")
    bench.add_argument("--all", action="store_true", help="include the slow benchmarks")
    bench.add_argument(
        "--plots", type=Path, default=Path("out/bench"), metavar="FOLDER", help="where plots go (default: %(default)s)"
    )

    command("list", "listing", "show the registered components", "--json --plugin")

    new = command("new", "new", "write a scene or a plugin package to start from", "--set")
    new.add_argument("--from", dest="geometry", metavar="FILE", help="the geometry to write a scene for")
    new.add_argument("kind", choices=("scene", "plugin"))
    new.add_argument("name", metavar="NAME")
    return parser
