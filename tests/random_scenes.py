"""Whole scenes of random shapes, which `test_invariance.py` states in several frames.

Each function takes a generator and a `Frame`. Forces are those on whole bodies, and fluxes those through walls, since
neither then depends on a zero.
"""

import numpy as np

from benchmarks.frames import Frame

# The parameters that are differentiated by, each with an estimate of its unit.
PARAMETER_UNITS = {"supply": "pressure", "hot": "scalars"}


def heated_rod(random, frame):
    """A rod in a tapered channel warms a buoyant fluid."""
    taper = random.uniform(0, 0.2)
    center = [random.uniform(0.8, 1.2), random.uniform(0.42, 0.58)]
    corners = [[0, 0], [2.5, taper], [2.5, 1 - taper], [0, 1]]
    warmth = f"(T - {frame.scalar_zero!r})/{frame.degree!r}"
    return {
        "parameters": {"hot": frame.scalar(1)},
        "fluid": _fluid(frame, random.uniform(0.1, 0.3)),
        "domain": _polygon(frame, corners, ["wall", "exit", "wall", "entry"]) | _body(frame, center, 0.17),
        "boundary": {
            "entry": {"type": "inlet", "speed": frame.speed},
            "exit": {"type": "outlet", "pressure": frame.pressure_zero},
            "default": {"type": "no_slip"},
        },
        "source": [{"type": "force", "value": frame.vector(frame.acceleration, f"8*{warmth}")}],
        "scalar": _scalar(
            frame, 0.2, entry=_value(frame, 0), body={"type": "value", "value": "hot"}, wall=_cool(frame)
        ),
        "probes": _probes(frame, random.uniform([1.5, 0.25], [2.1, 0.75], (3, 2))),
        "output": {
            "forces": ["body"],
            "fluxes": ["body"],
            "sections": {"wake": frame.plane([1.7, 0.5], [1, 0])},
            "drops": {"rod": ["entry", "wake"]},
            "sensitivities": ["hot"],
        },
    }


def fork(random, frame):
    """A supply feeds a thinning fluid to an outlet and a resistance, through a stem that gives off a solute."""
    left, right = random.uniform(0.5, 0.9, 2)
    corners = [[0, -0.5], [1.2, -0.5], *_branch(-right, -1), [1.9, 0], *_branch(left, 1)[::-1], [1.2, 0.5], [0, 0.5]]
    names = ["stem", "wall", "right", "wall", "wall", "left", "wall", "stem", "entry"]
    release = {"type": "flux", "value": 0.5 * frame.degree * frame.speed}
    return {
        "parameters": {"supply": frame.pressure(random.uniform(15, 25))},
        "fluid": _fluid(frame, random.uniform(0.3, 0.6)),
        "viscosity": {"type": "carreau_yasuda", "nu_zero": "1.5*nu", "time": 0.3 * frame.time, "a": 2, "n": 0.5},
        "domain": _polygon(frame, corners, names),
        "boundary": {
            "entry": {"type": "pressure", "value": "supply"},
            "left": {"type": "outlet", "pressure": frame.pressure(random.uniform(0, 3))},
            "right": {"type": "resistance", "resistance": 5 * frame.resistance, "pressure": frame.pressure_zero},
            "default": {"type": "no_slip"},
        },
        "scalar": _scalar(frame, 0.3, entry=_value(frame, 0), stem=release, wall={"type": "insulated"}),
        "probes": _probes(frame, random.uniform([0.5, -0.4], [0.8, 0.4], (3, 2))),
        "output": {
            "shear": True,
            "flow_rates": ["left", "right"],
            "pressures": ["right"],
            "drops": {"branches": ["right", "left"]},
            "streamlines": {"patch": "entry", "count": 4},
            "sensitivities": ["supply"],
        },
    }


def pulse(random, frame):
    """A pulse runs through a short channel into a Windkessel."""
    length = random.uniform(1.4, 1.8)
    period = random.uniform(0.4, 0.6)
    corners = [[0, 0], [length, 0], [length, 1], [0, 1]]
    windkessel = {
        "type": "windkessel",
        "proximal": frame.resistance,
        "distal": 3 * frame.resistance,
        "capacitance": 0.03 * frame.time / frame.resistance,
        "pressure": frame.pressure_zero,
        "initial": frame.pressure_zero,
    }
    return {
        "parameters": frame.coordinates(),
        "fluid": _fluid(frame, random.uniform(0.08, 0.15)),
        "domain": _polygon(frame, corners, ["wall", "exit", "wall", "entry"]),
        "boundary": {
            "entry": {"type": "inlet", "flow_rate": f"{frame.unit('flow_rates') / 2}*(1 - cos(2*pi*tau/{period}))"},
            "exit": windkessel,
            "default": {"type": "no_slip"},
        },
        "probes": _probes(frame, random.uniform([0.5, 0.25], [1.1, 0.75], (3, 2)), [2.4 * period * frame.time]),
        "output": {
            "pressures": ["entry", "exit"],
            "statistics": [0.9 * period * frame.time, 2.4 * period * frame.time],
        },
    }


