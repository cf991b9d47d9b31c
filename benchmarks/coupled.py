"""What physics that depends on the flow adds to the cost of a run, on the same cells."""

from functools import partial
from typing import Any

from bbmc_framework import load_scene, run

from .common import Rows, quickest, timed

_PLAIN = {"type": "outlet"}
_OUTLETS = {"boundary.outlet_left": _PLAIN, "boundary.outlet_right": _PLAIN}
_CELLS = {"solver": {"cell_size": 0.125}}
_FORMS: dict[str, dict[str, Any]] = {
    "pulse": {"probes.times": [0.8]},
    "steady": {"probes.times": "steady", "boundary.inlet.flow_rate": 1},
}


def _seconds(keys: dict[str, Any]) -> float:
    scene = load_scene("blood_pulse", _CELLS | keys)
    return timed(lambda: run(scene, threads=1))[0]


def windkessels_and_shear_thinning() -> Rows:
    for name, form in _FORMS.items():
        variants: list[dict[str, Any]] = [{"viscosity": {}} | _OUTLETS, {"viscosity": {}}, _OUTLETS]
        plain, lumped, thinning = quickest(*(partial(_seconds, form | each) for each in variants), repeats=2)
        yield f"Windkessels over plain outlets, {name}", f"{lumped / plain:.2f} (plain {plain:.1f} s)", "at most 1.2"
        yield f"Shear thinning over a constant viscosity, {name}", f"{thinning / plain:.2f}", "at most 2"


MEASUREMENTS = [windkessels_and_shear_thinning]
