"""The phrases that messages share."""

import difflib
import re
from collections.abc import Iterable, Sequence

COMPILING = "Compiling the core. This happens once per machine and can take half a minute."
# Nine decimals or more, which no one reads, and which no thousands separator explains.
_LONG_FRACTION = re.compile(r"-?\d+\.\d{9,}(e[+-]?\d+)?", re.IGNORECASE)


def counted(count: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def and_more(count: int, before: str = " ") -> str:
    """' and 3 more', to end a list that leaves out `count` items; nothing if it leaves out none."""
    return f"{before}and {count:,} more" if count > 0 else ""


def some_of(names: Sequence[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:limit]) + and_more(len(names) - limit)


def listed(texts: Sequence[str], limit: int = 5) -> str:
    """Like `some_of`, with each text quoted."""
    return some_of([*map(quoted, texts[:limit]), *texts[limit:]], limit)


def quoted(text: str) -> str:
    """A cell or a name as it stands in a message."""
    return repr(clipped(text, 40))


def clipped(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def shown_value(cell: str) -> str:
    """A cell as its source has it, except that 96.89999999999999 is 96.9."""
    cell = cell.strip()
    if not _LONG_FRACTION.fullmatch(cell):
        return clipped(cell, 60)
    whole_digits = len(cell.lstrip("-").partition(".")[0])
    return f"{float(cell):.{min(whole_digits + 5, 17)}g}"


def nearest(word: str, valid: Iterable[str], cutoff: float = 0.6) -> str:
    """The valid word that is most like `word`, or "" if none is as near as `cutoff`."""
    folded = {name.casefold(): name for name in valid}
    found = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[found[0]] if found else ""


def did_you_mean(word: str, valid: Iterable[str], cutoff: float = 0.6) -> str:
    """The question that names the `nearest` valid word, or "" if there is none."""
    return f"Did you mean {name!r}?" if (name := nearest(word, valid, cutoff)) else ""
