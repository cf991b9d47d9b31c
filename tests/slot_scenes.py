"""The scene of a `Slot`, written as a user would."""

import numpy as np

from slot import (
    CAPACITANCE,
    DEPTH,
    DIFFUSIVITY,
    HEATING,
    THINNING_INDEX,
    THINNING_TIME,
    TRANSFER,
    WALL_FLUX,
)

# The corners of each patch of a block. Bits 0, 1 and 2 of a corner's number say whether x, y and z are high.
_SIDES = {"ymin": (0, 1), "xmax": (1, 3), "ymax": (3, 2), "xmin": (2, 0)}
_FACES = {name: (a, b, b + 4, a + 4) for name, (a, b) in _SIDES.items()} | {"zmin": (0, 2, 3, 1), "zmax": (4, 5, 7, 6)}


def flow_tables(slot, folder):
    """All but the probes, the solver and the output. Meshes are written into the folder."""
    frame = slot.frame
    pulse = f"{slot.is_restarted + 1} - cos(2*pi*t/period)" if slot.is_pulsing else "1"
    constants = {"length": slot.length * frame.length, "period": slot.period * frame.time}
    tables = {
        "parameters": frame.coordinates() | constants | {"pulse": pulse},
        "fluid": {"nu": slot.nu * frame.diffusivity, "rho": frame.density},
        "domain": _domain(slot, folder),
        "boundary": _openings(slot) | _walls(slot),
        "source": list(_sources(slot)),
        "scalar": {name: _SCALARS[name](slot) for name in slot.scalars},
    }
    if slot.thickening:
        tables["viscosity"] = {
            "type": "carreau_yasuda",
            "nu_zero": f"{1 + slot.thickening}*nu",
            "time": THINNING_TIME * frame.time,
            "a": 2,
            "n": THINNING_INDEX,
        }
    if slot.grading:
        tables["viscosity"] = {"type": "expression", "value": f"nu*(1 + {slot.grading}*Y)"}
    return tables


def _domain(slot, folder):
    if not slot.has_obstacle:
        return _block(slot, [-slot.entrance, 0, 0], [slot.length, 1, DEPTH], folder / "slot.obj", slot.length)
    outer = _block(slot, [-slot.entrance, 0, 0], [slot.length, 1.23, DEPTH], folder / "slot.obj", slot.length)
    lid = _block(slot, [-slot.entrance - 0.3, 1, -0.3], [slot.length + 0.3, 1.6, DEPTH + 0.3], folder / "lid.obj")
    return outer | {"obstacle": [lid | {"name": slot.lid}]}


def _block(slot, low, high, path, end=None):
    """A box, a polygon or a mesh. Corners at x = `end` follow the parameter `length`, unless they are in a file."""
    frame = slot.frame
    bits = np.arange(2**slot.dimension)[:, None] >> np.arange(slot.dimension) & 1
    plain = np.where(bits, high[: slot.dimension], low[: slot.dimension])
    corners = frame.position(plain)
    if slot.is_meshed or (slot.is_turned and slot.dimension == 3):
        _write_obj(path, corners)
        return {"type": "mesh", "file": path.name}

    stretch = frame.vector(1.0, f"length - {slot.length * frame.length!r}")
    for index in np.flatnonzero(plain[:, 0] == end):
        corners[index] = [f"{fixed!r} + {moving}" for fixed, moving in zip(corners[index], stretch, strict=True)]
    if slot.is_turned:
        return {"type": "polygon", "points": [corners[first] for first, _ in _SIDES.values()], "names": list(_SIDES)}
    return {"type": "box", "min": corners[0], "max": corners[-1]}


def _write_obj(path, corners):
    element, patches = ("l", _SIDES) if len(corners) == 4 else ("f", _FACES)
    lines = ["v " + " ".join(map(repr, [*corner, 0.0][:3])) for corner in corners]
    for name, numbers in patches.items():
        lines += [f"g {name}", " ".join([element, *(str(number + 1) for number in numbers)])]
    path.write_text("\n".join(lines) + "\n")


