"""Rows with more or fewer cells than there are names: when it is plain where each cell belongs."""

import re
from collections.abc import Sequence
from enum import Enum
from itertools import pairwise

from bp_dask.tables.columns.names import name_words
from bp_dask.tables.columns.spelling import DATE, is_value, looks_numeric, marks_of
from bp_dask.tables.layout.usual import Row, Usual, is_blank
from bp_dask.tables.text.dialect import Dialect

# What a column holds, going by the last word of its name.
_KINDS = {
    "key": re.compile(r"id|key|index|idx|row|no|nr|n|num|number|obs|seq|rank|step|#|year|t"),
    "date": re.compile(r"date|datum|datetime|timestamp"),
    "word": re.compile(
        r"name|side|type|kind|class|category|status|city|town|country|region|site|district|state"
        r"|species|sex|gender|colou?r|label|note|comment|item|product|symbol|ticker|shop|station"
    ),
    "number": re.compile(
        r"price|cost|amount|total|volume|qty|quantity|count|width|height|length|depth|weight|mass"
        r"|age|score|value|rate|temp|temperature|speed|pressure|size|salary|income|sales|revenue"
    ),
}


class Surplus(Enum):
    """Where the cells are that have no name."""

    FIRST = "row names, as R writes them"
    LAST = "columns that the header forgot"


def surplus(
    names: Sequence[str], sample: Sequence[Row], used: int, dialect: Dialect, text: str
) -> Surplus | None:
    """Decide about a header that is shorter than every row; None if nothing tells."""
    rows = [row.cells[:used] for row in sample if len(row.cells) >= used]
    if len(rows) < max(3, 0.9 * len(sample) - 1):
        return None
    columns = list(zip(*rows, strict=True))
    stay, move = (_agreement(names, columns[shift:]) for shift in (0, 1))
    keyed = used == len(names) + 1 and _are_row_names(columns[0], dialect.delimiter)
    quoted = f"\n{dialect.quote}{columns[0][0]}{dialect.quote}" in text
    if keyed and (move >= stay or (quoted and columns[0][0].isdigit())):
        return Surplus.FIRST
    if stay > max(move, 0) or (stay == move >= 0 and not keyed and used == len(names) + 1):
        return None if _may_be_cut(columns, dialect.delimiter, text) else Surplus.LAST
    return None


def fewest_cells(sample: Sequence[Row], width: int) -> int:
    """Return how many cells a row needs: fewer than `width` if empty last ones are left out."""
    lengths = sorted(
        len(row.cells)
        for row in sample
        if len(row.cells) < width and row.filled > 1 and not row.cells[0].startswith("#")
    )
    fewest = lengths[0] if len(lengths) > 1 else width
    # One short row is a fault, unless it lacks only what most rows leave empty.
    while fewest > 2 and sum(_has(row, fewest - 1) for row in sample[:40]) * 2 < len(sample[:40]):
        fewest -= 1
    return fewest


def is_shifted(cells: Sequence[str], usual: Usual) -> bool:
    """Tell whether a row's cells would suit the columns beside their own better."""
    short = len(cells) < usual.width
    for i, cell in enumerate(cells[:60]):
        if is_blank(cell):
            continue
        if i in usual.typed and not is_value(cell):
            # A word from the next column, or the rest of a text that its comma has cut.
            beside = i + 1 if short else i - 1
            later = (j for j in range(i + 1, min(len(cells), 60)) if j not in usual.typed)
            moved = short or any(looks_numeric(cells[j]) for j in later)
            if moved and 0 <= beside < usual.width and beside not in usual.typed:
                return True
        elif short and i not in usual.typed and i + 1 in usual.typed and is_value(cell):
            return True
    last = len(cells) - 1
    if short and {last, last + 1} <= set(usual.numeric) and looks_numeric(cells[last]):
        return not usual.holds(last, cells[last]) and usual.holds(last + 1, cells[last])
    return False


def _has(row: Row, column: int) -> bool:
    return column < len(row.cells) and row.cells[column] != ""


def _agreement(names: Sequence[str], columns: Sequence[Sequence[str]]) -> int:
    """Count the names that suit the columns below them, less those that do not."""
    score = 0
    for name, column in zip(names, columns, strict=False):
        word = (name_words(name) or [name])[-1]
        cells = [cell for cell in column[:30] if not is_blank(cell)]
        kind = next((kind for kind, words in _KINDS.items() if words.fullmatch(word)), None)
        if kind == "key" and cells:
            plain = not any(marks_of(cell) and not cell.isdigit() for cell in cells)
            score += 1 if plain and len(set(cells)) == len(cells) else 0 if plain else -1
        elif kind and cells:
            suited = sum(_suits(kind, cell) for cell in cells)
            score += 1 if suited * 2 > len(cells) else -1
    return score


def _suits(kind: str, cell: str) -> bool:
    if kind == "word":
        return not is_value(cell)
    return looks_numeric(cell) if kind == "number" else DATE.fullmatch(cell) is not None


def _are_row_names(first: Sequence[str], delimiter: str) -> bool:
    if len(set(first)) < len(first):
        return False
    if all(re.fullmatch("[0-9]{1,12}", cell) for cell in first):
        # Before a comma, numbers in no order may be the whole parts of decimals.
        return delimiter != "," or _counts(first)
    return not any(map(marks_of, first))


def _counts(cells: Sequence[str]) -> bool:
    numbers = list(map(int, cells))
    return len(set(numbers)) == len(numbers) and (
        max(numbers) <= len(numbers) or numbers == sorted(numbers)
    )


def _may_be_cut(columns: Sequence[Sequence[str]], delimiter: str, text: str) -> bool:
    """Tell whether two columns may be the halves of one, as in 1,5 or 1,200.50 or Lee, A."""
    for position, (left, right) in enumerate(pairwise(columns)):
        pairs = list(zip(left, right, strict=True))
        if delimiter == "," and all(re.fullmatch(r"\W?[0-9]{1,12}", a) for a, _ in pairs):
            counter = not position and all(map(str.isdecimal, left)) and _counts(left)
            decimals = all(b.isdigit() for _, b in pairs) and len(set(right)) > 2
            grouped = all(re.fullmatch(r"[0-9]{3}(\.[0-9]+)?", b) for _, b in pairs)
            if not counter and (decimals or (grouped and max(map(len, left)) <= 4)):
                return True
        a, b = pairs[-1]
        # A space follows the comma in a text, as in Jan 5, 2024. Spaces cut any text or date.
        if delimiter == " " and not (looks_numeric(a) and looks_numeric(b)):
            return True
        if f"{a}{delimiter} {b}" in text and not all(f" {c[-1]}" in text for c in columns[1:]):
            return True
    return False
