"""What a file's first bytes say about it, where its name says too little or is wrong."""

import json
import re
from collections import Counter

from bp_dask.tables.text.encoding import wide_encoding

HEAD = 2**15
# Files with these extensions are as often notes, logs and settings as tables.
DOUBTFUL = ("txt", "dat", "json")
_SIGNATURES = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "feather",
    b"FEA1": "feather",
    b"\xff\xff\xff\xff": "feather",
    b"\x93NUMPY": "numpy",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_ARFF = re.compile(r"(?:\s*+%.*+)*+\s*+@(?:relation|attribute)\s", re.IGNORECASE)
_JSON = re.compile(r'\s*(?:\[\s*[\[{]|\{\s*")')
_NUMBER = re.compile(r"[-+]?[$€£]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?%?")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
_QUOTED = re.compile(r'"[^"]*"')


def format_from_bytes(data: bytes, named: str) -> str:
    """Return the format of unpacked bytes, given the one that the file's name shows."""
    for signature, found in _SIGNATURES.items():
        if data.startswith(signature) and (found == named or b"\0" in data[:HEAD]):
            return found
    if data.startswith(b"PK\x03\x04"):
        return "numpy" if named == "numpy" or b".npy" in data[30:300] else "workbook"
    if named not in ("", "text", "workbook"):
        return named
    text = _decoded(data[:HEAD])
    # Many programs export delimited text under the name of a workbook.
    if named == "workbook":
        plain = not text.lstrip().startswith(("<", "PK")) and "\0" not in text
        return "text" if plain and _is_delimited(text.splitlines()) else named
    if _ARFF.match(text):
        return "arff"
    return "json" if _JSON.match(text) else "text"


def may_be_table(head: bytes, named: str) -> bool:
    """Tell a table from notes or settings. In doubt it is a table, so that it fails aloud."""
    text = _decoded(head)
    found = format_from_bytes(head, named)
    if not text.strip() or found not in ("text", "json"):
        return True
    whole = len(head) < HEAD
    if found == "json":
        return not whole or _may_be_records(text)
    if is_binary(head):
        return False
    lines = text.splitlines()
    return (not whole and len(lines) < 4) or _is_delimited(lines if whole else lines[:-1])


def is_binary(head: bytes) -> bool:
    """Whether bytes hold more control characters than any text does."""
    return len(_CONTROL.findall(_decoded(head))) > len(head) / 100


def _decoded(head: bytes) -> str:
    return head.decode(wide_encoding(head) or "utf-8-sig", "replace")


def _may_be_records(text: str) -> bool:
    from bp_dask.tables.formats.json_shapes import holds_table

    try:
        return holds_table(json.loads(text))
    except (ValueError, RecursionError):
        return True


def _is_delimited(lines: list[str]) -> bool:
    """Whether most lines are numbers, or have the same number of fields without being prose."""
    lines = [line.strip(" ") for line in _QUOTED.sub("q", "\n".join(lines)).split("\n")]
    lines = [line for line in lines if line.strip() and not line.startswith("#")][-200:]
    if len(lines) < 2:
        return False
    numeric = 0
    for line in lines:
        words = re.split(r"[\s,;|]+", line.strip())
        numeric += 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) >= len(words)
    if 2 * numeric >= len(lines):
        return True
    for mark in ",;\t| ":
        rows = [line.split(None if mark == " " else mark) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        if width > 1 and count >= max(3, len(lines) / 2):
            cells = [[cell.strip() for cell in row] for row in rows if len(row) == width]
            counted = sum(any(map(_NUMBER.fullmatch, row)) for row in cells)
            terse = sum(cell.count(" ") for row in cells for cell in row) < count * width
            if 2 * counted > count or (mark != " " and terse):
                return True
    return False
