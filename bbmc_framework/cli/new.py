"""bbmc new"""

import keyword
import re
from argparse import Namespace
from importlib.resources import files
from pathlib import Path
from string import Template

from ..errors import InputError
from ..files.atomic import replacing
from ..registry import Registry
from .console import DONE

_PLUGIN_FILES = {
    "pyproject.toml": "plugin_project",
    "README.md": "plugin_readme",
    "$package/__init__.py": "plugin_code",
    "$package/$name.toml": "plugin_scene",
    "tests/test_$name.py": "plugin_tests",
}


def main(options: Namespace) -> int:
    target = Path(options.name)
    if options.kind == "scene":
        target = target if target.suffix.lower() == ".toml" else Path(f"{target}.toml")
    if target.exists() and (options.kind == "scene" or not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists already; choose another name")
    if (options.kind != "scene" and options.geometry) or (options.set and not options.geometry):
        raise InputError("--from is for a scene, and --set for the keys of its geometry")
    if options.kind == "scene":
        if options.geometry:
            from .scene_draft import draft_scene

            _write(target, "scene_from_geometry", draft_scene(options.geometry, options.set, target.parent))
        else:
            _write(target, "scene", {})
        print(f"wrote {target}; run it with\n  bbmc run {target}")
        return DONE
    names = _names(target.name)
    for path, template in _PLUGIN_FILES.items():
        _write(target / Template(path).substitute(names), template, names)
    folder = target if target.is_absolute() else f"./{target}"
    print(f"wrote {target}; next\n  pip install -e '{folder}[test]'\n  pytest {target}\n  bbmc bench {names['name']}")
    return DONE


def _names(folder: str) -> dict[str, str]:
    name = re.sub(r"[-. ]+", "_", folder).lower().removeprefix("bbmc_")
    if not re.fullmatch(r"[a-z]([a-z0-9_]*[a-z0-9])?", name) or keyword.iskeyword(name):
        raise InputError(f"{folder!r} cannot name a plugin; start with a letter, and use letters, digits, - and _")
    if name in ("framework", "plugins") or any(name in Registry().entries[kind] for kind in ("flow", "benchmark")):
        raise InputError(f"the name {name!r} is taken by an installed plugin; choose another")
    return {"name": name, "package": f"bbmc_{name}", "distribution": "bbmc-" + name.replace("_", "-")}


def _write(path: Path, template: str, names: dict[str, str]) -> None:
    text = (files(__package__) / "templates" / f"{template}.txt").read_text(encoding="utf-8")
    with replacing(path) as draft:
        draft.write_text(Template(text).substitute(names), encoding="utf-8")
