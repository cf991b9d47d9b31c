"""bbmc list"""

import sys
from argparse import Namespace
from contextlib import redirect_stdout

from ..catalogue import catalogue, signature
from ..files.text import printable
from ..registry import Registry
from .console import BAD_INPUT, DONE, print_json, say


def main(options: Namespace) -> int:
    with redirect_stdout(sys.stderr):
        registry = Registry(options.plugin)
    components = catalogue(registry)
    if options.json:
        print_json({"format": 1, "components": components, "warnings": registry.failures})
    else:
        kind = None
        for each in components:
            if each["kind"] != kind:
                print(("\n" if kind else "") + f"{each['kind']}:")
                kind = each["kind"]
            print(printable(f"  {each['name']}{signature(each)}  [{each['package']}]"))
            if each["summary"]:
                print(printable(f"      {each['summary']}"))
    for failure in registry.failures:
        say(f"warning: {failure}")
    for clash in registry.clashes():
        say(f"error: {clash}")
    return BAD_INPUT if registry.clashes() else DONE
