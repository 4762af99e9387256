"""Column names: making them usable, and finding the one that a user means."""

import difflib
import re
from collections.abc import Sequence
from functools import cached_property

from bp_dask.tables.options import name_key

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_LISTED = 12


def clean_names(names: Sequence[str]) -> list[str]:
    """Trim the names, and make column_3 of an empty one and a_2 of a second a."""
    cleaned = [" ".join(name.split()) or f"column_{i}" for i, name in enumerate(names, 1)]
    taken = set(cleaned)
    seen: dict[str, int] = {}
    for position, name in enumerate(cleaned):
        if name in seen:
            while cleaned[position] in taken:
                seen[name] += 1
                cleaned[position] = f"{name}_{seen[name]}"
            taken.add(cleaned[position])
        else:
            seen[name] = 1
    return cleaned


def name_words(name: str) -> list[str]:
    """Return the lower-case words of a name: ["order", "id"] for OrderID and order_id."""
    return [word.lower() for word in _WORDS.findall(name)]


class Names:
    """Finds columns regardless of case and padding. An exact match wins."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._exact = {name: position for position, name in enumerate(names)}

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        folded: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            folded.setdefault(name_key(name), []).append(position)
        return folded

    def find(self, name: str) -> list[int]:
        """Return the positions of the columns that a name may mean."""
        exact = self._exact.get(name.strip())
        return self._folded.get(name_key(name), []) if exact is None else [exact]

    def hint(self, name: str) -> str:
        """Return a sentence that helps with a name which matches nothing."""
        if near := difflib.get_close_matches(name_key(name), self._folded, 1):
            return f"Did you mean {self._names[self._folded[near[0]][0]]!r}?"
        return f"The columns are {listed(self._names, _LISTED)}."


def quoted(text: str) -> str:
    """Return a cell or a name as it stands in a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(texts: Sequence[str], limit: int = 5) -> str:
    """Return the first few texts, and how many more there are."""
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(map(quoted, texts[:limit])) + more
