"""The state that release 0.1 stored for a layered run."""

from typing import Any

import numpy as np

from .state import LevelResult, StudyState, Summary

FIRST_KEY = "layers"


def migrated(memory: dict[str, Any]) -> StudyState:
    """Its finished levels and their field. A level that was under way is given up."""
    results = [_result(record) for record in memory["records"]]
    return StudyState(memory["speed"], memory["rung"], results=results, field=memory.get("field", {}), is_migrated=True)


def _result(record: dict[str, Any]) -> LevelResult:
    summaries = {
        key: Summary(value, stderr, student, record["drift"].get(key, 0.0) + np.zeros_like(value))
        for key, (value, stderr, student) in record["summary"].items()
    }
    sizes = (record[key] for key in ("cell_size", "step", "cells", "layers", "replicas", "replicas"))
    return LevelResult(summaries, record["fields"], *sizes, record["is_unsteady"], record["unresolved"])  # type: ignore[call-arg]
