"""Dividing the texts in which each row is one line: ARFF, and Hive's own."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bp_dask.results.split.findings import Findings
from bp_dask.results.split.lines import Encoding, Lines, Moves, ending_of, line_of, move_lines
from bp_dask.results.split.portion import Divided, Portion
from bp_dask.sources.content import File
from bp_dask.tables.compression import unpack
from bp_dask.tables.formats.arff import read_arff
from bp_dask.tables.formats.arff_syntax import split_values, uncommented
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_WEIGHT = re.compile(r"[,\s]*(?:(?<=[,\s])\{\s*[\d.eE+-]+\s*\})?$")


@dataclass(frozen=True)
class Arff(Portion):
    """The flagged file has the same header, with two more attributes."""

    file: File
    options: ReadOptions

    def divide(self, findings: Findings) -> Divided:
        file, given, stored = self.file, self.options.encoding, unpack(self.file.read())
        cells = read_arff(stored, file.name, self.options)
        lines = Lines(to_utf8(stored, file.name, given)[0])
        rows, width = cells.data.shape
        numbers, texts = [], []
        for row, *added in findings.between(0, rows).notes():
            numbers.append(line_of(cells, row))
            line = lines[numbers[-1]]
            texts.append(_arff_row(line, width, added) + (ending_of(line) or lines.ending))
        header = []
        for line in lines.starting(1):
            if uncommented(line).lower() == "@data":
                header += [f"@attribute {name} string{lines.ending}" for name in findings.names]
                header.append(line)
                break
            header.append(line)
        moves = Moves(np.array(numbers, np.int64), "".join(texts))
        move_lines(file, Encoding(file, given), self.target, "".join(header), [moves])
        return self.divided(rows, findings)


def _arff_row(line: str, width: int, added: list[str | None]) -> str:
    values = ["?" if text is None else _arff_text(text) for text in added]
    row = uncommented(line)
    comment = line.strip()[len(row) :]
    end = _WEIGHT.search(row)
    assert end is not None
    row, weight = row[: end.start()], end[0].rstrip(", \t")
    if row.startswith("{"):
        entries = [row[1:-1].rstrip(", \t"), *(f"{i} {v}" for i, v in enumerate(values, width))]
        return "{" + ",".join(filter(str.strip, entries)) + "}" + weight + comment
    # Values may be separated by tabs or spaces, and the last ones may be empty.
    ways = [split_values(row, mark) or [] for mark in ",\t "]
    cells = next((each for each in ways if len(each) == width), ways[0])
    return ",".join([*cells, *["?"] * (width - len(cells)), *values]) + weight + comment


def _arff_text(text: str) -> str:
    return "'" + re.sub(r"['\\%]", r"\\\g<0>", " ".join(text.split())) + "'"


@dataclass(frozen=True)
class HiveText(Portion):
    """It has no header, no quotes, and a row in each line that is not empty."""

    file: File

    def count(self) -> int:
        return sum(1 for _ in self._rows())

    def divide(self, findings: Findings) -> Divided:
        rows = self.count()

        def moves() -> Iterator[Moves]:
            rest, passed = self._rows(), 0
            for row, severity, reasons in findings.between(0, rows).notes():
                number, line = next(islice(rest, row - passed, None))
                added = [severity or "\\N", " ".join(reasons.replace("\x01", " ").split())]
                text = "\x01".join([line.rstrip("\r\n"), *added]) + (ending_of(line) or "\n")
                yield Moves(np.array([number]), text)
                passed = row + 1

        move_lines(self.file, Encoding(self.file, "utf-8"), self.target, "", moves())
        return self.divided(rows, findings)

    def _rows(self) -> Iterator[tuple[int, str]]:
        with self.file.unpacked() as stream:
            lines = enumerate(io.TextIOWrapper(stream, "utf-8-sig", newline=""), 1)
            yield from (each for each in lines if each[1].rstrip("\r\n"))
