"""Text is split into the very lines that it had, however it is spelt and however it is cut."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import zipfile

import dask.config
import pandas as pd
import pyarrow as pa
import pytest

import bp_dask
from bp_dask.results.split import lines
from bp_dask.tables.compression import unpack
from bp_dask.tables.formats.arff import read_arff
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text import reader
from tests.store.samples import orders, scan

PACKERS = {
    "": bytes,
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}
NOTES = ["NA", "", "plain", "  padded ", 'a "quote"', "two\nlines", "a\r\n\r\ngap", "café; x, y|z"]
BY_PARTITIONS = {"bp.task-memory": "10kB"}


def split(source, folder, **options):
    """Scan and split, and give the results with a function that reads an output."""
    results = scan(source, folder / "store", contamination=0.2, **options)
    done = bp_dask.split(results, folder / "out", workers=0)
    assert not done.error.any()
    assert list(done.flagged) == list(results.datasets().outliers)
    return results, lambda side, name: (folder / "out" / side / name).read_bytes()


class Messy:
    """A text whose `records` are known, between lines that are no rows."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.mark, self.end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])
        self.codec = rng.choice(["utf-8", "utf-8", "cp1252", "utf-16-le", "utf-16-be"])
        marked = self.codec.startswith("utf-16") or (self.codec == "utf-8" and rng.random() < 0.5)
        self.bom, self.packed = "\ufeff" * marked, rng.choice(list(PACKERS))
        self.quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        point, tail = rng.choice(".,") if self.mark == ";" else ".", [""] * (rng.random() < 0.25)
        self.header = self.record(["key", "code", "price", "BP_reasons", "note"])
        self.parts = [(None, f"Sales of the year{self.end * 2}" * (rng.random() < 0.4))]
        self.parts.append((None, self.header))
        self.cells = []
        for row in range(rng.randint(150, 400)):
            price, weight = (f"{rng.gauss(50, 5):.2f}".replace(".", point) for _ in range(2))
            self.cells.append([f"K{row:04}", f"{row % 9:03}", price, weight, rng.choice(NOTES)])
            self.parts.append((row, self.record(self.cells[-1] + tail)))
            if row > 30 and rng.random() < 0.01:
                self.parts.append((None, rng.choice([self.end, self.header])))
        if rng.random() < 0.4:
            self.parts.append((None, f"{self.end}Source: our own books{self.end}"))
        elif rng.random() < 0.5:
            self.parts[-1] = self.parts[-1][0], self.parts[-1][1].removesuffix(self.end)

    def record(self, cells):
        text = io.StringIO()
        csv.writer(text, delimiter=self.mark, quoting=self.quoting).writerow(cells)
        return text.getvalue().removesuffix("\r\n") + self.end

    def without(self, rows):
        kept = (text for row, text in self.parts if row not in rows)
        return (self.bom + "".join(kept)).encode(self.codec)


@pytest.mark.parametrize("seed", range(24))
def test_every_record_is_in_one_half_as_it_was_written(seed, tmp_path, monkeypatch):
    text = Messy(seed)
    name = f"t.csv{text.packed}"
    (tmp_path / name).write_bytes(PACKERS[text.packed](text.without(())))
    monkeypatch.setattr(lines, "_BLOCK", 997)
    if seed % 3 == 2:
        monkeypatch.setattr(reader, "SIFTED_WHOLE", 100)
    results = scan(tmp_path / name, tmp_path / "store", id="key", contamination=0.2)
    with dask.config.set(BY_PARTITIONS if seed % 3 else {}):
        done = bp_dask.split(results, tmp_path / "out", workers=0)
    found = results.outliers().sort_values("row")
    rows = [int(key[1:]) for key in found.id]
    assert (done.kept[0], done.flagged[0]) == (len(text.cells) - len(rows), len(rows))
    kept, flagged = ((tmp_path / "out" / side / name).read_bytes() for side in ("kept", "flagged"))
    assert (unpack(kept) != kept) == bool(text.packed)
    assert unpack(kept) == text.without(set(rows))
    flagged = unpack(flagged).decode(text.codec)
    assert flagged.startswith(text.bom + text.header.removesuffix(text.end) + text.mark)
    header, *records = csv.reader(io.StringIO(flagged, newline=""), delimiter=text.mark)
    assert header[5:] == ["bp_severity_2", "bp_reasons_2"]
    assert [each[:5] for each in records] == [text.cells[row] for row in rows]
    assert [each[5] for each in records] == list(found.severity)
    assert all(each[6][:3] == why[:3] for each, why in zip(records, found.reasons, strict=True))
    assert all(text.record(text.cells[row]).removesuffix(text.end) in flagged for row in rows)


