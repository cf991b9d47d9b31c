"""Wavefront OBJ: polygons, or else `l` segments. Groups, objects or materials are the patches."""

import io
import re
from array import array

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, make_soup
from ..triangulate import triangulate

_NAMING = ("g", "o", "usemtl")
# A name may hold a #, as in "Body #2", so there a comment needs a space on either side.
_COMMENT = re.compile(r"^[ \t]*#.*|[ \t]#(?:[ \t].*)?$", re.MULTILINE)


def read_obj(data: bytes) -> Soup:
    coordinates = array("d")
    corners, sizes, states = ({kind: array("q") for kind in "fl"} for _ in range(3))
    current = dict.fromkeys(_NAMING, "")
    namings = [dict(current)]
    for number, line in enumerate(io.StringIO(_COMMENT.sub("", decode_text(data)).replace("\\\n", " ")), 1):
        kind, *words = line.split() or [""]
        words = words if kind in _NAMING or "#" not in line else line.partition("#")[0].split()[1:]
        if kind in ("surf", "curv"):
            raise InputError(f"line {number} holds a free-form shape, which is not read; export it as polygons")
        try:
            if kind == "v":
                x, y, z = [*words, "0"][:3]
                coordinates.extend(float(word.replace(",", ".")) for word in (x, y, z))
            elif kind in ("f", "l"):
                if len(words) < (3 if kind == "f" else 2):
                    raise ValueError
                indices = (int(word.partition("/")[0]) for word in words)
                corners[kind].extend(index + (len(coordinates) // 3 if index < 0 else -1) for index in indices)
                sizes[kind].append(len(words))
                states[kind].append(len(namings) - 1)
            elif kind in _NAMING:
                current |= {"g": ""} if kind == "o" else {}
                current[kind] = " ".join(words)
                namings.append(dict(current))
        except (ValueError, OverflowError):
            raise InputError(f"line {number} is truncated or malformed: {line.strip()[:60]!r}") from None
    vertices = np.array(coordinates).reshape(-1, 3)
    kind = "f" if sizes["f"] else "l"
    index, counts, state = (np.array(each[kind]) for each in (corners, sizes, states))
    if kind == "f":
        cells, owners = triangulate(vertices, counts, index)
    else:
        has_next = np.delete(np.arange(len(index)), np.cumsum(counts) - 1)
        cells = np.column_stack([index[has_next], index[has_next + 1]])
        owners = np.repeat(range(len(counts)), counts - 1)
    names = [naming["g"] or naming["o"] for naming in namings]
    used = np.unique(state)
    if len({names[each] for each in used}) == 1 and len({namings[each]["usemtl"] for each in used}) > 1:
        names = [naming["usemtl"] for naming in namings]
    return make_soup(vertices, cells, state[owners.astype(int)], names)
