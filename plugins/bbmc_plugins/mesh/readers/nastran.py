"""Nastran bulk data, in fixed or free fields. Properties are the patches."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup
from .elements import RING_EDGES, Block, indices_of, wall_of

# Card -> the shape, its corners, and all its nodes at second order.
_CARDS = {
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3, 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR"), ("quad", 4, 4)),
    **{"CTRIA6": ("triangle", 3, 6), "CQUAD8": ("quad", 4, 8), "CTETRA": ("tetrahedron", 4, 10)},
    **{"CHEXA": ("hexahedron", 8, 20), "CPENTA": ("prism", 6, 15), "CPYRAM": ("pyramid", 5, 13)},
    **dict.fromkeys(("CBAR", "CROD", "CBEAM"), ("line", 2, 2)),
}
_EDGES = RING_EDGES | {"hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74", "prism": "01 12 20 03 14 25 34 45 53"}
_NAMES = (r"^\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;]+);", r'^\$HMNAME +(?:PROP|COMP) +(\d+) *"([^"]+)"')


def read_nastran(data: bytes, regions: Sequence[str]) -> Soup:
    text = decode_text(data)
    names = {int(number): name for pattern in _NAMES for number, name in re.findall(pattern, text, re.MULTILINE)}
    points, groups, others = {}, defaultdict(list), set()
    for card, *fields in _cards(text):
        fields += [""] * 24
        if (card == "GRID" and int(fields[1] or 0)) or (card == "GRDSET" and int(fields[1] or 0)):
            raise InputError("a point is in a coordinate system of its own; export them in the basic one")
        if card == "GRID":
            points[int(fields[0])] = [_number(each) for each in fields[2:5]]
        elif card in _CARDS:
            shape, corners, most = _CARDS[card]
            count = most if all(each.strip("0") for each in fields[2 : 2 + most]) else corners
            groups[shape, int(fields[1] or fields[0]), count].append([int(each) for each in fields[2 : 2 + count]])
        elif card.startswith(("CTRI", "CQUAD", "CSHEAR", "CPYRA", "CPLST")):
            others.add(card)
    if others:
        raise InputError(f"elements of the kind {', '.join(sorted(others))} are not read")
    tags = np.array(list(points), int)
    blocks = [
        Block(shape, names.get(number, f"property{number}"), indices_of(np.array(rows), tags), _EDGES.get(shape))
        for (shape, number, _), rows in groups.items()
    ]
    return wall_of(np.array(list(points.values()), float).reshape(-1, 3), blocks, regions)


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the fields of each, with its continuations."""
    card: list[str] = []
    for line in re.split(r"(?im)^ *BEGIN +BULK.*$", text)[-1].split("\n"):
        line = line.partition("$")[0].expandtabs(8).rstrip().upper()
        if line.lstrip().startswith("INCLUDE"):
            raise InputError("it includes another file; export it as one")
        if line.startswith("ENDDATA"):
            break
        if not line:
            continue
        name = (line.partition(",")[0] if "," in line[:10] else line[:8]).strip()
        count = 4 if "*" in name else 8
        if "," in line[:10]:
            fields = [*line.split(",")[1:], *[""] * count]
            fields = fields[:count] if line.count(",") <= count + 1 else fields
        else:
            fields = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        if name and name[0] not in "+*":
            yield from [card] if card else []
            card = [name.rstrip("* ")]
        card += [each.strip() for each in fields] if card else []
    yield from [card] if card else []


def _number(field: str) -> float:
    """The E of an exponent may be left out."""
    return float(re.sub(r"(?<=[\d.])([+-]\d+)$", r"E\1", field.replace("D", "E")) or 0)
