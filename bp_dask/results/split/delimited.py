"""Dividing delimited text. The reader says on which line each row starts; the lines then move."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa

from bp_dask.results.export import defused
from bp_dask.results.split.findings import Findings, misaligned
from bp_dask.results.split.lines import Encoding, Lines, Moves, ending_of, line_of, move_lines
from bp_dask.results.split.portion import Divided, Plan, Portion, Target
from bp_dask.sources.content import File
from bp_dask.sources.source import Cutting
from bp_dask.sources.text_pieces import Records, cut_text
from bp_dask.tables.cells import Cells
from bp_dask.tables.compression import unpack
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.dialect import SINGLE, WRAPPED, Dialect, rejoined
from bp_dask.tables.text.encoding import to_utf8
from bp_dask.tables.text.layout import Layout, NoRowsError, sniff
from bp_dask.tables.text.reader import read_text

_NOT_PLAIN = re.compile(r"[^0-9A-Za-z]+")


@dataclass(frozen=True)
class WholeText(Portion):
    """A text that fits in memory."""

    file: File
    options: ReadOptions

    def divide(self, findings: Findings) -> Divided:
        file, given = self.file, self.options.encoding
        data = to_utf8(unpack(file.read()), file.name, given)[0]
        # Spark leaves an empty file for a partition without rows.
        if not data:
            return self.divided(0, findings)
        options = replace(self.options, encoding=None)
        try:
            cells, layout = read_text(data, file.name, options), sniff(data, file.name, options)
        except NoRowsError:
            return self.divided(0, findings)
        moves = _moves(Lines(data), layout, cells, findings)
        header = _header(data[: layout.start].decode(), layout, findings.names)
        move_lines(file, Encoding(file, given), self.target, header, [moves])
        return self.divided(len(cells.data), findings)


@dataclass(frozen=True)
class _Stretch(Portion):
    """A piece of a large text. It only notes what moves, as its file is written in one go."""

    piece: Records
    note: str

    def count(self) -> int:
        return len(self.piece.cells(self.piece.fetch()).data)

    def divide(self, findings: Findings) -> Divided:
        piece, data = self.piece, self.piece.fetch()
        cells = piece.cells(data)
        moves = _moves(Lines(data, piece.line), piece.layout, cells, findings)
        self.target.stage.put_array(f"{self.note}-lines", moves.lines)
        self.target.stage.put(f"{self.note}-text", moves.text.encode())
        return self.divided(len(cells.data), findings)


def cut(target: Target, file: File, cutting: Cutting, names: Sequence[str], number: int) -> Plan:
    """Cut a large text, the `number`th file of its dataset, as a scan does."""
    pieces = [each for each in cut_text(file, cutting).pieces if isinstance(each, Records)]
    if not pieces:
        return Plan([])
    notes = [f"{number}-{place}" for place in range(len(pieces))]
    join = partial(_join, target, file, cutting.options, pieces[0].layout, names, notes)
    return Plan([_Stretch(target, *each) for each in zip(pieces, notes, strict=True)], [join])


def _join(
    target: Target,
    file: File,
    options: ReadOptions,
    layout: Layout,
    names: Sequence[str],
    notes: Sequence[str],
) -> None:
    def moves(note: str) -> Moves:
        text = target.stage.get_array(f"{note}-text", np.uint8).tobytes().decode()
        return Moves(target.stage.get_array(f"{note}-lines", np.int64), text)

    encoding = Encoding(file, options.encoding)
    with file.unpacked() as stream:
        stream.read(len(encoding.mark))
        text = io.TextIOWrapper(stream, encoding.codec, "replace", newline="")
        top = "".join(islice(text, layout.line - 1))
    move_lines(file, encoding, target, _header(top, layout, names), map(moves, notes))


def _moves(lines: Lines, layout: Layout, cells: Cells, findings: Findings) -> Moves:
    findings = findings.between(0, len(cells.data))
    reasons = [" ".join(words.split()) for _, _, words in findings.notes()]
    reasons = defused(pa.array(reasons, pa.string())).to_pylist()
    numbers: list[int] = []
    texts = []
    for (row, severity, _), why, seen in zip(
        findings.notes(), reasons, findings.cells(), strict=True
    ):
        line = line_of(cells, row)
        own, found = _record(lines.starting(line), layout)
        if _gist(found, layout) - _gist(seen, layout):
            raise misaligned(f"line {line} does not hold the row that was flagged")
        numbers += range(line, line + len(own))
        texts.append(_extended("".join(own), found, [severity or "", why], layout, lines.ending))
    return Moves(np.array(numbers, np.int64), "".join(texts))


def _record(lines: Iterator[str], layout: Layout) -> tuple[list[str], list[str]]:
    """The lines of the next record, and its cells."""
    used: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            used.append(line)
            yield line

    found = rejoined(noted(), layout.dialect, 0, layout.fields)
    _, cells = next(found, (0, []))
    # After a lone CR the parser has looked ahead, to see whether it ends the record.
    end = next(found, (None, []))[0] if any(line.endswith("\r") for line in used) else None
    return used[:end], cells


def _gist(cells: Sequence[str | None], layout: Layout) -> Counter[str]:
    """A row's cells in a form on which all our parsers agree."""
    texts = (cell or "" for cell in cells)
    if layout.wrapped:
        texts = (re.sub(WRAPPED, r"\1", cell) for cell in texts)
    return Counter(filter(None, (_NOT_PLAIN.sub("", cell) for cell in texts)))


def _header(top: str, layout: Layout, added: Sequence[str]) -> str:
    """The names as they are written above the rows; if not in one line, then as they were read."""
    names = [name.strip() for name in layout.names]
    if not any(names):
        return ""
    lines = Lines(top.encode())
    for line in range(layout.line - 1, 0, -1):
        own, cells = _record(lines.starting(line), layout)
        if [cell.strip() for cell in cells[: len(names)]] == names:
            return _extended("".join(own), cells, added, layout, lines.ending)
    return _written([*names, *added], layout.dialect) + lines.ending


def _extended(record: str, cells: list[str], added: Sequence[str], layout: Layout, end: str) -> str:
    """A record with further cells, which stand in the same columns however long it was."""
    dialect, width = layout.dialect, len(layout.names)
    text, end = record.rstrip("\r\n"), ending_of(record) or end
    surplus = len(cells) - width
    for empty in (dialect.delimiter, dialect.delimiter + 2 * dialect.quote):
        if surplus > 0 and text.endswith(empty * surplus):
            text, surplus = text.removesuffix(empty * surplus), 0
    if surplus > 0 or dialect.delimiter == SINGLE:
        return _written([*cells[:width], *added], dialect) + end
    return text + dialect.delimiter + _written([*[""] * -surplus, *added], dialect) + end


def _written(cells: Sequence[str], dialect: Dialect) -> str:
    mark, quote, escape = dialect
    mark = "," if mark == SINGLE else mark

    def quoted(cell: str) -> str:
        if not re.search(rf"[\s,;{re.escape(mark + quote)}\\]", cell) and (cell or mark != " "):
            return cell
        inner = cell.replace(escape, 2 * escape) if escape else cell
        return quote + inner.replace(quote, (escape or quote) + quote) + quote

    return mark.join(map(quoted, cells))
