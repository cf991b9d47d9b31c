"""The features that `test_pairs.py` runs together, two at a time.

A feature sets fields of a `Slot`. New physics is a term in `slot.py` and its keys in `slot_scenes.py`, and a new output
is a `Question` in `slot_outputs.py`. Add it to a pair of `QUICK` too.
"""

from itertools import combinations

from slot import Slot

FEATURES = {
    "openings": {"entry": "pressure"},
    "inlet": {"entry": "inlet", "stirring": 0.0},
    "periodic": {"entry": "periodic", "exit": "periodic"},
    "resistance": {"exit": "resistance", "proximal": 3.0, "outputs": ("exit",)},
    "windkessel": {"exit": "windkessel", "proximal": 1.0, "distal": 4.0, "outputs": ("exit",)},
    "pulse": {"is_pulsing": True},
    "restart": {"is_restarted": True},
    "viscosity": {"thickening": 1.0},
    "graded_viscosity": {"grading": 1.0},
    "porous": {"permeability": 0.1},
    "forchheimer": {"permeability": 0.1, "forchheimer": 1.0},
    "clogging": {"permeability": 0.1, "clogging": 1.0, "is_pulsing": True},
    "slip": {"slip_length": 0.15},
    "symmetry": {"is_mirrored": True},
    "moving_wall": {"lid_speed": 0.5},
    "scalar": {"scalars": ("T",)},
    "balanced_heating": {"scalars": ("S",)},
    "3d": {"dimension": 3},
    "mesh": {"is_meshed": True},
    "turned": {"is_turned": True},
    "si": {"is_in_si": True},
    "obstacle": {"has_obstacle": True},
    "refine": {"is_refined": True},
    "loads": {"outputs": ("loads",)},
    "sections": {"outputs": ("sections", "exit")},
    "drops": {"outputs": ("drops",)},
    "shear": {"outputs": ("shear",)},
    "gradients": {"outputs": ("gradients",)},
    "streamlines": {"has_streamlines": True},
    "statistics": {"has_statistics": True, "is_pulsing": True, "outputs": ("exit",)},
    "by_viscosity": {"sensitivities": ("nu",)},
    "by_length": {"sensitivities": ("length",)},
    "by_period": {"sensitivities": ("period",), "is_pulsing": True},
    "ask": {"is_asked_afterwards": True},
}

# No scene states both of these.
EXCLUSIVE = {
    ("openings", "inlet"),
    ("openings", "periodic"),
    ("inlet", "periodic"),
    ("periodic", "resistance"),
    ("periodic", "windkessel"),
    ("resistance", "windkessel"),
    ("viscosity", "graded_viscosity"),
    ("mesh", "by_length"),  # a file's corners follow no parameter
}

# These raise an InputError, whose message matches.
REFUSED = {
    ("periodic", "turned"): "periodic.*face",
    ("inlet", "clogging"): "developed profile.*in time",
    ("statistics", "ask"): r"output\.statistics",
    ("by_viscosity", "ask"): r"output\.sensitivities",
    ("by_length", "ask"): r"output\.sensitivities",
    ("by_period", "ask"): r"output\.sensitivities",
}

# These run in `make test`, and the others in `make validate`.
QUICK = {
    ("openings", "statistics"),
    ("inlet", "viscosity"),
    ("periodic", "by_length"),
    ("resistance", "by_viscosity"),
    ("windkessel", "restart"),
    ("pulse", "by_period"),
    ("graded_viscosity", "forchheimer"),
    ("clogging", "moving_wall"),
    ("porous", "streamlines"),
    ("slip", "mesh"),
    ("symmetry", "shear"),
    ("scalar", "turned"),
    ("balanced_heating", "ask"),
    ("3d", "sections"),
    ("si", "drops"),
    ("obstacle", "loads"),
    ("refine", "gradients"),
    *REFUSED,
}

PAIRS = [pair for pair in combinations(FEATURES, 2) if pair not in EXCLUSIVE]


def slot_with(*names):
    """Tuples are joined. Any other field that two features set must agree."""
    fields = {}
    for name in names:
        for field, value in FEATURES[name].items():
            if isinstance(value, tuple):
                fields[field] = tuple(dict.fromkeys(fields.get(field, ()) + value))
            elif fields.setdefault(field, value) != value:
                raise ValueError(f"{names} disagree on {field}; list them in EXCLUSIVE")
    return Slot(**fields)
