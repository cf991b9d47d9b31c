"""Descriptions of the registered components, for `bbmc list` and the reference page."""

import inspect
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import InputError
from .registry import Registry
from .scene.arguments import parameters_of
from .scene.document import read_document


def _text(kind: str, component: Any) -> str:
    if kind == "benchmark":
        return str(getattr(component, "description", "")) + (" (slow)" if getattr(component, "slow", False) else "")
    if callable(component):
        return inspect.cleandoc(component.__doc__ or "")
    with suppress(InputError, TypeError):
        return str(read_document(Path(component)).get("title", ""))
    return ""


def catalogue(registry: Registry) -> list[dict[str, Any]]:
    """Each parameter has its default as text, or None if it is required."""
    components = []
    for kind, names in registry.entries.items():
        for name, owners in sorted(names.items()):
            for component, package in owners:
                parameters = parameters_of(component) if isinstance(component, type) else {}
                defaults = {
                    key: None if each.default is each.empty else json.dumps(each.default, default=repr)
                    for key, each in parameters.items()
                }
                text = _text(kind, component)
                summary = " ".join(text.split("\n\n")[0].split())
                entry = {"kind": kind, "name": name, "package": package, "parameters": defaults}
                components.append(entry | {"summary": summary, "description": text})
    return components


def signature(component: dict[str, Any]) -> str:
    parts = [
        name if default is None else f"[{name}]" if default == "null" else f"{name}={default}"
        for name, default in component["parameters"].items()
    ]
    return f"({', '.join(parts)})" if parts else ""
