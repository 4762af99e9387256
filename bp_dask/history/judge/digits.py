"""Shapes of text that are new only because a number in them has gained or lost a digit."""

import re
from collections.abc import Collection


def outline(text: str) -> str:
    """A text's shape, which tells nothing of its content.

    >>> outline("INV-0042 March")
    'a-9999 a'
    """
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]+", "a", text))


def has_counted_on(text: str, earlier: Collection[str], is_date: bool) -> bool:
    """Whether a cell follows from these outlines as 10 May does from 9 May, or A-10 from A-9."""
    if is_date:
        return _unpadded(outline(text)) in map(_unpadded, earlier)
    carries = (found.start() for found in re.finditer(r"(?<!\d)10", text))
    return any(outline(text[:at] + text[at + 1 :]) in earlier for at in carries)


def _unpadded(shape: str) -> str:
    return re.sub(r"(?<!9)99(?!9)", "9", shape)
