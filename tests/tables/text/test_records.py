import io
import random
import sys

import pytest

from bp_dask.tables.text.dialect import Dialect, records
from bp_dask.tables.text.encoding import count_lines
from bp_dask.tables.text.records import last_record_end

PLAIN = ["1", "", "two words", '"a,b"', '"line\nbreak"', '"\r\n"', '"say ""hi""\n"', '""', '""""']
ODD = ['3.5" disk', ' "padded\n"', '"closed"early']


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("dialect", "cells"),
    [
        (Dialect(","), PLAIN),
        (Dialect(","), PLAIN + ODD),
        (Dialect(";", "'"), [cell.replace('"', "'") for cell in PLAIN + ODD]),
        (Dialect("|", escape="\\"), [*PLAIN, '"a\\"\nb"', '"a\\\\"']),
    ],
)
def test_every_cut_is_at_the_last_end_of_a_record(dialect, cells, end):
    rng = random.Random(0)
    rows = [dialect.delimiter.join(rng.choices(cells, k=3)) + end for _ in range(30)]
    text = "".join(rows)
    assert len(list(records(io.StringIO(text, newline=""), dialect))) == len(rows)
    ends = [len("".join(rows[:count])) for count in range(len(rows) + 1)]
    for stop in range(1, len(text)):
        expected = max(each for each in ends if each <= stop)
        assert last_record_end(text.encode(), stop, dialect) == expected


@pytest.mark.parametrize("data", [b"", b"a", b"a\n", b"a\r", b"a\r\n", b"\r\r\n\n\ra\r\nb\r"])
def test_lines_are_counted_whatever_ends_them(data):
    assert count_lines(data + b"x\n", len(data)) == len((data + b"x").splitlines()) - 1


@pytest.mark.parametrize("text", [b"a,b\n1,2\n", b'a,"b"\r\n1,2\r\n', b'a,3.5" disk\n1,2\n'])
def test_the_text_can_be_cut_while_a_profiler_holds_our_frames(text):
    data, frames = bytearray(text), []
    sys.setprofile(lambda frame, *_: frames.append(frame))
    try:
        end = last_record_end(data, len(data) - 1, Dialect(","))
        lines = count_lines(data, end)
    finally:
        sys.setprofile(None)
    del data[:end]
    assert (lines, data.strip()) == (1, b"1,2")