def numbers(count=60):
    rng = random.Random(0)
    return [(f"{rng.gauss(50, 5):.2f}", f"{rng.gauss(9, 1):.2f}") for _ in range(count)]


@pytest.mark.parametrize(
    ("top", "form", "header", "moved"),
    [
        ("", "{0},{1}\n", "", "{0},{1},"),
        ("a\n", "{0}\n", "a,bp_severity,bp_reasons\n", "{0},"),
        ("a    b\n", " {0}   {1}\n", "a    b bp_severity bp_reasons\n", " {0}   {1} "),
        ("a,b\r", "{0},{1}\r", "a,b,bp_severity,bp_reasons\r", "{0},{1},"),
        ("a,b\r\r\n", "{0},{1}\r\r\n", "a,b,bp_severity,bp_reasons\r", "{0},{1},"),
        ("sep=;\na;b\n", '="0{0}";{1}\n', "a;b;bp_severity;bp_reasons\n", '="0{0}";{1};'),
        ('"a","b"\n', '"r{2}",{0},{1}\n', ",a,b,bp_severity,bp_reasons\n", '"r{2}",{0},{1},'),
        (
            "a,b,c,d\n1,2,x,y\n",
            "{0},{1}\n",
            "a,b,c,d,bp_severity,bp_reasons\n1,2,x,y,",
            "{0},{1},,,",
        ),
    ],
    ids=[
        "headless",
        "single",
        "aligned",
        "returns",
        "doubled returns",
        "wrapped",
        "row names",
        "short",
    ],
)
def test_added_cells_stand_under_their_names(top, form, header, moved, tmp_path):
    cells = [(*pair, row) for row, pair in enumerate(numbers())]
    cells[40] = "999.5", "9.00", 40
    (tmp_path / "t.txt").write_text(top + "".join(form.format(*row) for row in cells), newline="")
    _, read = split(tmp_path / "t.txt", tmp_path)
    assert read("flagged", "t.txt").decode().startswith(header)
    assert moved.format(*cells[40]) + "strong" in read("flagged", "t.txt").decode()
    assert b"999.5" not in read("kept", "t.txt")


def test_totals_and_a_second_table_stay_where_they_were(tmp_path):
    rows = [f"shop {row},{a},{b}\n" for row, (a, b) in enumerate(numbers())]
    sums = [f"{sum(float(row[i]) for row in numbers()):.2f}" for i in (0, 1)]
    rest = f"Total,{','.join(sums)}\n\nyear,staff\n" + "".join(f"201{i},{i}\n" for i in range(6))
    (tmp_path / "t.csv").write_text("shop,a,b\n" + "".join(rows) + rest)
    results, read = split(tmp_path / "t.csv", tmp_path)
    kept = (row for row, out in zip(rows, results.rows().outlier, strict=True) if not out)
    assert read("kept", "t.csv").decode() == "shop,a,b\n" + "".join(kept) + rest


def test_a_reason_is_no_formula_and_a_cell_is_left_as_it_is(tmp_path):
    rows = "".join(f"{a},{b},=A1\n" for a, b in [*numbers(), ("999", "9")])
    (tmp_path / "t.csv").write_text("=a,b,c\n" + rows)
    _, read = split(tmp_path / "t.csv", tmp_path)
    assert b"""999,9,=A1,strong,"'=a is 999""" in read("flagged", "t.csv")


