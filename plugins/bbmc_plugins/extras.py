"""Libraries that come only with an extra."""

from importlib import import_module
from typing import Any

from bbmc_framework import InputError


def optional(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"this needs {module.partition('.')[0]}: install bbmc with its extra `{extra}`") from None
