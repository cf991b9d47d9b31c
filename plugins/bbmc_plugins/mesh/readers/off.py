"""Object File Format, with polygons of any size."""

import re

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, make_soup
from ..triangulate import triangulate


def read_off(data: bytes) -> Soup:
    text = re.sub(r"\A\s*(ST)?C?N?OFF", "", re.sub(r"#.*", "", decode_text(data)))
    head, *lines = (line for line in text.split("\n") if line.strip())
    vertex_count, face_count = map(int, head.split()[:2])
    if min(vertex_count, face_count) < 0 or len(lines) != vertex_count + face_count:
        raise InputError(
            f"the header counts {vertex_count} vertices and {face_count} faces, but {len(lines)} lines follow: "
            "it is truncated or false"
        )
    vertices = np.array([line.split()[:3] for line in lines[:vertex_count]], float).reshape(vertex_count, 3)
    sizes, corners = [], []
    for line in lines[vertex_count:]:
        size, *words = line.split()
        if not 0 <= int(size) <= len(words):
            raise InputError(f"the face {line.strip()[:60]!r} is truncated")
        sizes.append(int(size))
        corners += words[: int(size)]
    return make_soup(vertices, triangulate(vertices, np.array(sizes, int), np.array(corners, int))[0])
