"""bbmc check"""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import show_duration, show_point
from ..errors import InputError, blaming, unknown
from ..files.atomic import check_writable, replacing
from ..files.text import printable
from ..inspection import describe, patch_figure, patch_page
from ..model.domain import Domain
from ..model.region import remembering
from ..registry import Components, Registry
from ..results.export.canvas import save_figure
from ..results.export.table import aligned
from ..scene.builder import SceneBuilder
from ..scene.document import overridden, parse_setting
from ..scene.loader import load_with
from ..session.session import Findings, Session
from .console import DONE, print_json, say

_LISTED_HOLES = 20


def main(options: Namespace) -> int:
    for path in options.output:
        if path.suffix.lower() not in (".png", ".html", ".json"):
            raise unknown(f"extension of {path}:", path.suffix, (".png", ".html", ".json"))
        check_writable(path)
    with redirect_stdout(sys.stderr), remembering():
        domain, probes, findings = _load(Registry(options.plugin), options.file, dict(map(parse_setting, options.set)))
        facts = describe(domain)
    if probes is not None:
        cost = findings.cost and {key: float(f"{each:.2g}") for key, each in findings.cost.items()}
        facts |= {"probes": len(probes), "reynolds": findings.reynolds, "cost": cost}
    facts["warnings"] = list(dict.fromkeys([*facts["warnings"], *findings.warnings]))
    for path in options.output:
        with replacing(path) as draft:
            if path.suffix.lower() == ".png":
                save_figure(patch_figure(domain, Path(options.file).name, probes, facts), draft)
            elif path.suffix.lower() == ".html":
                draft.write_text(patch_page(domain, Path(options.file).name, facts, _rows(facts)), encoding="utf-8")
            else:
                draft.write_text(json.dumps(facts) + "\n")
    if options.json:
        print_json(facts)
    else:
        print(aligned(_rows(facts), right=False))
    for warning in facts["warnings"]:
        say(f"warning: {warning}")
    return DONE


def _load(registry: Registry, file: str, overrides: dict[str, Any]) -> tuple[Domain, np.ndarray | None, Findings]:
    if Path(file).suffix == "" or file.lower().endswith((".toml", ".toml.gz")):
        scene = load_with(registry, file, overrides)
        with blaming(file):
            session = Session(scene, registry, None)
            findings = session.check()
        placement = session.assembly.placement
        return scene.flow.domain, placement.positions[placement.inside & bool(scene.probes.points.size)], findings
    return load_geometry(registry, file, overrides)[0], None, Findings([], None, None)


def load_geometry(registry: Registry, file: str, overrides: dict[str, Any]) -> tuple[Domain, dict[str, Any]]:
    """With the [domain] table that the file stands for, whose keys may be set with or without that prefix."""
    suffix, kinds = Path(file.lower().removesuffix(".gz")).suffix, Components(registry, "domain")
    kind = next((name for name in kinds if suffix in getattr(kinds[name], "extensions", ())), "mesh")
    keys = {key.removeprefix("domain."): value for key, value in overrides.items()}
    try:
        table = overridden({"type": kind, "file": file}, keys)
        with registry.in_use():
            return SceneBuilder(registry, {}, Path()).domain(table, "domain"), table
    except InputError as error:
        raise InputError(str(error).removeprefix("domain: ")) from None


def _rows(facts: dict[str, Any]) -> list[list[str]]:
    low, high = facts["bounds"]
    rows = [
        ["dimension", str(facts["dimension"])],
        ["bounds", "unbounded" if None in low + high else f"{show_point(low)} to {show_point(high)}"],
        ["closed", "yes" if facts["closed"] else "no"],
        ["units", f"{facts['units']} (declared, not applied)" if facts["units"] else "none declared"],
    ]
    if facts["volume"] is not None:
        rows.append(["area" if facts["dimension"] == 2 else "volume", f"{facts['volume']:.6g}"])
    if facts["inside"]:
        rows.append(["a point inside", show_point(facts["inside"])])
    rows += [[key, str(facts[key])] for key in ("porosity", "triangles", "segments", "probes") if key in facts]
    if facts.get("reynolds") is not None:
        rows.append(["Reynolds number", f"about {facts['reynolds']:.2g}, on the fluid's width and top speed"])
    if cost := facts.get("cost"):
        size = (
            f"at most {cost['path_steps']:.2g} path steps"
            if "path_steps" in cost
            else f"{cost['cells']:.0f} cells, {cost['gigabytes']:.1g} GB"
        )
        rows.append(["first error bar", f"roughly {show_duration(cost['seconds'])} of one core: {size}"])
    measure = "length" if facts["dimension"] == 2 else "area"
    for name in facts["patches"]:
        size = f", {measure} {facts['areas'][name]:.6g}" if name in facts["areas"] else ""
        place = f", centred at {show_point(facts['centers'][name])}" if name in facts["centers"] else ""
        rows.append(["patch", printable(name) + size + place])
    for number, face in enumerate(facts["faces"][:_LISTED_HOLES], 1):
        size = f"{measure} {face['area']:.6g}, normal {show_point(np.round(face['normal'], 3) + 0.0)}"
        rows.append([f"flat face {number}", f"at = {face['at']}, {size}, in {printable(face['patch'])}"])
    if len(facts["faces"]) > _LISTED_HOLES:
        rows.append(["", "and smaller flat faces; --json lists more"])
    for hole in facts["holes"][:_LISTED_HOLES]:
        rows.append(["hole", f"at {show_point(hole['center'])}, {measure} {hole['size']:.4g}"])
    if len(facts["holes"]) > _LISTED_HOLES:
        rows.append(["", f"and {len(facts['holes']) - _LISTED_HOLES} smaller holes"])
    return rows
