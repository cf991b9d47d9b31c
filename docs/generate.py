"""Writes components.md from the registered components, and the gallery's images from its examples."""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bbmc_framework.catalogue import catalogue, signature
from bbmc_framework.cli import execute
from bbmc_framework.registry import Registry

DOCS = Path(__file__).resolve().parent
_HEADINGS = {
    "domain": "Domains, for `[domain]` and `[[domain.obstacle]]`",
    "boundary": "Boundary conditions, for `[boundary.NAME]`",
    "source": "Sources, for `[[source]]`",
    "pressure": "Pressures, for `[pressure]`",
    "viscosity": "Viscosities, for `[viscosity]`",
    "scalar_boundary": "Walls of scalars, for `[scalar.NAME.boundary.PATCH]`",
    "output": "Totals, for `[output]`",
    "reader": "Geometry files, for the domain `mesh`",
    "writer": "Result files, for `-o`",
    "method": "Methods, for `[solver]`",
    "flow": "Flows, for `bbmc run`",
    "benchmark": "Benchmarks, for `bbmc bench`",
}


def reference() -> str:
    lines = ["# Components", "", "Generated from the components by `make docs`. A key in brackets is optional."]
    components = [each for each in catalogue(Registry()) if each["package"] == "bbmc"]
    for kind, heading in _HEADINGS.items():
        lines += ["", f"## {heading}", "", "| Name | Description |", "|---|---|"]
        for each in components:
            if each["kind"] == kind:
                lines.append(f"| `{each['name']}{signature(each)}` | {' '.join(each['description'].split())} |")
    return "\n".join(lines) + "\n"


def blocks(page: Path) -> Iterator[tuple[str, str]]:
    """The language and the text of each example."""
    yield from re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_examples(page: Path) -> None:
    """In the current folder. A block that starts with a file's name is that file, or a part of it in the checkout."""
    names: dict[str, Any] = {"__name__": "example"}
    for language, text in blocks(page):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", text):
            if (shipped := DOCS.parent / named[1]).exists():
                assert text[named.end() :] in shipped.read_text(encoding="utf-8"), (
                    f"{page.name} differs from {named[1]}"
                )
            else:
                Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("bbmc "):
                    assert execute(shlex.split(line, comments=True)[1:]) == 0, line


if __name__ == "__main__":
    (DOCS / "components.md").write_text(reference(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        run_examples(DOCS / "gallery.md")
        for image in Path().glob("*.png"):
            shutil.copy(image, DOCS / "images")