def test_a_reader_that_counts_otherwise_than_the_scan_is_noticed(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b in numbers()))
    results = scan(tmp_path / "t.csv", None, contamination=0.2)
    monkeypatch.setattr("bp_dask.results.split.delimited.line_of", lambda _, row: row + 1)
    with pytest.raises(bp_dask.BPDaskError, match="does not hold the row that was flagged"):
        bp_dask.split(results, tmp_path / "out")
    assert not (tmp_path / "out/kept").exists()


@pytest.mark.parametrize("settings", [{}, BY_PARTITIONS], ids=["whole", "by partitions"])
def test_parts_and_members_keep_their_paths(settings, tmp_path):
    rows = [f"{a},{b}\n" for a, b in numbers(300)]
    files = {
        "spark/day=1/part-00000.csv": "a,b\n" + "".join(rows[:100]),
        "spark/day=1/part-00001.csv": "",
        "spark/day=2/part-00001.csv": "a,b\n",
        "spark/day=2/part-00002.csv": "a,b\n" + "".join(rows[100:]),
        "hive/000000_0": "".join(rows[:100]).replace(",", "\x01") + "\n",
        "hive/000001_0": "".join(rows[100:]).replace(",", "\x01"),
    }
    for path, text in files.items():
        (tmp_path / "data" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "data" / path).write_text(text)
    with zipfile.ZipFile(tmp_path / "data/all.zip", "w") as archive:
        for name in ("x.csv", "in/y.csv"):
            archive.writestr(name, "a,b\n" + "".join(rows))
    with dask.config.set(settings):
        results, read = split(tmp_path / "data", tmp_path)
    paths = {"all.zip/x.csv": ["all.zip/x.csv"], "all.zip/in/y.csv": ["all.zip/in/y.csv"]}
    paths |= {name: [p for p in files if files[p][4:] and name in p] for name in ("spark", "hive")}
    for name, own in paths.items():
        for side, wanted in (("kept", False), ("flagged", True)):
            text = b"".join(read(side, path) for path in own).decode().replace("\x01", ",")
            got = [line.split(",")[:2] for line in text.splitlines() if line[:1].isdigit()]
            flags = zip(rows, results.rows(name).outlier, strict=True)
            assert got == [row.strip().split(",") for row, out in flags if out == wanted]
    again = scan(tmp_path / "out/kept", None).datasets()
    assert dict(zip(again.dataset, again.rows, strict=True)) == dict.fromkeys(paths, 240)


def test_arff_gets_two_attributes(tmp_path):
    forms = [
        "{0},{1},'it\\'s'",
        "{{0 {0},1 {1}}}",
        "{0},{1},x,{{2}} % why",
        "{0} {1} y",
        "{0},{1},",
    ]
    rows = [forms[row % 5].format(*pair) + "\r\n" for row, pair in enumerate(numbers(200))]
    top = (
        "@relation r\r\n@attribute a real\r\n@attribute b real\r\n@attribute c string\r\n@DATA\r\n"
    )
    (tmp_path / "t.arff").write_text(top + "% a comment\r\n" + "".join(rows), newline="")
    results, read = split(tmp_path / "t.arff", tmp_path)
    kept = (row for row, out in zip(rows, results.rows().outlier, strict=True) if not out)
    assert read("kept", "t.arff").decode() == top + "% a comment\r\n" + "".join(kept)
    whole = read_arff((tmp_path / "t.arff").read_bytes(), "", ReadOptions()).data
    flagged = read_arff(read("flagged", "t.arff"), "", ReadOptions()).data
    found = results.outliers().sort_values("row")
    assert {row % 5 for row in found.row} == set(range(5))
    assert flagged.select([0, 1, 2]).to_pylist() == whole.take(list(found.row)).to_pylist()
    assert flagged["bp_reasons"].to_pylist() == list(found.reasons)


