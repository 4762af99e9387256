"""One table, written in many seeded ways, gives the same features and so the same scores."""

import csv
import io
import random
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bp_dask
from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import build_table
from bp_dask.sources.source import Cutting
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import trimmed
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text import plain, reader
from bp_dask.tables.text.dialect import Dialect
from tests.tables.files import cells_of, mutations, source_of
from tests.tables.formats.workbooks import workbook
from tests.tables.samples import read

PLACES = {
    "cp1250": ["Łódź", "Kraków", "Poznań"],
    "cp1252": ["Köln", "Besançon", "Málaga"],
    "cp932": ["東京", "大阪", "名古屋"],
}
NAMES = ["shop", "place", "mass", "takings", "duration", "open", "zip"]
FEATURES = NAMES[1:-1]
SEEDS = 100


def table(seed, rows=None):
    rng = np.random.default_rng(seed)
    rows = rows or int(rng.integers(24, 60))
    code_page = list(PLACES)[seed % 3]
    columns = [
        [f"Shop {n}" for n in range(rows)],
        [PLACES[code_page][int(n)] for n in rng.choice(3, rows, p=[0.6, 0.3, 0.1])],
        rng.normal(2000, 600, rows).round(2),
        rng.integers(100, 9000, rows) * 1000,
        rng.integers(60, 9000, rows),
        np.arange(rows) % 3 > 0,
        [f"{n:05}" for n in rng.integers(1000, 30_000, rows)],
    ]
    return pd.DataFrame(dict(zip(NAMES, columns, strict=True))), code_page


def spelled(frame, rng, comma):
    """The rows as text, and a function that writes a row of their sums."""
    marks = str.maketrans(".,", ",." if comma else ".,")
    form = rng.choice(["{:.2f}", "{:,.2f}", "{:.2f} kg", "{:.2f}kg", "'{:.2f}", " {:.2f} "])
    money = rng.choice(
        [
            str,
            "${}".format,
            lambda x: f"${x / 1e3:.0f}K",
            lambda x: f"{x / 1e6:.4f}M".translate(marks),
        ]
    )
    span = rng.choice(
        [
            str,
            lambda s: str(timedelta(seconds=s)),
            lambda s: f"{s // 60}m {s % 60}s",
            "PT{}S".format,
        ]
    )
    truths = rng.choice([("FALSE", "TRUE"), ("no", "yes"), ("", "TRUE"), ("", "x"), ("0", "1")])
    code = rng.choice(["{}", "'{}", '="{}"'])

    def numbers(mass, takings, seconds):
        return [form.format(mass).translate(marks), money(int(takings)), span(int(seconds))]

    def total(label, part):
        return [label, "", *numbers(*part[FEATURES[1:4]].sum()), "", ""]

    rows = [
        [shop, place, *numbers(*amounts), truths[is_open], code.format(zip_)]
        for shop, place, *amounts, is_open, zip_ in frame.itertuples(index=False)
    ]
    return rows, total


def report(frame, rng, comma):
    """The rows with titles, totals, remarks and whatever else a report has."""
    rows, total = spelled(frame, rng, comma)
    body, step = [], rng.choice([6, 8, len(rows)])
    label = rng.choice(["Subtotal", "Total", "Group {} total"])
    for start in range(0, len(rows), step):
        body += rows[start : start + step]
        if step < len(rows):
            body.append(total(label.format(start), frame[start : start + step]))
    if rng.random() < 0.6:
        body.insert(rng.choice([0, len(body)]), total(rng.choice(["Total", "Grand total"]), frame))
    strays = [[], ["--------"], ["Note: two shops were closed"], NAMES, ["# second batch"]]
    for stray in rng.sample(strays, rng.randint(0, 3)):
        body.insert(rng.randrange(4, len(body)), stray)
    top = rng.choice([[], [["Our shops"]], [["Shops"], ["Exported:", "1 May"], []]])
    other = [[], ["month", "visits"], ["May", "17"], ["June", "4"], ["July", "9"]]
    foot = rng.choice([[], [[], ["Source: the tills"]], other])
    return [*top, NAMES, *rng.choice([[], [["-"] * 7]]), *body, *foot]


def as_text(seed, rows=None):
    frame, code_page = table(seed, rows)
    rng, sink = random.Random(seed), io.StringIO()
    delimiter = rng.choice(",;\t|")
    lines = report(frame, rng, delimiter == ";" and rng.random() < 0.7)
    if rng.random() < 0.5:
        lines = [line + [""] * (7 - len(line)) for line in lines]
    csv.writer(sink, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n"])).writerows(
        lines
    )
    return sink.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", code_page]))


def assert_as_clean(found, seed, rows=None):
    clean = build_table(Cells("t", pa.Table.from_pandas(table(seed, rows)[0])))
    assert found.feature_columns == clean.feature_columns == FEATURES, seed
    assert found.X.tolist() == clean.X.tolist(), seed
    assert found.columns[1].levels == clean.columns[1].levels, seed


def test_text():
    for seed in range(SEEDS):
        assert_as_clean(read(as_text(seed)), seed)