def stirred_cell(random, frame):
    """A turning rod stirs a closed cell, which is porous, has a wall with slip, and is heated throughout."""
    center = random.uniform(-0.2, 0.2, 2)
    angles = random.uniform(0, 2 * np.pi, 3)
    return {
        "fluid": _fluid(frame, random.uniform(0.05, 0.2)),
        "domain": {"type": "ball", "center": frame.position([0, 0]), "radius": frame.length}
        | _body(frame, center, 0.35),
        "boundary": {
            "body": {"type": "rotating", "omega": 2 / frame.time, "center": frame.position(center)},
            "wall": {"type": "slip", "length": 0.1 * frame.length},
        },
        "source": [{"type": "porous", "permeability": 0.3 * frame.length**2}],
        "scalar": _scalar(frame, 0.2, heating=1.0, body=_value(frame, 0), wall=_cool(frame)),
        "probes": _probes(frame, 0.75 * np.column_stack([np.cos(angles), np.sin(angles)])),
        "output": {"forces": ["body"], "torques": ["body"], "center": frame.position(center), "fluxes": ["wall"]},
    }


def bead_in_pipe(random, frame):
    """A pressure drives the flow past a warm bead."""
    center = [random.uniform(0.6, 0.8), *random.uniform(-0.05, 0.05, 2)]
    start, end = frame.position([[0, 0, 0], [1.6, 0, 0]])
    pipe = {"type": "cylinder", "start": start, "end": end, "radius": 0.5 * frame.length}
    return {
        "fluid": _fluid(frame, random.uniform(0.2, 0.5)),
        "domain": pipe | _body(frame, center, 0.22),
        "boundary": {
            "start": {"type": "pressure", "value": frame.pressure(20)},
            "end": {"type": "outlet", "pressure": frame.pressure_zero},
            "default": {"type": "no_slip"},
        },
        "scalar": _scalar(frame, 0.3, start=_value(frame, 0), body=_value(frame, 1), wall=_cool(frame)),
        "probes": _probes(frame, random.uniform([1.15, -0.25, -0.25], [1.4, 0.25, 0.25], (3, 3))),
        "output": {"forces": ["body"], "sections": {"wake": frame.plane([1.25, 0, 0], [1, 0, 0])}},
    }


SCENES = {scene.__name__: scene for scene in (heated_rod, fork, pulse, stirred_cell, bead_in_pipe)}


def plain_frame(name):
    return Frame(dimension=3 if name == "bead_in_pipe" else 2)


def _fluid(frame, nu):
    return {"nu": nu * frame.diffusivity, "rho": frame.density}


def _polygon(frame, corners, names):
    return {"type": "polygon", "points": frame.position(corners), "names": names}


def _branch(angle, side):
    """The outer and the inner corner of a branch's end, which is square to its outer wall."""
    along = np.array([np.cos(angle), np.sin(angle)])
    outer = [1.2, 0.5 * side] + 1.3 * along
    return [outer, outer + 0.7 * side * np.array([along[1], -along[0]])]


def _body(frame, center, radius):
    return {
        "obstacle": [
            {"type": "ball", "name": "body", "center": frame.position(center), "radius": radius * frame.length}
        ]
    }


def _probes(frame, points, times="steady"):
    return {"points": frame.position(points), "times": times}


def _scalar(frame, diffusivity, heating=0.0, **boundary):
    source = heating * frame.degree / frame.time
    table = {"diffusivity": diffusivity * frame.diffusivity, "initial": frame.scalar_zero, "source": source}
    return {"T": table | {"boundary": boundary}}


def _value(frame, plain):
    return {"type": "value", "value": frame.scalar(plain)}


def _cool(frame):
    return {"type": "transfer", "coefficient": 0.5 * frame.speed, "ambient": frame.scalar_zero}