RECORDS = [
    f'{{"a": {a}0, "in": {{"b": {b}, "c": ["é", 12345678901234567890]}}}}' for a, b in numbers()
]
LISTS = [f"[{a}0, {b}]" for a, b in numbers()]


@pytest.mark.parametrize(
    ("text", "rows", "key"),
    [
        ("\n".join(RECORDS), RECORDS, "lines"),
        ("\r\n\r\n".join(LISTS), LISTS, "lines"),
        (f"[{','.join(RECORDS[:9])}]\n[{','.join(RECORDS[9:])}]", RECORDS, "lines"),
        (f"[{','.join(RECORDS)}]", RECORDS, None),
        (f'{{"page": 1.0, "items": [{",".join(RECORDS)}]}}', RECORDS, "items"),
    ],
    ids=["lines", "lists", "pages", "array", "envelope"],
)
def test_json_keeps_its_nesting_and_its_numbers(text, rows, key, tmp_path):
    def parsed(text):
        return json.loads(text, parse_float=str)

    def rows_of(side):
        text = read(side, "t.json").decode()
        if key == "lines":
            return [parsed(line) for line in text.splitlines() if line]
        assert not key or parsed(text)["page"] == "1.0"
        return parsed(text)[key] if key else parsed(text)

    (tmp_path / "t.json").write_bytes(text.encode())
    results, read = split(tmp_path / "t.json", tmp_path)
    pairs = list(zip(map(parsed, rows), results.rows().itertuples(), strict=True))
    assert rows_of("kept") == [row for row, found in pairs if not found.outlier]
    assert rows_of("flagged") == [
        {**row, "bp_severity": found.severity, "bp_reasons": found.reasons}
        if isinstance(row, dict)
        else [*row, found.severity, found.reasons]
        for row, found in pairs
        if found.outlier
    ]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "list", "header"])
def test_a_document_keeps_its_shape(orient, tmp_path):
    def parsed(side):
        text = read(side, "t.json").decode()
        if orient == "header":
            names, *rows = json.loads(text)
            return pd.DataFrame(rows, columns=names)
        return pd.read_json(
            io.StringIO(text), orient=orient.replace("list", "columns"), precise_float=True
        )

    frame = orders(60).set_axis(range(1000, 1180, 3))
    own = {"list": frame.to_dict("list"), "header": [list(frame), *frame.to_numpy().tolist()]}
    text = json.dumps(own[orient]) if orient in own else frame.to_json(orient=orient)
    (tmp_path / "t.json").write_text(text)
    results, read = split(tmp_path / "t.json", tmp_path)
    found = results.rows().set_axis(frame.index)
    flagged = frame.assign(bp_severity=found.severity, bp_reasons=found.reasons)[found.outlier]
    for side, wanted in (("kept", frame[~found.outlier]), ("flagged", flagged)):
        wanted = wanted.reset_index(drop=True) if orient in own else wanted
        pd.testing.assert_frame_equal(parsed(side), wanted, check_dtype=False)


@pytest.mark.parametrize(("note", "end"), [("one\rtwo", "\n"), ("one", "\r")])
def test_a_lone_return_ends_a_row_only_where_lines_end_so(tmp_path, note, end):
    rng = random.Random(0)
    rows = [f"{rng.gauss(50, 5):.2f},{note},{rng.gauss(9, 1):.2f}" for _ in range(60)]
    (path := tmp_path / "a.csv").write_bytes(end.join(["a,note,b", *rows, ""]).encode())
    results, output = split(path, tmp_path)
    flagged = set(results.outliers().row)
    kept = [row for number, row in enumerate(rows) if number not in flagged]
    assert output("kept", "a.csv").decode() == end.join(["a,note,b", *kept, ""])
    assert output("flagged", "a.csv").count(note.encode()) == len(flagged) > 0
