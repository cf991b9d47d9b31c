"""The full record of a run: NetCDF 3 with labelled dimensions, which also serves as its checkpoint."""

import io
import json
import os
import zipfile
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError, blaming
from ...files.packing import pack, unpack
from ...files.text import read_bytes
from ..keys import group_of
from ..record import Estimate, Record
from .frames import variables

R = TypeVar("R", bound=Record)
_FORMAT = 2  # which adds the halved cells of a field
_MAX_VARIABLE_BYTES = 2**31 - 4
_PARTS = ("", "_stderr", "_error")


def write(result: Record, path: Path) -> None:
    """The whole record of a run, which can be shown, resumed and merged."""
    from scipy.io import netcdf_file

    # NetCDF 3 has no empty dimension.
    found = {name: each for name, each in variables(result).items() if len(result.times) or "point" not in each[0]}
    archives = {"archive": {"arrays": result.arrays, "geometry": result._geometry}, "state": result._state}
    found |= {name: ((f"{name}_byte",), np.frombuffer(pack(value), np.int8)) for name, value in archives.items()}
    texts: dict[str, Any] = {"warnings": result.warnings, "stats": result.stats, "provenance": result.provenance}
    texts |= {"estimates": [*(result.estimates if len(result.times) else ()), *result.totals], "lattice": result.shape}
    with netcdf_file(str(path), "w", version=2) as file:
        file.bbmc_format = np.int32(_FORMAT)
        file.status = result.status
        file.title = result.title.encode(errors="replace") or b" "
        for name, value in texts.items():
            setattr(file, name, json.dumps(value, default=str))
        for name, (dimensions, values) in found.items():
            _add(file, name, dimensions, values)


def _add(file: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
    if is_text := values.dtype.kind == "U":
        encoded = np.char.encode(values, "utf-8", "replace")
        dimensions, values = (*dimensions, f"{name}_letter"), encoded.view("S1").reshape(len(values), -1)
    elif values.dtype.kind == "b" or values.dtype == np.int64:  # NetCDF 3 has neither
        values = values.astype(np.int8 if values.dtype.kind == "b" else float)
    if values.nbytes > _MAX_VARIABLE_BYTES:
        raise InputError(f"{name} is larger than the 2 GiB that a variable of a result file can hold")
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, values.dtype, dimensions)
    variable[:] = values
    if is_text:
        variable._Encoding = "utf-8"


def read(path: str | os.PathLike[str], kind: type[R]) -> R:
    from scipy.io import netcdf_file

    with blaming(path):
        data = read_bytes(path, 2**36)
        if not data.startswith(b"CDF") or b"bbmc_format" not in data[:100_000]:
            raise InputError("it is not a bbmc result; save one with -o FILE.nc")
        try:
            with netcdf_file(io.BytesIO(data), mmap=False) as file:
                if not 1 <= file.bbmc_format <= _FORMAT:
                    raise InputError(
                        f"its format is {file.bbmc_format}, and this version of bbmc reads up to {_FORMAT}; upgrade it"
                    )
                return _record(file, kind)
        except InputError:
            raise
        except (
            ValueError,
            LookupError,
            AttributeError,
            TypeError,
            OSError,
            EOFError,
            MemoryError,
            zipfile.BadZipFile,
        ) as error:
            raise InputError(f"the result is truncated or damaged ({type(error).__name__}: {error})") from None


def _record(file: Any, kind: type[R]) -> R:
    def numbers(name: str) -> np.ndarray:
        return np.array(file.variables[name].data, float)

    def by_probe(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])

    def is_total(key: str) -> bool:
        return "point" not in file.variables[group_of(key)].dimensions

    found, members = {}, dict[str, int]()
    for key in json.loads(file.estimates):
        group, slash, _ = key.partition("/")
        members[group] = index = members.get(group, -1) + 1
        found[key] = Estimate(
            *(np.array(file.variables[group + part].data[index if slash else ...], float) for part in _PARTS)
        )
    times, lattice = numbers("time"), json.loads(file.lattice)
    positions, inside, samples = np.zeros((0, file.dimensions["component"])), np.zeros(0), np.zeros((0, 0))
    if "position" in file.variables:
        positions, inside, samples = map(numbers, ("position", "inside", "samples"))
    estimates = {key: each.map(by_probe) for key, each in found.items() if not is_total(key)}
    archive, state = (unpack(file.variables[name].data.tobytes()) for name in ("archive", "state"))
    return kind(
        positions=np.tile(positions, (len(times), 1)),
        times=times.repeat(len(positions)),
        inside=np.tile(inside > 0, len(times)),
        samples=samples.ravel().astype(np.int64),
        estimates=estimates or {"velocity": Estimate(positions, positions, positions)},
        _instants=times,
        totals={key: each for key, each in found.items() if is_total(key)},
        exact=by_probe(numbers("exact")) if "exact" in file.variables else None,
        shape=lattice and tuple(lattice),
        title="" if file.title == b" " else file.title.decode(errors="replace"),
        status=file.status.decode(),
        warnings=json.loads(file.warnings),
        stats=json.loads(file.stats),
        arrays=archive["arrays"],
        _draw_geometry=partial(dict, archive["geometry"]),
        _describe=partial(dict, json.loads(file.provenance)),
        _state=state,
    )
