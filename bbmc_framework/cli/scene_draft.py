"""A first scene for a geometry file."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..inspection import describe, likely_openings
from ..model.domain import Domain
from ..model.region import remembering
from ..registry import Registry
from ..scene.document import parse_setting
from .check import load_geometry
from .console import say

_REYNOLDS = 10.0
_INLETS, _OUTLETS = r"(?i)inlet|inflow|(\b|_)in(\b|_)|^xmin$", r"(?i)outlet|outflow|(\b|_)out(\b|_)|^cap\d|^xmax$"
_MOST_OPENINGS = 12


def draft_scene(file: str, settings: list[str], folder: Path) -> dict[str, str]:
    """The parts of the template. Open ends are capped."""
    registry, keys = Registry(), dict(map(parse_setting, settings))
    with remembering():
        domain, table = load_geometry(registry, file, keys)
        if not domain.describe().get("closed", True):
            domain, table = load_geometry(registry, file, {"cap": True} | keys)
        domain.validate()
        facts = describe(domain)
        openings = _openings(domain, facts)
    for warning in facts["warnings"]:
        say(f"warning: {warning}")
    if len(openings) < 2:
        say("warning: no inlet and outlet were found; `bbmc check` lists the patches and flat faces")
    size = openings[0][1] ** (1 / (domain.dimension - 1)) if openings else domain.length
    kinds = ['type = "inlet"\nspeed = 1.0  # the mean; or give a flow_rate', *['type = "outlet"'] * len(openings)]
    tables = [
        f"[boundary.{_toml(name)}]  # {'length' if domain.dimension == 2 else 'area'} {area:.4g}\n{kind}\n"
        + ("" if at is None else f"at = {_toml(at)}\n")
        for (name, area, at), kind in zip(openings, kinds, strict=False)
    ]
    table["file"] = Path(
        os.path.relpath(file, folder) if Path(file).resolve().anchor == folder.resolve().anchor else file
    ).as_posix()
    return {
        "title": _toml(f"Flow through {Path(file).name}"),
        "nu": f"{size / _REYNOLDS:.1g}",
        "domain": "\n".join(f"{key} = {_toml(value)}" for key, value in table.items()),
        "units": f"it declares {_toml(facts['units'])}" if facts["units"] else "it declares none",
        "openings": "".join(f"{each}\n" for each in tables),
        "point": _toml(facts["inside"]),
        "names": _toml([name for name, _, _ in openings]),
    }


def _openings(domain: Domain, facts: dict[str, Any]) -> list[tuple[str, float, list[float] | None]]:
    """The name, the area and any point of each, with the inlet first. Named patches come before guesses."""
    areas = dict(sorted(facts["areas"].items(), key=lambda item: -item[1]))
    named = dict.fromkeys(
        name for words in (_INLETS, _OUTLETS) for name in areas if re.search(words, name) and areas[name]
    )
    if len(named) > 1:
        return [(name, areas[name], None) for name in named]
    faces = sorted(likely_openings(domain, facts), key=lambda face: (-float(f"{face['area']:.2g}"), face["at"]))
    names = ["feed", *(f"drain{number}" for number in range(1, _MOST_OPENINGS))]
    return [(name, face["area"], face["at"]) for name, face in zip(names, faces, strict=False)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | np.ndarray):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