def _openings(slot):
    frame = slot.frame
    resistance = frame.resistance / slot.depth
    entries = {
        "pressure": {"value": frame.pressure(f"{slot.drop}*pulse")},
        "inlet": {"flow_rate": f"{slot.flow_rate * slot.depth * frame.unit('flow_rates')!r}*pulse"},
        "periodic": {},
    }
    exits = {
        "outlet": {"pressure": frame.pressure_zero},
        "resistance": {"resistance": slot.proximal * resistance, "pressure": frame.pressure_zero},
        "windkessel": {
            "proximal": slot.proximal * resistance,
            "capacitance": CAPACITANCE * frame.time / resistance,
            "distal": slot.distal * resistance,
            "pressure": frame.pressure_zero,
            "initial": frame.pressure_zero,
        },
        "periodic": {},
    }
    return {"xmin": {"type": slot.entry} | entries[slot.entry], "xmax": {"type": slot.exit} | exits[slot.exit]}


def _walls(slot):
    frame = slot.frame
    walls = {"default": {"type": "no_slip"}}
    if slot.dimension == 3:
        walls["z*"] = {"type": "symmetry"}
    if slot.is_mirrored:
        walls["ymin"] = {"type": "symmetry"}
    if slot.slip_length:
        walls[slot.lid if slot.is_mirrored else "ymin"] = {"type": "slip", "length": slot.slip_length * frame.length}
    if slot.lid_speed:
        walls[slot.lid] = {"type": "velocity", "value": frame.vector(frame.speed, f"{slot.lid_speed}*pulse")}
    return walls


def _sources(slot):
    frame = slot.frame
    if slot.stirring:
        yield {"type": "force", "value": frame.vector(frame.acceleration, f"{slot.stirring}*sin(3*Y)*pulse")}
    if slot.entry == "periodic":
        yield {"type": "force", "value": frame.vector(frame.acceleration, f"{slot.push}*pulse")}
    if np.isfinite(slot.permeability):
        clean = slot.permeability * frame.length**2
        permeability = f"{clean!r}/(1 + {slot.clogging}*tau)" if slot.clogging else clean
        yield {"type": "porous", "permeability": permeability, "forchheimer": slot.forchheimer}


def _heated_scalar(slot):
    frame = slot.frame
    along = frame.direction(np.eye(slot.dimension)[0])
    speed = " + ".join(f"{share!r}*velocity_{axis}" for share, axis in zip(along, "xyz", strict=False) if share)
    walls = {slot.lid: {"type": "transfer", "coefficient": TRANSFER * frame.speed, "ambient": frame.scalar_zero}}
    if not slot.is_mirrored:
        walls["ymin"] = {"type": "value", "value": frame.scalar(1)}
    return {
        "diffusivity": DIFFUSIVITY * frame.diffusivity,
        "initial": frame.scalar("1 - Y"),
        "source": f"{HEATING / frame.length!r}*({speed})",
        "boundary": walls | _insulated(slot, walls),
    }


def _balanced_scalar(slot):
    frame = slot.frame
    walls = {slot.lid: {"type": "flux", "value": WALL_FLUX * frame.speed}}
    return {
        "diffusivity": DIFFUSIVITY * frame.diffusivity,
        "initial": frame.scalar(0),
        "source": -WALL_FLUX / frame.time,
        "boundary": walls | _insulated(slot, walls),
    }


def _insulated(slot, walls):
    """Periodic faces take no condition."""
    patches = ["ymin", "ymax"] if slot.entry == "periodic" else ["ymin", "ymax", "xmin"]
    return {patch: {"type": "insulated"} for patch in patches if patch not in walls}


_SCALARS = {"T": _heated_scalar, "S": _balanced_scalar}
