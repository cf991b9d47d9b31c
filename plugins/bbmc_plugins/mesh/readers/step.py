"""STEP, meshed by OpenCASCADE. Faces' names are the patches, or else their colours."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text, read_bytes

from ...extras import optional
from ..soup import UNNAMED, Soup
from .gltf import Gltf

_SAGITTA, _ANGLE = 2e-3, 0.1  # of an edge's size, and in radians; a circle then loses under 0.05 % of its area
_PREFIXES = {"$": ("meters", 1.0), ".MILLI.": ("millimeters", 1e-3), ".CENTI.": ("centimeters", 1e-2)}
_PREFIXES |= {".MICRO.": ("micrometers", 1e-6), ".NANO.": ("nanometers", 1e-9), ".KILO.": ("kilometers", 1e3)}
_CONVERTED = {"inch": 0.0254, "foot": 0.3048, "mil": 2.54e-5, "millimetre": 1e-3, "centimetre": 1e-2, "metre": 1.0}
_FACE = re.compile(r"#(\d+)\s*=\s*(?:ADVANCED_FACE|FACE_SURFACE)\s*\(\s*'((?:[^']|'')*)'")
_PRESENTATION = "MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION"
_SHADES = 64  # of each channel, for the colours that stand for names


def read_step(path: Path) -> Soup:
    """STEP, with the names or the colours of faces as patches"""
    cascadio, text = optional("cascadio", "formats"), decode_text(read_bytes(path))
    if "ISO-10303-21" not in text[:200] or "END-ISO-10303-21" not in text[-4096:]:
        raise InputError("the file is truncated, or is not STEP")
    faces = [(number, _decoded(name)) for number, name in _FACE.findall(text)]
    named = {number: name for number, name in faces if name and name.upper() != "NONE"}
    names = list(dict.fromkeys(named.values()))
    with _silenced():
        source = (_coloured(text, named, names) if names else text).encode()
        data = cascadio.load(source, "step", _SAGITTA, _ANGLE, tol_relative=True, merge_primitives=False)
    if not data:
        raise InputError("it holds no surface that OpenCASCADE can mesh")
    gltf = Gltf(data, path.parent)

    def name_of(primitive: dict[str, Any]) -> str:
        material = gltf.document["materials"][primitive["material"]] if "material" in primitive else {}
        if not (linear := material.get("pbrMetallicRoughness", {}).get("baseColorFactor")):
            return UNNAMED
        colour = np.array([12.92 * c if c < 0.0031308 else 1.055 * c ** (1 / 2.4) - 0.055 for c in linear[:3]])
        if not names:
            return "color_" + bytes(np.rint(255 * colour).astype(np.uint8)).hex()
        return names[int(np.rint(colour * _SHADES - 0.5) @ _SHADES ** np.arange(3))]

    soup, (units, size) = gltf.soup(name_of), _unit(text)
    soup = replace(soup, vertices=soup.vertices / size, units=units)
    if (meshed := sum(len(mesh["primitives"]) for mesh in gltf.document["meshes"])) < len(faces):
        soup = soup.noting(f"only {meshed} of its {len(faces)} faces could be meshed")
    return replace(soup, names=(UNNAMED,)) if len(soup.names) == 1 and not names else soup


def _decoded(name: str) -> str:
    name = re.sub(r"\\X2\\([0-9A-F]+)\\X0\\", lambda found: bytes.fromhex(found[1]).decode("utf-16-be"), name)
    return re.sub(r"\\X\\([0-9A-F]{2})", lambda found: chr(int(found[1], 16)), name).replace("''", "'").strip()


def _coloured(text: str, named: dict[str, str], names: list[str]) -> str:
    """OpenCASCADE passes on a face's colour but not its name, so each name is given a colour in place of the file's."""
    text = re.sub(rf"(?:{_PRESENTATION}|DRAUGHTING_MODEL|(?:OVER_RIDING_)?STYLED_ITEM)\s*\(", "UNUSED_STYLE(", text)
    first = 1 + max(map(int, re.findall(r"#(\d+)\s*=", text)))
    lines, styles = list[str](), {}

    def add(entity: str) -> str:
        lines.append(f"#{first + len(lines)} = {entity};")
        return f"#{first + len(lines) - 1}"

    for index, name in enumerate(names):
        shades = ",".join(f"{(index // _SHADES**power % _SHADES + 0.5) / _SHADES:.8f}" for power in range(3))
        style = add(f"COLOUR_RGB('',{shades})")
        for form in ("FILL_AREA_STYLE_COLOUR('',{})", "FILL_AREA_STYLE('',({}))", "SURFACE_STYLE_FILL_AREA({})"):
            style = add(form.format(style))
        side = add(f"SURFACE_SIDE_STYLE('',({style}))")
        styles[name] = add(f"PRESENTATION_STYLE_ASSIGNMENT(({add(f'SURFACE_STYLE_USAGE(.BOTH.,{side})')}))")
    items = [add(f"STYLED_ITEM('color',({styles[name]}),#{number})") for number, name in named.items()]
    context = re.findall(r"#(\d+)\s*=\s*\(\s*GEOMETRIC_REPRESENTATION_CONTEXT\s*\(\s*3", text)[0]
    add(f"{_PRESENTATION}('',({','.join(items)}),#{context})")
    head, end, tail = text.rpartition("ENDSEC;")
    return "\n".join([head, *lines, end + tail])


def _unit(text: str) -> tuple[str, float]:
    """The name and the size in metres of the unit that the file's first geometry is in."""
    assigned = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", text)
    for number in re.findall(r"#\d+", assigned[1] if assigned else ""):
        entity = "".join(re.findall(rf"{number}\s*=([^;]*);", text)[0].split())
        if "LENGTH_UNIT" in entity:
            if prefix := re.search(r"SI_UNIT\(([^,]*),", entity):
                return _PREFIXES[prefix[1]]
            name = re.findall(r"CONVERSION_BASED_UNIT\('([^']*)'", entity)[0].lower().replace("meter", "metre")
            if name not in _CONVERTED:
                raise InputError(f"its unit of length, {name!r}, is not known")
            return name, _CONVERTED[name]
    return _PREFIXES[".MILLI."]


@contextmanager
def _silenced() -> Iterator[None]:
    """OpenCASCADE prints to the standard output, which may be a JSON document."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
