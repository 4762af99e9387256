"""Profile: the figures by which a delivery is compared with the earlier ones of its series.

Every row is hashed, which shows repeats and growth. The figures of the columns come from rows
that are chosen by their place in the whole table, so the partitions' bounds change nothing.
"""

import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from bp_dask.checks.kernels import GARBLED
from bp_dask.checks.texts import PLACEHOLDERS
from bp_dask.checks.views import traits_of
from bp_dask.core import tallies
from bp_dask.history import profile as layout
from bp_dask.history.profile import Field, Precedent, Profile
from bp_dask.history.series import DatedParts
from bp_dask.pipeline.tallies import run_starts
from bp_dask.tables.columns import dates
from bp_dask.tables.columns.conversion import as_text
from bp_dask.tables.columns.roles import own_role
from bp_dask.tables.columns.spelling import MISSING
from bp_dask.tables.columns.values import Values
from bp_dask.tables.options import name_key
from bp_dask.tables.plan import Column

T = TypeVar("T")
SAMPLE_ROWS = 4096
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_ROW_SAMPLE, _PROBES, _QUOTED_SHAPES, _QUOTED_LENGTH = 32, 8, 3, 32
# Numbers such as -999 show among the numbers.
_WORDS = {word for word in MISSING | PLACEHOLDERS if word and not word[-1].isdigit()}
_LISTED = np.array(sorted(map(tallies.word_code, _WORDS)), np.uint64)
# The name of the added rows in a table of one piece.
_ADDED = (0, False)
_LARGEST = float(np.finfo(np.float32).max) / 1000
# Where the kernels' figures go, in the kernels' order.
_TEXT_PLACES = np.r_[Field.BLANK, Field.PLACEHOLDER, Field.NUMERIC, Field.PADDED : Field.BROKEN]
_TEXT_PLACES = np.r_[_TEXT_PLACES, Field.SIZE, Field.SIZE_SD]
_NUMBER_PLACES = np.r_[Field.FOUND, Field.DISTINCT, Field.ZERO : Field.FIVES + 1]
_NUMBER_PLACES = np.r_[_NUMBER_PLACES, Field.SIZE, Field.SIZE_SD, layout.TOP, layout.TOP_COUNT]


class _Span(NamedTuple):
    """Rows that may be a delivery, of which one in `step` is sampled."""

    # None for the whole table; a partition's date; or the old rows, and whether these follow them.
    name: Any
    start: int
    stop: int
    step: int


class _Tally(NamedTuple):
    """The part of a span that lies in one partition."""

    span: _Span
    total: int  # Of the rows' hashes.
    hashes: np.ndarray  # One in `step` of them, by their value, so copies of a row go together.
    kept: int  # The rows that have those hashes.
    columns: Sequence[Values | pa.ChunkedArray]


@dataclass
class Sample:
    """What one partition gives to the profile."""

    tallies: list[_Tally]
    probes: dict[int, int]  # Rows' hashes, by their number.


