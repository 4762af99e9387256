"""Stored figures in words, the same in the terminal, in exports and in the report."""

from collections.abc import Mapping, Sequence
from typing import Any


def counted(count: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: Sequence[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def describe_reason(reason: Mapping[str, Any]) -> str:
    """'price = 950 (typical 10 to 42)'."""
    value = "is missing" if reason["value"] is None else f"= {reason['value']}"
    typical = f" (typical {reason['typical']})" if reason["typical"] else ""
    return f"{reason['column']} {value}{typical}"


def describe_reasons(reasons: Sequence[Mapping[str, Any]]) -> str:
    return "; ".join(map(describe_reason, reasons))
