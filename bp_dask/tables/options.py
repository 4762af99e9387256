"""The options that say how a table is read."""

import codecs
from dataclasses import dataclass
from typing import Any, Literal

from bp_dask.errors import UsageError

# Raise this whenever the same bytes and options would give another table: it ends reuse.
READER_VERSION = 2

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


def name_key(name: str) -> str:
    """Return the form in which column names are compared: without case or padding."""
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. Whatever is left at None is worked out from the file.

    `header` is the line (or sheet row) that holds the column names, counted from 1; 0 means that
    there is none. `sheet` is a name, or a number counted from 1. `na` has further values that
    count as missing.
    """

    label: str | None = None
    outlier_value: str | None = None
    id: str | None = None
    ignore: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    missing: Literal["impute", "error"] = "impute"
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    na: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for option in ("label", "outlier_value", "id", "sheet", "encoding"):
            if (value := getattr(self, option)) is not None:
                object.__setattr__(self, option, _text(option, value))
        for option in ("ignore", "columns"):
            object.__setattr__(self, option, _names(option, getattr(self, option)))
        object.__setattr__(self, "na", tuple(code.strip() for code in _names("na", self.na)))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.missing not in ("impute", "error"):
            raise UsageError(f"missing must be 'impute' or 'error', not {self.missing!r}")
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise UsageError(
                "header must be the line of the column names, counted from 1, or 0 for no header; "
                f"not {self.header!r}"
            )
        if self.encoding is not None:
            _check_encoding(self.encoding)
        self._check_roles()

    def _check_roles(self) -> None:
        taken: dict[str, str] = {}
        for option in ("label", "id", "columns"):
            for name in _names(option, getattr(self, option)):
                if (other := taken.setdefault(name_key(name), option)) != option:
                    raise UsageError(f"column {name!r} is named in both {other} and {option}")


class ReferenceOptions(ReadOptions):
    """How to read a reference. Its constant columns are features, as other tables may differ."""


def _text(option: str, value: Any) -> str:
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise UsageError(f"{option} must be a name or a value, not {value!r}")
    return str(value)


def _names(option: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        value = [value]
    return tuple(_text(option, name) for name in value)


def _delimiter(value: Any) -> str:
    mark = _DELIMITERS.get(value.lower(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise UsageError(
            f"delimiter must be one character, or comma, semicolon, tab, pipe or space; "
            f"not {value!r}"
        )
    return mark


def _check_encoding(encoding: str) -> None:
    try:
        codecs.lookup(encoding)
        "a".encode(encoding)  # Codecs such as base64 are found, but are not for text.
    except (LookupError, ValueError):
        raise UsageError(
            f"encoding {encoding!r} is not known; try utf-8, utf-16, cp1252 or shift_jis"
        ) from None
