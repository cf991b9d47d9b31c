"""Abaqus input. Surfaces and sets of elements are the patches, and instances are placed."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, check_count
from .elements import RING_EDGES, Block, indices_of, wall_of

_SOLIDS = {
    4: "tetrahedron",
    10: "tetrahedron",
    5: "pyramid",
    6: "prism",
    15: "prism",
    8: "hexahedron",
    20: "hexahedron",
}
_SHEETS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The corners of the faces S1, S2, ...
_FACES = {
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
}
_UNREAD = ("INCLUDE", "SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
Rows = list[list[str]]


@dataclass
class _Part:
    """An element is its shape, the set that its own keyword names, and its nodes."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, str, list[int]]] = field(default_factory=dict)
    sets: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    surfaces: list[tuple[str, str, str]] = field(default_factory=list)
    placement: Rows = field(default_factory=list)


def read_abaqus(data: bytes, regions: Sequence[str]) -> Soup:
    parts, instances = dict[str, _Part](), {"": _Part()}
    part = instances[""]
    for key, options, rows in _keywords(decode_text(data)):
        if (key in _UNREAD and (rows or key == "INCLUDE")) or "INPUT" in options or options.get("SYSTEM", "R") != "R":
            raise InputError(f"its keyword *{key} is not read in this form; export it as one flat file")
        if key == "PART":
            part = parts[options["NAME"].upper()] = _Part()
        elif key == "INSTANCE":
            own = parts[options["PART"].upper()]
            copies = dict(own.nodes), dict(own.elements), defaultdict(list, own.sets), list(own.surfaces)
            part = instances[options["NAME"].upper()] = _Part(*copies, rows)
            check_count(sum(len(each.elements) for each in instances.values()))
        elif key in ("ENDPART", "ENDINSTANCE"):
            part = instances[""]
        elif key == "NODE":
            part.nodes |= {int(tag): [float(each or 0) for each in (*x, "", "")[:3]] for tag, *x in rows}
        elif key == "ELEMENT":
            _add_elements(part, options, rows)
        elif key == "ELSET":
            _add_set(instances[options["INSTANCE"].upper()] if "INSTANCE" in options else part, options, rows)
        elif key == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for name, side in ((*row, "")[:2] for row in rows):
                prefix, _, name = name.rpartition(".")
                owners = [each for each in instances.values() if name in each.sets] if part is instances[""] else []
                for owner in [instances[prefix.upper()]] if prefix else owners or [part]:
                    owner.surfaces.append((options["NAME"], name, side.upper()))
    points, blocks = list[np.ndarray](), list[Block]()
    for each in instances.values():
        blocks += [block._replace(nodes=block.nodes + sum(map(len, points))) for block in _blocks(each)]
        points.append(_placed(np.array(list(each.nodes.values()), float).reshape(-1, 3), each.placement))
    return wall_of(np.concatenate(points), blocks, regions)


def _keywords(text: str) -> Iterator[tuple[str, dict[str, str], Rows]]:
    for section in re.split(r"(?m)^ *\*", re.sub(r"(?m)^ *\*\*.*\n?", "", text))[1:]:
        head, _, body = re.sub(
            r"\A((?:.*, *\n(?= *[A-Za-z]+ *=))*)", lambda found: found[1].replace("\n", ""), section
        ).partition("\n")
        key, *pairs = head.split(",")
        options = {
            name.strip().upper(): value.strip(' "') for name, _, value in (each.partition("=") for each in pairs)
        }
        rows = [
            [word.strip(' \t"') for word in line.strip(" \t,").split(",")] for line in body.split("\n") if line.strip()
        ]
        yield key.upper().replace(" ", ""), options, rows


def _add_elements(part: _Part, options: dict[str, str], rows: Rows) -> None:
    kind = options["TYPE"].upper()
    if re.match(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP", kind):
        return
    if solid := re.match(r"(?:[A-Z]*C3D|SC)(\d+)", kind):
        count, shape = int(solid[1]), _SOLIDS.get(int(solid[1]))
    elif line := re.match(r"(?:T[23]D|R2D|RB[23]D)([23])|B[23]([12])", kind):
        count, shape = int(line[1] or int(line[2]) + 1), "line"
    else:
        sheet = re.match(r"(?:STRI|D?S|S?F?M3D|R3D|CP[SE]G?|[A-Z]*C2D)(\d)", kind)
        count, shape = (int(sheet[1]), _SHEETS.get(int(sheet[1]))) if sheet else (0, None)
    if shape is None:
        raise InputError(f"elements of the type {kind} are not read")
    for tag, *nodes in np.array([int(word) for row in rows for word in row]).reshape(-1, 1 + count).tolist():
        nodes = [nodes[0], nodes[2], nodes[1]] if (shape, count) == ("line", 3) else nodes
        part.elements[tag] = shape, options.get("ELSET", ""), nodes


def _members(part: _Part, word: str) -> list[int]:
    if word.isdecimal():
        return [int(word)]
    named = [tags for name, tags in part.sets.items() if name.upper() == word.upper()]
    return named[0] if named else [tag for tag, (_, name, _) in part.elements.items() if name.upper() == word.upper()]


def _add_set(part: _Part, options: dict[str, str], rows: Rows) -> None:
    if "GENERATE" in options:
        spans = [range(int(row[0]), int(row[1]) + 1, int((*row, "1")[2])) for row in rows]
        members = [
            tag for span in spans for tag in (span if len(span) < len(part.elements) else part.elements) if tag in span
        ]
    else:
        members = [tag for row in rows for word in row for tag in _members(part, word)]
    check_count(len(members) + len(part.sets[options["ELSET"]]))
    part.sets[options["ELSET"]] = part.sets[options["ELSET"]] + members


def _blocks(part: _Part) -> list[Block]:
    """An element that no set of its own names takes that of its keyword. Sets that begin with _ are Abaqus's."""
    groups, named = defaultdict(list), set()
    sets = [(name, tags, "") for name, tags in part.sets.items() if not name.startswith("_")]
    for name, tags, side in [*sets, *((name, _members(part, own), side) for name, own, side in part.surfaces)]:
        for tag in filter(part.elements.__contains__, tags):
            shape, _, nodes = part.elements[tag]
            if re.fullmatch(r"[SE]\d", side):
                nodes = [nodes[int(corner)] for corner in _FACES[shape].split()[int(side[1]) - 1]]
                shape = {2: "line", 3: "triangle", 4: "quad"}[len(nodes)]
            else:
                named.add(tag)
            groups[shape, name, len(nodes)].append(nodes)
    for tag, (shape, name, nodes) in part.elements.items():
        if tag not in named:
            groups[shape, name, len(nodes)].append(nodes)
    numbers = np.array(list(part.nodes), int)
    return [
        Block(shape, name, indices_of(np.array(rows), numbers), RING_EDGES.get(shape))
        for (shape, name, _), rows in groups.items()
    ]


def _placed(points: np.ndarray, rows: Rows) -> np.ndarray:
    """A translation, then a turn about the line through two points."""
    from scipy.spatial.transform import Rotation

    if rows:
        points = points + np.array([*rows[0], 0, 0][:3], float)
    if len(rows) > 1:
        start, end, (degrees,) = np.split(np.array(rows[1], float), [3, 6])
        turn = Rotation.from_rotvec((end - start) / np.linalg.norm(end - start) * degrees, degrees=True)
        points = start + turn.apply(points - start)
    return points