@pytest.mark.parametrize("ending", ["xlsx", "xls"])
def test_workbooks(ending):
    for seed in range(SEEDS // 20):
        rows = report(table(seed)[0], random.Random(seed), False)
        rows = [[cell.strip('="') for cell in row] for row in rows]
        assert_as_clean(build_table(cells_of(f"a.{ending}", workbook(ending, {"S": rows}))), seed)


def in_pieces(data, folder, size):
    def keep(piece):
        (path := folder / f"{len(list(folder.iterdir()))}").write_bytes(piece)
        return str(path)

    [cut] = [call() for call in source_of("t.csv", data).cuts(Cutting(ReadOptions(), size, keep))]
    parts = [piece.cells(piece.fetch()) for piece in cut.pieces]
    lines = [part.locate(row) for part in parts for row in range(part.data.num_rows)]
    return pa.concat_tables(part.data for part in parts), lines, len(parts)


@pytest.mark.parametrize("sifted_whole", [reader.SIFTED_WHOLE, 0])
def test_partitions_have_the_rows_of_the_whole(sifted_whole, tmp_path, monkeypatch):
    """With no text sifted whole, each is read as one of many megabytes would be."""
    monkeypatch.setattr(reader, "SIFTED_WHOLE", sifted_whole)
    for seed in range(SEEDS // 10):
        data = as_text(seed, 400)
        whole = cells_of("t.csv", data)
        found, lines, count = in_pieces(data, tmp_path, 3000)
        assert count > 2
        assert lines == list(map(whole.locate, range(whole.data.num_rows))), seed
        assert list(map(trimmed, found.columns)) == list(map(trimmed, whole.data.columns)), seed
        assert len(found) == 400, seed


@pytest.mark.parametrize("sifted_whole", [reader.SIFTED_WHOLE, 0])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_lone_return_stays_in_its_cell(sifted_whole, place, tmp_path, monkeypatch):
    """pandas leaves such a cell unquoted where lines end in LF."""
    monkeypatch.setattr(reader, "SIFTED_WHOLE", sifted_whole)
    rows = table(1, 900)[0][["mass", "takings", "duration"]].astype(str).values.tolist()
    notes = [["as usual", "one\rtwo", "one\r\rtwo\rthree"][n % 7 % 3] for n in range(900)]
    for row, note in zip([names := ["a", "b", "c"], *rows], ["note", *notes], strict=True):
        row.insert(place, note)
    data = "".join(",".join(row) + "\n" for row in [names, *rows]).encode()
    whole = cells_of("t.csv", data)
    assert (whole.data["note"].to_pylist(), whole.warnings) == (notes, ())
    found, lines, count = in_pieces(data, tmp_path, 3000)
    assert count > 2
    assert (found, lines) == (whole.data, list(map(whole.locate, range(900))))


def test_scores(tmp_path):
    frame, _ = table(0)
    frame.to_parquet(tmp_path / "clean.parquet")
    for seed in range(4):
        rows = report(frame, random.Random(seed), False)
        with open(tmp_path / f"{seed}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    scores = bp_dask.scan(tmp_path, tmp_path / "out", method="bp", workers=0).scores()
    assert scores.groupby("row").score.agg(["count", "nunique"]).eq([5, 1]).all(axis=None)


def outcome(data):
    try:
        cells = cells_of("t.csv", data)
    except DatasetError as error:
        return str(error)
    return cells.data.to_pydict(), cells.warnings, cells.decimal, cells.place(0)


def test_the_short_way_reads_what_the_long_way_does(monkeypatch):
    pieces = [b",", b"\n", b'"', b"-", b"Total", b" ", b"NA", b";", b"2023", b",,,\n", b"#", b"'"]
    texts = []
    for seed in range(SEEDS // 4):
        frame = table(seed, 12)[0].iloc[:, random.Random(seed).sample(range(5), 3 + seed % 3)]
        data = frame.to_csv(index=seed % 5 == 0, sep=",;"[seed % 2], quoting=seed % 4 // 3).encode()
        texts += [data, *mutations(data, random.Random(seed), 5, pieces)]
    taken, check = [], plain.floats_if_all_data
    monkeypatch.setattr(
        plain, "floats_if_all_data", lambda *a: taken.append(check(*a)) or taken[-1]
    )
    short = list(map(outcome, texts))
    monkeypatch.setattr(plain, "LARGEST", 0)
    for data, found in zip(texts, short, strict=True):
        assert found == outcome(data), data
    assert sum(each is not None for each in taken) > len(texts) / 6


def test_splitting_gives_the_cells_that_arrow_does():
    rng, names, split = random.Random(0), ["0", "1", "2"], 0
    cells = ["", "", "1", "-2.5", " ", "NA", "é", "a b", "\\", "'", "\ufeff", ",", "\n"]
    for _ in range(2000):
        end = rng.choice(["\n", "\r\n"])
        lines = [",".join(rng.choices(cells, k=3)) for _ in range(rng.randint(1, 5))]
        body = (end.join(lines) + rng.choice(["", end])).encode()
        if (table := plain.split_cells(body, ",", names)) is not None:
            table.validate(full=True)
            assert table == reader._read_csv(pa.py_buffer(body), Dialect(","), 3, (), False), body
            split += 1
    assert split > 300


def test_the_numbers_of_a_reader_are_not_used_for_other_cells():
    cells = cells_of("t.csv", b"x,y\n1.5,7\n2.5,3\n9.5,4\n0.5,8\n")
    assert cells.floats[0].tolist() == [1.5, 2.5, 9.5, 0.5]
    backwards = replace(cells, data=cells.data.take([3, 2, 1, 0]))
    assert build_table(backwards).X[:, 0].tolist() == [0.5, 9.5, 2.5, 1.5]


def test_a_damaged_report_gives_a_table_or_our_own_error():
    pieces = [*(bytes([c]) for c in b",;\n\r\"'=:-+ 09(e"), b"Total", b"1e999", b"9" * 400, b"\xa0"]
    refused = 0
    for seed in range(SEEDS // 2):
        for data in mutations(as_text(seed), random.Random(seed), 3, pieces):
            try:
                assert np.isfinite(read(data).X).all(), seed
            except DatasetError:
                refused += 1
    assert 0 < refused < SEEDS * 3 // 2