class Profiler:
    """Travels to each partition to `sample` it; `gather` then takes the samples in their order."""

    def __init__(
        self,
        columns: Sequence[Column],
        rows: int,
        precedent: Precedent | None = None,
        dated: DatedParts | None = None,
    ) -> None:
        self._columns, self._rows, self._dated = columns, rows, dated
        self._precedent = precedent or Precedent()
        self._samples: list[Sample] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_samples": []}

    def sample(self, values: Sequence[Values], first_row: int) -> Sample:
        """Examine the partition that starts at `first_row`."""
        spans = self._days(values, first_row)
        # The same rows under another day's folder are a repeat.
        folders = self._dated.columns if self._dated and spans is not None else ()
        hashes = _row_hashes(values, self._columns, folders)
        stop, probed = first_row + len(hashes), _probes(self._rows)
        if spans is None:
            spans = [_span(None, 0, self._rows)]
            if len(hashes) == self._rows:
                # A table in one piece shows at once whether it has grown, and can be searched.
                spans += [_span(_ADDED, *run) for run in islice(self._search(hashes), 1)]
            else:
                for span, old in self._growths():
                    probed += old
                    spans.append(span)
        spans = [each for each in spans if each.start < stop and each.stop > first_row]
        return Sample(
            [_tally(span, values, hashes, first_row, self._rows) for span in spans],
            {row: int(hashes[row - first_row]) for row in probed if first_row <= row < stop},
        )

    def gather(self, pairs: Iterable[tuple[T, Sample]]) -> Iterator[T]:
        """Keep the samples, and pass on what came with each."""
        for other, sample in pairs:
            self._samples.append(sample)
            yield other

    def profile(self) -> bytes:
        """The table's profile as it is stored."""
        probes = {row: value for each in self._samples for row, value in each.probes.items()}
        spans: dict[Any, list[_Tally]] = {}
        for tally in (tally for each in self._samples for tally in each.tallies):
            spans.setdefault(tally.span.name, []).append(tally)
        if None not in spans:
            return layout.to_bytes([_profile(spans[day], self._columns) for day in sorted(spans)])
        grown = [
            span.name
            for span, old in self._growths()
            if span.name in spans and self._has_grown(span, [probes[row] for row in old])
        ]
        grown += [_ADDED] * (_ADDED in spans)
        profile = _profile(spans[max(grown) if grown else None], self._columns)
        profile.added, profile.table_rows = bool(grown), self._rows
        profile.probes = [probes[row] >> 32 for row in _probes(self._rows)]
        profile.table_digest = sum(tally.total for tally in spans[None]) % 2**64
        return layout.to_bytes([profile])

    def _growths(self) -> Iterator[tuple[_Span, list[int]]]:
        """Each way that rows may have been added, and where the probed old rows would then be."""
        for rows in {rows for rows, *_ in self._precedent.tables if 0 < rows < self._rows}:
            added, old = self._rows - rows, _probes(rows)
            yield _span((rows, True), rows, self._rows), old
            yield _span((rows, False), 0, added), [row + added for row in old]

    def _has_grown(self, span: _Span, hashes: Sequence[int]) -> bool:
        """Whether the old rows are there. A few may have been corrected meanwhile."""
        for rows, probes, _ in self._precedent.tables:
            kept = [old for new, old in zip(hashes, probes, strict=True) if new >> 32 == old]
            fits = rows == span.name[0] and len(kept) >= _PROBES - 2
            if fits and len(set(kept)) >= min(rows, 4):
                return True
        return False

    def _search(self, hashes: np.ndarray) -> Iterator[tuple[int, int]]:
        """Where a run of rows may have been added, the surest place first."""
        for rows, probes, digest in self._precedent.tables[::-1]:
            if 0 < (added := self._rows - rows) < self._rows:
                # Anywhere, as a part with a random name is, if no old row has changed.
                sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes)])
                runs = sums[added:] - sums[:-added]
                starts = np.flatnonzero(runs + np.uint64(digest) == sums[-1])
                yield from ((start, start + added) for start in starts[::-1].tolist())
            for span, old in self._growths():
                if span.name[0] == rows and self._has_grown(span, hashes[old].tolist()):
                    yield span.start, span.stop
            if self._precedent.may_slide:
                marks, places = hashes >> np.uint64(32), np.array(_probes(rows))
                if added := _slid(marks, places[-1] - places[::-1], probes[::-1]):
                    yield self._rows - added, self._rows
                if added := _slid(marks[::-1], places, probes):
                    yield 0, added

    def _days(self, values: Sequence[Values], first: int) -> list[_Span] | None:
        """The runs of rows with one date, in a table of dated partitions."""
        dated, names = self._dated, [column.name for column in self._columns]
        if dated is None or not set(dated.columns) <= set(names):
            return None
        keys = [values[names.index(name)].words for name in dated.columns]
        moves = np.any([np.diff(key.codes, prepend=-1) for key in keys], axis=0)
        starts = np.flatnonzero(moves).tolist()
        texts = [[*key.texts.to_pylist(), ""] for key in keys]
        earliest, spans = max(dated.first, self._precedent.first_partition), []
        for start, stop in pairwise([*starts, len(moves)]):
            day = dated.day([text[key.codes[start]] for text, key in zip(texts, keys, strict=True)])
            if day >= earliest:
                # No partition knows the size of a day, so all are sampled alike.
                rows = max(self._rows // dated.days, 1)
                spans.append(_span(day, first + start, first + stop, rows))
        return spans


def _probes(rows: int) -> list[int]:
    return [(rows - 1) * step // (_PROBES - 1) for step in range(_PROBES)]


def _slid(marks: np.ndarray, ages: np.ndarray, probes: Sequence[int]) -> int:
    """How many rows follow the newest old one, if half of the probed rows are still before it."""
    for newest in np.flatnonzero(marks == probes[0])[:_PROBES].tolist():
        pairs = zip((newest - ages).tolist(), probes, strict=True)
        if len({probe for at, probe in pairs if at >= 0 and marks[at] == probe}) >= _PROBES // 2:
            return len(marks) - 1 - newest
    return 0


def _span(name: Any, start: int, stop: int, rows: int | None = None) -> _Span:
    return _Span(name, start, stop, -(-(rows or stop - start) // SAMPLE_ROWS))


def _tally(
    span: _Span, values: Sequence[Values], hashes: np.ndarray, first_row: int, table_rows: int
) -> _Tally:
    start, stop = max(span.start, first_row), min(span.stop, first_row + len(hashes))
    own = hashes[start - first_row : stop - first_row]
    kept = own[own <= np.uint64(2**64 // span.step)] if span.step > 1 else own
    columns: Sequence[Values | pa.ChunkedArray] = values
    if span.step > 1:
        # One row of each run of `step`, at a place that follows no period of the data.
        runs = np.arange(start // span.step, (stop - 1) // span.step + 1)
        rows = runs * span.step + (runs * 0.6180339887 % 1 * span.step).astype(int)
        rows = rows[(start <= rows) & (rows < stop)] - first_row
        columns = [_taken(each.column, rows) for each in values]
    elif len(own) < table_rows:
        columns = [_taken(each.column, np.arange(start, stop) - first_row) for each in values]
    found = span._replace(start=start, stop=stop)
    return _Tally(found, int(own.sum()), _distinct(kept), len(kept), columns)


def _distinct(hashes: np.ndarray) -> np.ndarray:
    ordered = np.sort(hashes)
    return ordered[run_starts(ordered)]


def _taken(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """Chunk by chunk, since Arrow's `take` would first copy the whole column."""
    starts = np.cumsum([0, *map(len, column.chunks)])
    cuts = np.searchsorted(rows, starts).tolist()
    spans = zip(column.chunks, starts.tolist(), cuts, cuts[1:], strict=False)
    taken = [chunk.take(rows[low:high] - start) for chunk, start, low, high in spans if low < high]
    return pa.chunked_array(taken, column.type)


def _row_hashes(
    values: Sequence[Values], columns: Sequence[Column], without: Sequence[str]
) -> np.ndarray:
    hashes = np.zeros(len(values[0].column), np.uint64)
    for each, column in zip(values, columns, strict=True):
        salt = zlib.crc32(name_key(column.name).encode(errors="replace"))
        numbers: np.ndarray | None
        if each.kind == "nested" or column.name in without:
            continue
        if column.role == "number" and not column.is_date:
            numbers = each.numbers(column.reading)
        elif column.role == "constant" and each.kind == "text" and each.plain is not None:
            # One night's day of the month is a number again where two nights overlap.
            numbers = each.numbers(".")
        elif each.kind == "text":
            start = 0
            for chunk in each.column.chunks:
                tallies.add_texts(hashes[start : start + len(chunk)], *_buffers(chunk), salt)
                start += len(chunk)
            continue
        elif each.kind == "date":
            numbers = _ticks(each.column)
        else:
            # Long identifiers differ in digits that a float does not keep.
            numbers = _ticks(each.column) if column.role in ("id", "identifier") else None
            numbers = each.numbers(".") if numbers is None else numbers
        if numbers is not None:
            tallies.add_numbers(hashes, np.ascontiguousarray(numbers), salt)
    return hashes


def _ticks(column: pa.ChunkedArray) -> np.ndarray | None:
    """Whole numbers, dates or times as floats that differ wherever those do."""
    if pa.types.is_timestamp(column.type) or pa.types.is_integer(column.type):
        whole = column.cast(pa.int64(), safe=False).fill_null(0).to_numpy()
        return (whole % (2**53 - 111)).astype(float)
    return dates.native_seconds(column)


def _buffers(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    texts = texts.fill_null("") if texts.null_count else texts
    _, offsets, data = texts.buffers()
    return (
        np.frombuffer(data or b"", np.uint8),
        np.frombuffer(offsets or bytes(4), np.int32, len(texts) + 1, 4 * texts.offset),
    )


def _profile(parts: Sequence[_Tally], columns: Sequence[Column]) -> Profile:
    span = parts[0].span
    rows = sum(part.span.stop - part.span.start for part in parts)
    hashes, kept = parts[0].hashes, sum(part.kept for part in parts)
    if len(parts) > 1:
        hashes = _distinct(np.concatenate([part.hashes for part in parts]))
    repeats = 1 - len(hashes) / max(kept, 1)
    # The copies of a few rows may all have escaped the sample, but then it comes out too small.
    if len(hashes) + 6 * (rows / span.step) ** 0.5 < rows / span.step:
        repeats = max(repeats, 1 - len(hashes) * span.step / rows)
    values = [_joined(pieces) for pieces in zip(*(part.columns for part in parts), strict=True)]
    return Profile(
        [column.name for column in columns],
        [own_role(column.role, column.reason) for column in columns],
        rows,
        len(values[0].column),
        repeats,
        sum(part.total for part in parts) % 2**64,
        (hashes[:_ROW_SAMPLE] & np.uint64(2**32 - 1)).tolist(),
        *_describe(values, columns),
        first_row=span.start,
        partition=span.name if isinstance(span.name, str) else None,
    )


def _joined(pieces: Sequence[Values | pa.ChunkedArray]) -> Values:
    if isinstance(pieces[0], Values):
        return pieces[0]
    arrays: Sequence[pa.ChunkedArray] = pieces
    if len({piece.type for piece in arrays}) > 1:
        arrays = [as_text(piece) for piece in arrays]
    chunks = [chunk for piece in arrays for chunk in piece.chunks]
    return Values(pa.chunked_array([pa.chunked_array(chunks, arrays[0].type).combine_chunks()]))


def _describe(
    values: Sequence[Values], columns: Sequence[Column]
) -> tuple[np.ndarray, np.ndarray, dict[str, dict[str, Any]]]:
    """The figures, sketches and examples of a profile."""
    rows = len(values[0].column)
    figures = np.zeros((len(columns), layout.WIDTH))
    sketches, examples, numbers, kinds = [], {}, {}, []
    for position, (each, column) in enumerate(zip(values, columns, strict=True)):
        kind = layout.DATE if column.role == "date" or column.is_date else layout.NUMBER
        if column.role in ("ignored", "label") or each.kind == "nested":
            kind = layout.LEFT_OUT
        elif each.kind in ("text", "boolean") and (each.kind == "boolean" or each.plain is None):
            own = figures[position]
            sketch, examples[str(position)] = _describe_texts(as_text(each.column), own)
            sketches.append(sketch)
            numeric = column.role == "number" or 2 * own[Field.NUMERIC] > own[Field.FOUND]
            kind = kind if numeric or kind == layout.DATE else layout.TEXT
        if kind == layout.NUMBER:
            numbers[position] = each.numbers(column.reading)
        elif kind == layout.DATE:
            numbers[position] = _days(each, examples.get(str(position), {}).get("shapes", ()))
        kinds.append(kind)
    figures[:, Field.KIND] = kinds
    if numbers:
        _describe_numbers(numbers, figures, [str(position) in examples for position in numbers])
    figures[figures[:, Field.BLANK] + figures[:, Field.PLACEHOLDER] == rows, 0] = layout.EMPTY
    shape = (len(sketches), layout.VALUES + layout.SHAPES, 2)
    figures = np.minimum(np.maximum(figures, -_LARGEST), _LARGEST)
    return figures.astype("<f4"), np.array(sketches).astype("<u4").reshape(shape), examples


def _describe_texts(column: pa.ChunkedArray, figures: np.ndarray) -> tuple[np.ndarray, dict]:
    texts = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    data, offsets = _buffers(texts)
    sizes = layout.COMMONEST, layout.LEAST, layout.SHAPES
    found, values, shapes, distinct = tallies.tally_texts(data, offsets, _LISTED, *sizes)
    figures[_TEXT_PLACES] = found
    figures[Field.FOUND] = len(texts) - found[tallies.BLANK] - found[tallies.LISTED]
    figures[Field.DISTINCT] = distinct
    figures[layout.TOP] = layout.top_code(values[: layout.TOPS, 0])
    figures[layout.TOP_COUNT] = values[: layout.TOPS, 1]
    if found[tallies.FOREIGN]:
        figures[Field.BROKEN] = traits_of(texts)[GARBLED].sum()
    raw, starts = data.data, offsets.data

    def text(row: int) -> str:
        return str(raw[starts[row] : starts[row + 1]], "utf-8", "ignore").strip()[:_QUOTED_LENGTH]

    examples = {
        # What only one row holds may be somebody's name, and is never quoted.
        "values": [text(row) for _, count, row in values[: layout.TOPS].tolist() if count > 1],
        "shapes": [text(row) for _, count, row in shapes[:_QUOTED_SHAPES].tolist() if count],
    }
    return np.concatenate([values, shapes])[:, :2], examples


def _describe_numbers(
    numbers: dict[int, np.ndarray], figures: np.ndarray, written: list[bool]
) -> None:
    """All columns together, since each call of NumPy costs more than a small table's rows."""
    ordered = np.array(list(numbers.values()))
    ordered.sort(axis=1)
    rows, tallied = ordered.shape[1], tallies.tally_numbers(ordered, layout.TOPS)
    own, found = figures[list(numbers)], tallied[:, tallies.FOUND]
    # A reader may already have turned NA into a gap, so here the two are one.
    present = np.where(written, np.maximum(own[:, Field.FOUND], found), found)
    own[:, Field.BLANK], own[:, Field.PLACEHOLDER] = rows - present, 0
    own[:, Field.WORDS] = present - found
    own[:, _NUMBER_PLACES] = tallied
    if rows:
        places = np.rint(np.maximum(found[:, None] - 1, 0) * layout.LEVELS).astype(int)
        own[:, layout.QUANTILES] = ordered[np.arange(len(ordered))[:, None], places]
    figures[list(numbers)] = own


def _days(values: Values, shapes: Sequence[str]) -> np.ndarray:
    # Most columns have one shape, the usual one, and need no search for their spellings.
    is_regular = len(shapes) == 1 and _ISO.match(shapes[0]) and not values.column.null_count
    seconds = dates.native_seconds(values.column)
    if seconds is None and values.plain is not None:
        numbers = values.numbers(".")
        size = np.nanmax(np.abs(numbers), initial=1)
        if size < 1e5:  # A spreadsheet's day numbers.
            return numbers - 25_569
        if size > 1e8:  # Unix times, in seconds or in smaller units.
            return numbers / 1000 ** max(np.log10(size / 1e7) // 3, 0) / dates.DAY
        return dates.seconds(as_text(values.column).combine_chunks(), ["%Y%m%d"]) / dates.DAY
    if seconds is None and is_regular:
        seconds = dates.seconds(values.column.combine_chunks(), [dates.ISO])
    if seconds is None:
        seconds = values.words.spread(dates.seconds(values.words.texts))
    return seconds / dates.DAY
