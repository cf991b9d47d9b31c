"""Segmented images as arrays whose axes are x, y and z."""

import io
import math
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError, read_bytes

from ..extras import optional

MAX_VOXELS = 2**27


class Voxels(NamedTuple):
    """`spacing` is the one that the file declares."""

    values: np.ndarray
    spacing: Sequence[float] | None = None
    notes: tuple[str, ...] = ()


def _check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_VOXELS:
        raise InputError(f"{' x '.join(map(str, shape))} voxels are more than the limit of {MAX_VOXELS}")


def _raw(data: bytes, shape: Sequence[int] | None) -> Voxels:
    if shape is None or len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError("raw bytes need a `shape` of two or three counts, with x first")
    _check_size(shape)
    if len(data) / math.prod(shape) not in (1, 2, 4):
        raise InputError(f"it has {len(data)} bytes, which is not 1, 2 or 4 for each of {math.prod(shape)} voxels")
    return Voxels(np.frombuffer(data, f"<u{len(data) // math.prod(shape)}").reshape(tuple(shape), order="F"))


def _npy(data: bytes, path: Path) -> Voxels:
    stream = io.BytesIO(data)
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    _check_size((np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(stream)[0])
    return Voxels(np.load(io.BytesIO(data), allow_pickle=False).T)


def _without_colour(pixels: np.ndarray) -> np.ndarray:
    """A grey keeps its value, and any other colour becomes the number 0xRRGGBB."""
    if pixels.shape[-1] in (2, 4) and np.ptp(pixels[..., -1]):
        raise InputError("it is partly transparent; flatten it on a background")
    colours = pixels[..., : 1 if pixels.shape[-1] < 3 else 3]
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours.astype(np.int64) @ [2**16, 2**8, 1]


def _picture(data: bytes, path: Path) -> Voxels:
    pillow = optional("PIL.Image", "images")
    try:
        picture = pillow.open(io.BytesIO(data))
    except pillow.DecompressionBombError as error:
        raise InputError(str(error)) from None
    _check_size(picture.size)
    if getattr(picture, "n_frames", 1) > 1:
        raise InputError("it has several frames; save them as a TIFF stack")
    is_grey = picture.mode in ("L", "I", "F") or picture.mode.startswith("I;")
    return Voxels((np.array(picture) if is_grey else _without_colour(np.array(picture.convert("RGBA")))).T)


def _tiff(data: bytes, path: Path) -> Voxels:
    with optional("tifffile", "images").TiffFile(io.BytesIO(data)) as file:
        _check_size([sum(math.prod(each.shape) for each in file.series)])
        try:
            stacks = [(each.axes, each.asarray()) for each in file.series]
        except ValueError as error:
            if "imagecodecs" not in str(error):
                raise
            frames = optional("PIL.ImageSequence", "images").Iterator(
                optional("PIL.Image", "images").open(io.BytesIO(data))
            )
            stacks = [("YXS"[: np.ndim(each)], each) for each in map(np.array, frames)]
    greys = [
        _without_colour(values) if axes.endswith("S") and values.shape[-1] <= 4 else values for axes, values in stacks
    ]
    return Voxels(np.squeeze(greys[0] if len(greys) == 1 else np.stack(greys)).T)


def _nifti(data: bytes, path: Path) -> Voxels:
    nibabel = optional("nibabel", "images")
    try:
        image = (nibabel.Nifti2Image if b"n+2" in data[:8] else nibabel.Nifti1Image).from_bytes(data)
    except (nibabel.spatialimages.HeaderDataError, nibabel.wrapstruct.WrapStructError) as error:
        raise ValueError(error) from None
    _check_size(image.shape)
    return _placed(np.asanyarray(image.dataobj), image.affine[:3, :3].T, image.affine[:3, 3])


def _nrrd(data: bytes, path: Path) -> Voxels:
    nrrd, stream = optional("nrrd", "images"), io.BytesIO(data)
    try:
        header = nrrd.read_header(stream)
        _check_size(header["sizes"].tolist())
        values = nrrd.read_data(header, stream, str(path))
    except nrrd.NRRDError as error:
        raise ValueError(error) from None
    if "space directions" not in header:
        return Voxels(values, header["spacings"].tolist() if "spacings" in header else None)
    return _placed(values, np.array(header["space directions"], float), header.get("space origin", np.zeros(3)))


def _placed(values: np.ndarray, directions: np.ndarray, origin: np.ndarray) -> Voxels:
    """`directions` has a row for each axis of the voxels."""
    spacing = np.linalg.norm(directions, axis=1)
    is_plain = not origin.any() and np.allclose(directions / spacing[:, None], np.eye(*directions.shape))
    note = "its voxels are laid along x, y and z from the origin, not where its header places them"
    return Voxels(values, spacing.tolist(), () if is_plain else (note,))


_READERS: dict[str, Callable[[bytes, Path], Voxels]] = {".npy": _npy, ".nii": _nifti}
_READERS |= {".png": _picture, ".bmp": _picture, ".tif": _tiff, ".tiff": _tiff, ".nrrd": _nrrd, ".nhdr": _nrrd}
EXTENSIONS = (*_READERS, ".raw")


def read_voxels(path: Path, shape: Sequence[int] | None) -> Voxels:
    """With a `shape`, a file of any other extension is raw bytes."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if suffix not in _READERS and shape is None and suffix != ".raw":
            raise InputError(f"unknown extension {suffix!r}; use {', '.join(EXTENSIONS)}")
        voxels = _READERS[suffix](read_bytes(path), path) if suffix in _READERS else _raw(read_bytes(path), shape)
        values = voxels.values
        while values.ndim > 2 and values.shape[-1] == 1:
            values = values[..., 0]
        if values.ndim not in (2, 3) or values.dtype.kind not in "biuf" or not values.size:
            raise InputError(f"expected numbers on 2 or 3 axes, but it has the shape {values.shape} of {values.dtype}")
        if suffix in _READERS and shape is not None and tuple(shape) != values.shape:
            raise InputError(f"its shape is {list(values.shape)}, with x first, and not {list(shape)}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, OSError, EOFError, SyntaxError, zlib.error) as error:
        raise InputError(f"{path}: the file is truncated, or is not valid {suffix[1:].upper()} ({error})") from None
    return voxels._replace(values=values, spacing=voxels.spacing and voxels.spacing[: values.ndim])
