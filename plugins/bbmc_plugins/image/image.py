import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import Domain, InputError

from ..mesh.soup import Soup
from ..mesh.surface import Surface
from .formats import EXTENSIONS, MAX_VOXELS, read_voxels
from .pores import labelled, open_pores
from .wall import patch_names, smooth_wall

_MOST_VALUES = 256


class Image(Surface):
    """The voxels of a segmented 2D or 3D image that have the value `fluid`, behind a smooth wall.

    `spacing` is a voxel's size, by default the file's own or 1. Raw bytes need a `shape`, with x first and fastest.
    A list of files is a stack along z. Patches: `wall`, and `xmin` to `zmax`.
    """

    extensions = EXTENSIONS

    def __init__(
        self,
        file: Path | Sequence[Path],
        spacing: float | Sequence[float] | None = None,
        fluid: float | Sequence[float] = 0,
        shape: Sequence[int] | None = None,
    ) -> None:
        values, declared, self._notes = _stacked([file] if isinstance(file, str | os.PathLike) else file, shape)
        given = (declared or 1.0) if spacing is None else spacing
        if np.shape(given) not in ((), (values.ndim,)) or not (np.isfinite(given) & np.greater(given, 0)).all():
            raise InputError(f"spacing must be one positive number, or {values.ndim} of them, not {given!r}")
        self._spacing, self._is_fluid = np.broadcast_to(given, values.ndim).astype(float), np.isin(values, fluid)
        present = np.unique(values)
        listed = ", ".join(f"{each:g}" for each in present[:8].astype(float)) + ", ..." * (len(present) > 8)
        if not self._is_fluid.any():
            raise InputError(f"no voxel has the value fluid = {fluid!r}; the image has {listed}")
        if len(present) > _MOST_VALUES:
            raise InputError(f"the image has {len(present)} values, so it is not segmented; apply a threshold")
        if len(present) > 1 + np.size(fluid):
            self._notes += (f"the image has the values {listed}; all but fluid = {fluid!r} are solid",)
        self._bounds = [0.0] * values.ndim, (self._spacing * values.shape).tolist()
        self._holes, self._overlaps = [], False
        self._periodic: tuple[int, ...] = ()
        self._voxel: tuple[int, ...] | None = None
        self._variants: dict[tuple[int, ...], Image] = {}

    @cached_property
    def soup(self) -> Soup:  # type: ignore[override]
        labels = labelled(self._is_fluid, self._periodic)
        is_kept = open_pores(labels) if self._voxel is None else labels == labels[self._voxel]
        soup = replace(smooth_wall(is_kept, self._spacing, self._periodic), notes=self._notes)
        if self._voxel is None and (share := 1 - is_kept.sum() / self._is_fluid.sum()):
            return soup.noting(f"isolated pores, {100 * share:.2g} % of the fluid, are left out")
        return soup

    @property
    def patches(self) -> tuple[str, ...]:
        return patch_names(self.dimension)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"porosity": float(self._is_fluid.mean())}

    def _flat_faces(self) -> list[dict[str, Any]]:
        return []

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        """It is smoothed across those faces, which then match."""
        axes = tuple(
            axis for axis in range(self.dimension) if {f"{'xyz'[axis]}min", f"{'xyz'[axis]}max"} <= set(patches)
        )
        if axes != self._periodic and axes not in self._variants:
            self._variants[axes] = self._with(_periodic=axes)
        return self if axes == self._periodic else self._variants[axes]

    def around(self, point: Sequence[float]) -> Domain:
        voxel = np.floor(self._point(point) / self._spacing).astype(int)
        if (voxel < 0).any() or (voxel >= self._is_fluid.shape).any() or not self._is_fluid[tuple(voxel)]:
            raise InputError("the point is not in a voxel of the fluid; `fluid` chooses their value")
        return self._with(_voxel=tuple(voxel))

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        return Domain.with_face(self, name, point)

    def _with(self, **changes: Any) -> "Image":
        other = Image.__new__(Image)
        made = {name for name in vars(self) if isinstance(getattr(Image, name, None), cached_property)}
        vars(other).update(
            {name: each for name, each in vars(self).items() if name not in made}, _variants={}, **changes
        )
        return other


def _stacked(
    files: Sequence[Any], shape: Sequence[int] | None
) -> tuple[np.ndarray, Sequence[float] | None, tuple[str, ...]]:
    if not files:
        raise InputError("file lists no files")
    first = read_voxels(Path(files[0]), shape)
    if len(files) == 1:
        return first
    if first.values.size * len(files) > MAX_VOXELS:
        raise InputError(f"the stack has more than the limit of {MAX_VOXELS} voxels")
    slices = [first.values, *(read_voxels(Path(each), shape).values for each in files[1:])]
    if first.values.ndim != 2 or len({each.shape for each in slices}) > 1:
        raise InputError("the files of a stack must be 2D images of one size")
    return np.stack(slices, axis=2), None, ()
