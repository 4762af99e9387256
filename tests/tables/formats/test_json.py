import json
import random

import pandas as pd
import pytest

from bp_dask.errors import DatasetError
from bp_dask.tables.formats import json as json_format
from tests.tables.files import COLUMNS, cells_of, columns_of, count_refusals, mutations

FRAME = pd.DataFrame(COLUMNS)
RECORDS = FRAME.to_dict("records")


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "text",
    [
        lines(RECORDS),
        lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-16"),
        "".join(json.dumps(record, indent=2) for record in RECORDS).encode("utf-8-sig"),
        json.dumps(RECORDS, indent=1),
        json.dumps(COLUMNS),
        lines([RECORDS[:2], RECORDS[2:]]),
        json.dumps({"count": 4, "result": {"items": RECORDS}}),
        json.dumps([["a", "b"], *zip(*COLUMNS.values(), strict=True)]),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split")),
        FRAME.to_json(orient="table", index=False),
    ],
    ids=range(12),
)
@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_layouts_of_the_same_table(name, text):
    assert columns_of(name, text) == COLUMNS


def test_keys_and_types_come_from_all_records():
    records = [
        {"n": 1, "at": None, "big": 2**70, "tags": ["x", 1]},
        {"at": {"x": 1, "y": {"z": True}}, "n": "N/A"},
        None,
        {"n": 2.5, "late": "\ud800"},
    ]
    cells = cells_of("a.jsonl", lines(records))
    assert cells.data.to_pydict() == {
        "n": ["1", "N/A", None, "2.5"],
        "big": [str(2**70), None, None, None],
        "tags": [["x", "1"], None, None, None],
        "at.x": [None, 1, None, None],
        "at.y.z": [None, True, None, None],
        "late": [None, None, None, r"\ud800"],
    }
    assert cells.place(3) == "row 3 (line 4)"


def test_keys_that_the_first_record_lacks_keep_their_place():
    records = [{"c": 1}, {"b": 1, "c": 1}, dict.fromkeys("abxycd", 1)]
    assert list(columns_of("a.jsonl", lines(records))) == list("abxycd")


def test_a_repeated_key_is_reported():
    assert "key 'a' twice" in cells_of("a.json", '[{"a": 1, "a": 2}]').warnings[0]


def test_one_of_several_lists_is_chosen_like_a_sheet():
    text = json.dumps({"old": RECORDS[:1], "new": RECORDS})
    with pytest.raises(DatasetError, match=r"several lists of records: old, new.*--sheet"):
        cells_of("a.json", text)
    assert columns_of("a.json", text, sheet="new") == COLUMNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n{"a": 2}\n{"a": \n', ", line 3: is not valid JSON.*cut short"),
        ('{"a": 1}\n{a: 2}\n{"a": 3}\n', ", line 2: is not valid JSON.*Mend"),
        ('[\n{"a": 1},\n{"a": 2}\n', ", line 3: is not valid JSON.*cut short"),
        ('{"a": 1}\n[2]\n', ", row 1: is not of the same kind"),
        ("[[1, 2], [3]]", r", row 1: has 1 value\(s\), not 2"),
        ('{"a": [1, 2], "b": [3]}', ": holds columns of different lengths"),
        ('{"x": {"a": 1}, "y": {"a": 2}}', ": .*may be its rows or its columns"),
        ("7", ": holds a single value"),
        (" \n", ": is empty"),
        ('{"a": 1}\n{"a": ' + "[" * 10**6, ", line 2: is nested more than 64 levels"),
        ('{"a": ' + "1" * 5000 + "}", ", line 1: .*thousands of digits"),
        (lines({f"k{i % 9000}": 1} for i in range(20_000)), ": stands for .* rows of "),
    ],
    ids=range(12),
)
def test_faults_are_named(text, message, monkeypatch):
    monkeypatch.setattr(json_format.limits, "MAX_UNPACKED", 2**20)
    monkeypatch.setattr(json_format.limits, "MAX_GROWTH", 1)
    with pytest.raises(DatasetError, match=r"^a\.json" + message):
        cells_of("a.json", text)


def test_brackets_in_text_are_not_nesting():
    records = [{"a": "[" * 100 + '\\"' + "{" * 100, "b": "\\"}] * 2
    assert cells_of("a.json", json.dumps(records)).data.to_pylist() == records


@pytest.mark.parametrize("fast", [False, True])
def test_random_records_survive_a_round_trip(monkeypatch, fast):
    monkeypatch.setattr(json_format, "_SAMPLE", 128 if fast else 2**30)
    for seed in range(100):
        rng = random.Random(seed)
        makers = {
            "float": lambda rng: rng.choice([1, rng.gauss(0, 1) * 10.0 ** rng.randint(-99, 99)]),
            "int": lambda rng: rng.getrandbits(62),
            'fl"ag': lambda rng: rng.random() < 0.5,
            "tèxt": lambda rng: "".join(rng.choices('a"\\{[\n日😀', k=3)),
            "day": lambda rng: "2024-01-02",
        }
        records = [
            {key: make(rng) for key, make in makers.items() if rng.random() < 0.9}
            for _ in range(20)
        ]
        expected = {key: [record.get(key) for record in records] for key in makers}
        assert columns_of("a.jsonl", lines(records)) == expected, seed
        assert columns_of("a.json", json.dumps(records, ensure_ascii=False)) == expected, seed


def test_the_fast_parser_takes_flat_records_and_leaves_surprises():
    plain = lines(RECORDS * 2000).encode()
    assert json_format._flat_lines(plain).num_rows == 8000
    for last in ({"a": 1, "c": 2}, {"b": 0.5}, {"a": "?"}, {"b": 2**64}):
        data = plain + lines([last]).encode()
        assert json_format._flat_lines(data) is None
        assert cells_of("a.jsonl", data).data.num_rows == 8001


def test_every_input_gives_a_table_or_our_error(monkeypatch):
    monkeypatch.setattr(json_format, "_SAMPLE", 32)
    pieces = [*(bytes([byte]) for byte in b'[]{}",:\n\\1 '), b"null", b"{}", b"[]"]
    for text in (lines(RECORDS), FRAME.to_json(), FRAME.to_json(orient="split")):
        inputs = mutations(text.encode(), random.Random(0), 100, pieces)
        assert 10 < count_refusals("a.json", inputs) < 100
