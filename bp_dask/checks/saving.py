"""Checks as plain arrays and JSON, and back. Nothing is pickled."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bp_dask.checks.groups import Groups
from bp_dask.checks.levels import Levels, Pairs
from bp_dask.checks.model import Checks, Draft
from bp_dask.checks.numbers import Numbers
from bp_dask.checks.relations import Relations
from bp_dask.checks.scale import Tails
from bp_dask.checks.texts import Habits
from bp_dask.checks.views import Field

_PARTS = (Checks, Draft, Field, Numbers, Relations, Groups, Tails, Habits, Levels, Pairs)
_TREE = "tree"


def to_arrays(checks: Checks) -> dict[str, np.ndarray]:
    """Return the checks' arrays by number, and a JSON tree that says where each belongs."""
    arrays: dict[str, np.ndarray] = {}

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := str(len(arrays))] = value
            return {"array": name}
        if is_dataclass(value):
            own = {each.name: getattr(value, each.name) for each in fields(value)}
            return {"part": type(value).__name__, "fields": own}
        return value.item()  # One of NumPy's scalars.

    tree = json.dumps(checks, default=packed).encode()
    return arrays | {_TREE: np.frombuffer(tree, np.uint8)}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Checks:
    """The inverse of `to_arrays`."""
    parts = {part.__name__: part for part in _PARTS}

    def unpacked(node: dict[str, Any]) -> Any:
        if "part" in node:
            return parts[node["part"]](**node["fields"])
        return np.ascontiguousarray(arrays[node["array"]]) if "array" in node else node

    return json.loads(arrays[_TREE].tobytes(), object_hook=unpacked)
