"""Long, thin and slow microfluidic flows: the cost on one core, the error, and what `bbmc check` forecast.

Each asks for 1 %, and leaves the rest to the solver. The forecast is for the first error bar, which takes three levels.
The references are those of a straight duct. Bends let 0.3 % more creep through the serpentine, and 0.1 % the spiral.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from scenes.make_meshes import Patches, write_obj

from . import channels
from .common import NoResult, Rows, watched, write_scene

_MICROMETRE, _NU, _RHO = 1e-6, 1e-6, 1000.0
_AREA = channels.WIDTH * channels.DEPTH * _MICROMETRE**2
_PERIMETER = 2 * (channels.WIDTH + channels.DEPTH) * _MICROMETRE
_FRICTION = 15.54806  # Fanning's factor times the Reynolds number, for sides of 2 to 1: Shah and London (1978)
_RESISTANCE = 2 * _FRICTION * _RHO * _NU / (_AREA * (4 * _AREA / _PERIMETER) ** 2)  # of a metre
_DRIVE = 1000.0  # pascals
_RTOL, _MOST_SECONDS = 0.01, 600
_TARGET = "within 1 % and the bar"

Comparison = Callable[[dict[str, Any]], tuple[float, float]]
"""From a run's document, the error and the error bar, both relative."""


def _rows(what: str, surface: Patches, tables: dict[str, Any], compare: Comparison) -> Rows:
    shared = {
        "fluid": {"nu": _NU, "rho": _RHO},
        "domain": {"type": "mesh", "file": "chip.obj", "scale": _MICROMETRE},
        "solver": {"rtol": _RTOL, "max_seconds": _MOST_SECONDS},
    }
    with tempfile.TemporaryDirectory() as folder:
        write_obj(Path(folder) / "chip.obj", surface)
        scene = str(write_scene(Path(folder) / "chip.toml", shared | tables))
        try:
            forecast = watched("check", scene).document["cost"]
            result, _, megabytes, cpu_seconds = watched("run", scene, "--threads", "1")
        except NoResult as complaint:
            yield f"{what}: error", f"no result: {complaint}", _TARGET
            return
    (error, bar), stats = compare(result), result["stats"]
    size = f"{stats['cells']:.2g} cells, {stats['resolutions']} levels, {result['status']}"
    yield f"{what}: error", f"{error:.2%}, bar {bar:.2%}; {size}", _TARGET
    yield f"{what}: CPU time", f"{cpu_seconds:.1f} s, forecast {forecast['seconds']:.2g} s", ""
    yield f"{what}: peak memory", f"{megabytes * 2**20 / 1e9:.2f} GB, forecast {forecast['gigabytes']:.2f} GB", ""


def _driven(what: str, surface: Patches, resistance: float, **tables: Any) -> Rows:
    """The flow rate under a given pressure."""

    def compare(result: dict[str, Any]) -> tuple[float, float]:
        rate, truth = result["flow_rates"]["outlet"], _DRIVE / resistance
        return abs(rate["value"] / truth - 1), (rate["error"] or np.nan) / truth

    boundary = {
        "inlet": {"type": "pressure", "value": _DRIVE},
        "outlet": {"type": "outlet"},
        "wall": {"type": "no_slip"},
    }
    tables |= {"boundary": boundary, "probes": {"times": "steady"}, "output": {"flow_rates": ["outlet"]}}
    yield from _rows(what, surface, tables, compare)


def _resistance_of(channel: Patches) -> float:
    return _RESISTANCE * channels.length_of(channel) * _MICROMETRE


def serpentine() -> Rows:
    channel = channels.serpentine(25_000)
    yield from _driven("Serpentine of 25 mm", channel, _resistance_of(channel))


def spiral() -> Rows:
    channel = channels.spiral(3)
    yield from _driven("Spiral of three turns", channel, _resistance_of(channel))


def membrane() -> Rows:
    """Darcy's law across a channel of 1 mm, less the area of Brinkman's layer at the walls."""
    channel, start, thickness, permeability = channels.straight(1000), 4.87e-4, 1e-5, 1e-14
    open_area = _AREA - _PERIMETER * permeability**0.5
    resistance = _resistance_of(channel) + _RHO * _NU * thickness / (permeability * open_area)
    layer = f"where(abs(x - {start + thickness / 2}) < {thickness / 2}, {permeability}, inf)"
    source = {"type": "porous", "permeability": layer}
    yield from _driven("Membrane of 10 micrometres", channel, resistance, source=[source])


def ripple() -> Rows:
    """One period of a pump's ripple, which is 400 viscous times of the depth, so the flow is steady at each instant.

    Each arm takes half of it. The drop along an arm is read away from the junction and the outlet.
    """
    mean_rate, share, times = 2e-11, 0.2, np.array([0.25, 0.5, 0.75, 1.0])
    near, far = 2.5e-4, 8.5e-4
    truth = _RESISTANCE * (far - near) * mean_rate / 2 * (1 + share * np.sin(2 * np.pi * times))

    def compare(result: dict[str, Any]) -> tuple[float, float]:
        probes = sorted(result["probes"], key=lambda probe: (probe["position"], probe["time"]))
        values, bars = (
            np.array([probe["pressure"][part] for probe in probes], float).reshape(2, -1) for part in ("value", "error")
        )
        return np.abs((values[0] - values[1]) / truth - 1).max(), (bars.sum(axis=0) / truth).max()

    boundary = {
        "inlet": {"type": "inlet", "flow_rate": f"{mean_rate} * (1 + {share} * sin(2*pi*t))"},
        "outlet_left": {"type": "outlet"},
        "outlet_right": {"type": "outlet"},
        "wall": {"type": "no_slip"},
    }
    tables = {"boundary": boundary, "probes": {"points": [[near, 0, 0], [far, 0, 0]], "times": times.tolist()}}
    yield from _rows("Ripple of 1 Hz through a T", channels.tee(1000), tables, compare)


MEASUREMENTS = [serpentine, spiral, membrane, ripple]
