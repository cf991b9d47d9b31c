"""Domains bounded by triangles in 3D, or by segments in 2D."""

from typing import Any

from bbmc_framework import hookimpl

from .mesh import Mesh
from .polygon import Polygon
from .readers import READERS


@hookimpl
def bbmc_domains() -> dict[str, type]:
    return {"mesh": Mesh, "polygon": Polygon}


@hookimpl
def bbmc_readers() -> dict[str, Any]:
    return dict(READERS)
