import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import InputError

from .planar import extruded
from .readers import read_files
from .sewing import welded
from .soup import Soup, from_arrays
from .surface import Surface


class Mesh(Surface):
    """The inside of a closed surface (3D) or outline (2D), read from one file or several.

    The geometry is multiplied by `scale`, turned by `rotate` degrees (about z, or three angles about x, y
    and z in turn), then moved by `translate`. `cap` closes open ends. `gap` is the widest crack to sew.
    `region` chooses among a file's groups or layers. `extrude` makes an outline 3D, from z = 0 to that depth.
    """

    def __init__(
        self,
        file: Path | Sequence[Path],
        scale: float | Sequence[float] = 1,
        rotate: float | Sequence[float] = 0,
        translate: Sequence[float] | None = None,
        cap: bool = False,
        gap: float | None = None,
        region: str | Sequence[str] = (),
        extrude: float | None = None,
    ) -> None:
        paths = [Path(file)] if isinstance(file, str | os.PathLike) else list(map(Path, file))
        if not paths:
            raise InputError("file lists no files")
        if gap is not None and not gap >= 0:
            raise InputError(f"gap must not be negative, but is {gap!r}")
        regions = [region] if isinstance(region, str) else list(region)
        super().__init__(_placed(read_files(paths, regions), scale, rotate, translate), cap, gap)
        if extrude is not None:
            if self.dimension != 2 or not 0 < extrude < np.inf:
                raise InputError(
                    f"extrude needs a 2D outline and a positive depth; it is {self.dimension}D, with {extrude!r}"
                )
            self.validate()
            self._adopt(welded(extruded(self.soup, extrude), 0.0)[0])

    @classmethod
    def from_arrays(
        cls, vertices: Any, faces: Any, patches: Any = None, cap: bool = False, gap: float | None = None
    ) -> "Mesh":
        """`faces` index the `vertices`, and `patches` names each face. It gets the same repairs as a file."""
        mesh = cls.__new__(cls)
        Surface.__init__(mesh, from_arrays(vertices, faces, patches), cap, gap)
        return mesh


def _placed(
    soup: Soup, scale: float | Sequence[float], rotate: float | Sequence[float], translate: Sequence[float] | None
) -> Soup:
    dimension = soup.dimension
    if np.shape(scale) not in ((), (dimension,)) or not (np.isfinite(scale) & np.greater(scale, 0)).all():
        raise InputError(f"scale must be one positive number, or {dimension} of them, not {scale!r}")
    if np.shape(rotate) not in ((), (3,) * (dimension == 3)) or not np.isfinite(rotate).all():
        raise InputError(f"rotate must be one angle about z, or in 3D three angles, not {rotate!r}")
    if translate is not None and (np.shape(translate) != (dimension,) or not np.isfinite(translate).all()):
        raise InputError(f"translate must be {dimension} numbers, not {translate!r}")
    vertices = soup.vertices
    if np.any(np.not_equal(scale, 1)):
        vertices = vertices * np.asarray(scale, float)
    if np.any(rotate):
        from scipy.spatial.transform import Rotation

        angles = rotate if np.ndim(rotate) else [0, 0, rotate]
        matrix = Rotation.from_euler("xyz", angles, degrees=True).as_matrix().round(15)
        # Term by term, so that equal vertices stay equal to the last bit.
        terms = (vertices[:, axis, None] * matrix[:dimension, axis] for axis in range(dimension))
        vertices = sum(terms, start=np.zeros(vertices.shape))
    if translate is not None:
        vertices = vertices + np.asarray(translate, float)
    if not 1e-100 < float(np.abs(vertices).max()) < 1e100:
        raise InputError("the size of the coordinates must be between 1e-100 and 1e100")
    return replace(soup, vertices=vertices)
