"""The words of ARFF: quoted values, lists of them, and the declarations in the header."""

import re
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.tables import limits

QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
# A "%" that is part of a word, as in 5%, starts no comment.
_UNCOMMENTED = re.compile(rf"(?:(?<![^\s,{{])(?:{QUOTED})|[^%]|(?<=[^\s,'\"}}])%)*+")
_VALUE = {
    ",": re.compile(rf"""\s*+({QUOTED}|(?!['"])[^,]*+)\s*+(,|$)"""),
    "\t": re.compile(rf""" *+({QUOTED}|(?!['"])[^\t]*+) *+(\t|$)"""),
    " ": re.compile(rf"""({QUOTED}|(?!['"])[^\s,]++)([\s,]++|$)"""),
}
_ATTRIBUTE = re.compile(rf"@attribute\s*+({QUOTED}|[^\s{{'\"][^\s{{]*+)\s*+(.*)", re.IGNORECASE)
_TYPE = re.compile(r"([a-zA-Z]+)\s*(.*)")
_RANGE = re.compile(r"(?:[\[(].*[\])])?")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"', "%": "%"}
_NUMBERS = {"numeric": "real", "real": "real", "integer": "integer"}


class Attribute(NamedTuple):
    """A declared column. `kind` is real, integer, nominal, string, date or relational."""

    name: str
    kind: str
    levels: tuple[str, ...] = ()
    date_format: str = ""


def uncommented(line: str) -> str:
    """Return a line without its comment and its padding."""
    if "%" in line and (match := _UNCOMMENTED.match(line)):
        line = match[0]
    return line.strip()


def split_values(text: str, separator: str = ",") -> list[str] | None:
    """Split a list of values, which keep their quotes. Return None if its quoting is broken."""
    if separator != " " and "'" not in text and '"' not in text:
        return [value.strip() for value in text.split(separator)]
    values, position = [], 0
    while match := _VALUE[separator].match(text, position):
        values.append(match[1].rstrip())
        position = match.end()
        if not match[2] or (separator == " " and position == len(text)):
            return values
    return None


def unquoted(value: str) -> str:
    if not value.startswith(("'", '"')):
        return value
    if "\\" not in value:
        return value[1:-1]
    text = _ESCAPE.sub(_unescaped, value[1:-1])
    # Java writes a character beyond 16 bits as two escapes.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def parse_header(text: str) -> list[Attribute]:
    """Return the attributes that the lines before @data declare."""
    attributes: list[Attribute] = []
    depth = 0
    lines = enumerate(map(uncommented if "%" in text else str.strip, text.split("\n")), 1)
    for number, line in lines:
        if match := _ATTRIBUTE.match(line):
            kind = match[2]
            if kind.startswith("{") and not kind.endswith("}"):
                pieces = [kind]
                for _, more in lines:
                    pieces.append(more)
                    if more.startswith("@") or more.endswith("}"):
                        break
                kind = " ".join(pieces) if not pieces[-1].startswith("@") else kind
            attribute = _attribute(unquoted(match[1]), kind, number)
            if not depth:
                attributes.append(attribute)
                if len(attributes) > limits.MAX_COLUMNS:
                    limits.check_columns(max(len(attributes), text.lower().count("@attribute")))
            depth += attribute.kind == "relational"
        elif depth and line[:4].lower() == "@end":
            depth -= 1
        # KEEL's variant of the format adds @inputs and @outputs.
        elif line and not line.lower().startswith(("@relation", "@input", "@output")):
            raise DatasetError(
                f"line {number}: expected @relation, @attribute or @data, not {line[:40]!r}. "
                "Mend the line, or make it a comment with %"
            )
    return attributes


def _attribute(name: str, text: str, number: int) -> Attribute:
    if text in _NUMBERS:
        return Attribute(name, _NUMBERS[text])
    if text.startswith("{") and text.endswith("}"):
        inside = text[1:-1].strip()
        values = split_values(inside) or split_values(inside, " ")
        if values is not None:
            levels = dict.fromkeys(unquoted(value) for value in values if value)
            return Attribute(name, "nominal", tuple(levels))
    elif match := _TYPE.fullmatch(text):
        kind, rest = match[1].lower(), match[2]
        if kind in _NUMBERS and _RANGE.fullmatch(rest):
            return Attribute(name, _NUMBERS[kind])
        if kind in ("string", "relational") and not rest:
            return Attribute(name, kind)
        if kind == "date":
            return Attribute(name, kind, date_format=unquoted(rest))
    raise DatasetError(
        f"line {number}: attribute {name[:40]!r} has the type {text[:40]!r}. Use numeric, string, "
        "date or a list of values in braces, and quote a name that has spaces"
    )


def _unescaped(match: re.Match[str]) -> str:
    code = match[1]
    return chr(int(code[1:], 16)) if len(code) == 5 else _ESCAPED.get(code, match[0])
