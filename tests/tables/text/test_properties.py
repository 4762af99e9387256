"""Seeded round trips through the text reader, and damaged input."""

import csv
import io
import random

import numpy as np
import pytest

from bp_dask.errors import DatasetError
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.irregular import Body, parse_irregular
from bp_dask.tables.text.layout import sniff
from bp_dask.tables.text.reader import parse
from tests.tables.samples import read

PIECES = [*"abcé€ ,;|\t\"'", "\n", "\r\n", "12", "0.5"]


def written(seed):
    """Return a random table's text, its names, its numbers and its notes."""
    rng = random.Random(seed)
    rows, width = rng.randint(4, 30), rng.randint(1, 6)
    digits = rng.choice([1, 2, 4])
    X = np.random.default_rng(seed).normal(0, 10 ** rng.randint(1, 7), (rows, width)).round(digits)
    group, mark = rng.choice([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")])
    unit = rng.choice(["{}", "{}", "${}", "{} €", "{}%", " {} "])
    marks = str.maketrans({",": group, ".": mark})
    notes = ["<" + "".join(rng.choices(PIECES, k=rng.randint(0, 8))) + f"{i}>" for i in range(rows)]
    names, at = [f"x{i}" for i in range(width)], rng.randint(0, width)
    sink = io.StringIO()
    end = rng.choice(["\n", "\r\n", "\r"])
    quoting = csv.QUOTE_ALL if end != "\r\n" else rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    writer = csv.writer(sink, delimiter=rng.choice(",;\t|"), lineterminator=end, quoting=quoting)
    sink.write(rng.choice(["", "", f"A title{end}", f"A title{end}{end}"]))
    writer.writerow([*names[:at], "note", *names[at:]])
    for numbers, note in zip(X, notes, strict=True):
        row = [unit.format(f"{x:,.{digits}f}".translate(marks)) for x in numbers]
        writer.writerow([*row[:at], note, *row[at:]])
        sink.write(end * (rng.random() < 0.05))
    return sink.getvalue(), names, X, notes


def test_round_trip():
    for seed in range(150):
        text, names, X, notes = written(seed)
        table = read(text.encode(["utf-8", "utf-8-sig", "utf-16"][seed % 3]))
        assert table.feature_columns == names, seed
        assert table.X.tolist() == X.tolist(), seed
        assert table.original_text(table.rows)["note"].to_pylist() == notes, seed


def test_both_parsers_give_the_same_cells():
    def trimmed(table):
        return [[cell.strip() for cell in column.to_pylist()] for column in table.columns]

    for seed in range(100):
        data = written(seed)[0].encode()
        layout = sniff(data, "t", ReadOptions())
        careful, _, _ = parse_irregular(Body(data, layout.start, layout.line, layout, "t"), True)
        assert trimmed(parse(data[layout.start :], layout, "t").data) == trimmed(careful), seed


def damaged(seed):
    rng = random.Random(seed)
    data = bytearray(written(seed % 500)[0].encode(rng.choice(["utf-8", "utf-8", "cp1252"])))
    if rng.random() < 0.5:
        data = data.replace(b'"', b"")
    for _ in range(rng.randint(1, 8)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([*PIECES, "#", "# ", "\\", "NA", "1e999", "Total", "(", "-", "\ufeff"])
        data[at : at + rng.choice([0, 0, 1, 5, 60, 10_000])] = piece.encode()
    return bytes(data)


@pytest.mark.parametrize("options", [{}, {"header": 2}, {"header": 0}, {"delimiter": " "}])
def test_damaged_text_gives_a_table_or_our_own_error(options):
    refused = []
    for seed in range(150):
        try:
            assert np.isfinite(read(damaged(seed), **options).X).all(), seed
        except DatasetError as error:
            refused.append(str(error))
    assert 0 < len(refused) < 150
    assert all(message.startswith("t.csv") for message in refused)
