"""The bundled scene files."""

from pathlib import Path

_HERE = Path(__file__).resolve().parent
# A wheel carries the scenes beside this file. A checkout keeps them at its top level.
_CHECKOUT = _HERE.parents[2] / "scenes"
SCENES = _HERE / "scenes" if (_HERE / "scenes").is_dir() else _CHECKOUT
