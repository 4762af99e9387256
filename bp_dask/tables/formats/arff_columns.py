"""From an ARFF column's text to the type that its attribute declares."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.errors import DatasetError
from bp_dask.tables.formats.arff_syntax import Attribute

# The letters of Java's SimpleDateFormat, in which ARFF declares a date.
_DATE_PIECE = re.compile(r"'([^']*)'|([a-zA-Z])\2*|.", re.DOTALL)
_DATE_CODES = {
    **{"y": "%Y", "yy": "%y", "M": "%m", "MMM": "%b", "MMMM": "%B", "d": "%d", "D": "%j"},
    **{"E": "%a", "EEEE": "%A", "H": "%H", "h": "%I", "a": "%p", "m": "%M", "s": "%S", "S": "%f"},
    **{"Z": "%z", "X": "%z", "z": "%Z"},
}


def typed(attribute: Attribute, texts: pa.Array, locate: Callable[[int], str]) -> pa.Array:
    """Convert a column of text, in which a missing value is null."""
    if attribute.kind == "nominal":
        return _nominal(attribute, texts, locate)
    if attribute.kind == "date":
        return _dates(texts, attribute.date_format)
    if attribute.kind == "relational":
        return pc.split_pattern(texts, "\n")
    kinds = {"integer": (pa.int64(), pa.float64()), "real": (pa.float64(),)}
    for kind in kinds.get(attribute.kind, ()):
        with suppress(pa.ArrowInvalid):
            return texts.cast(kind)
    # A numeric column with a stray word stays text here, and is treated as in any other format.
    return texts


def _nominal(attribute: Attribute, texts: pa.Array, locate: Callable[[int], str]) -> pa.Array:
    levels = pa.array(attribute.levels, pa.string())
    indices = pc.index_in(texts, levels)
    if indices.null_count == texts.null_count:
        return pa.DictionaryArray.from_arrays(indices, levels, safe=False)
    # Weka also takes spaces to separate the values in braces.
    if len(attribute.levels) == 1 and len(words := attribute.levels[0].split()) > 1:
        return _nominal(attribute._replace(levels=tuple(dict.fromkeys(words))), texts, locate)
    position = pc.index(pc.and_(indices.is_null(), texts.is_valid()), True).as_py()
    declared = ", ".join(repr(level[:40]) for level in attribute.levels[:8])
    raise DatasetError(
        f"{locate(position)}: {texts[position].as_py()[:40]!r} is not among the values declared "
        f"for {attribute.name!r} ({declared}{', ...' * (len(levels) > 8)}). "
        "Mend the value, or add it to the @attribute line"
    )


def _dates(texts: pa.Array, java_format: str) -> pa.Array:
    """Dates are never features, so those that we cannot parse may as well stay text."""
    pattern = _DATE_PIECE.sub(_date_code, java_format)
    encoded = texts.dictionary_encode()
    dates: list[datetime | None] = []
    for text in encoded.dictionary.to_pylist():
        try:
            date = datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
            dates.append(date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date)
        except (ValueError, OverflowError, re.error):
            # Unless they would then pass for numbers.
            if not text.replace(".", "").isdigit():
                return texts
            dates.append(None)
    return pa.array(dates, pa.timestamp("us")).take(encoded.indices)


def _date_code(piece: re.Match[str]) -> str:
    if piece[2]:
        return _DATE_CODES.get(piece[0]) or _DATE_CODES.get(piece[2], piece[0])
    return (piece[0] if piece[1] is None else piece[1] or "'").replace("%", "%%")
