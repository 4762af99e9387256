"""Why rows were flagged: the columns with the largest shares in their scores, and what is amiss."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from bp_dask.checks.sentences import Narrator, Reason, apart, side_of
from bp_dask.checks.views import Sheet
from bp_dask.estimators.detector import Detector
from bp_dask.store import schemas
from bp_dask.tables.columns.features import with_quantiles
from bp_dask.tables.columns.notation import MINUTES, SECONDS
from bp_dask.tables.columns.sheets import positions_of
from bp_dask.tables.plan import Column
from bp_dask.tables.table import Table
from bp_dask.wording import quoted, shown_value

MAX_REASONS = 3
# A column that explains less than this is noise, unless it is the best there is.
MIN_SHARE = 0.05
_FIELDS = list(schemas.OUTLIERS.field("reasons").type.value_type)
# A level that fewer of the rows have is worth naming.
_RARE = 0.05


def reasons_of(
    table: Table, detector: Detector, rows: np.ndarray, sheet: Sheet | None, cells: pa.Array
) -> pa.Array:
    """Return a list of reasons for each of the rows, whose `cells` are given row by row."""
    columns, X = table.columns, table.X[rows]
    if sheet is None:
        positions = np.array(table.decision.features)
        row, place, shares = _largest(detector.explain(X))
        # Against a reference, what these call typical is typical of the reference.
        usual = [(None, None, each.typical, each.low, each.high, None) for each in columns]
        told: Sequence[tuple] = [usual[position] for position in positions[place].tolist()]
    else:
        assert detector.judge is not None
        positions = np.array(positions_of(table.decision, detector.judge.checks.draft.fields))
        sheet = [view.take(rows) for view in sheet]
        row, place, shares, told = _told(table, detector, X, sheet, positions, cells)
    kind, message, typical, low, high, related = zip(*told, strict=True)
    names = [columns[position].name for position in positions[place].tolist()]
    values = cells.take(row * len(columns) + positions[place])
    found = names, shares, values, typical, low, high, kind, message, related
    arrays = [pa.array(each, field.type) for each, field in zip(found, _FIELDS, strict=True)]
    offsets = np.searchsorted(row, np.arange(len(rows) + 1)).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(arrays, fields=_FIELDS))


def _largest(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the share of each reason, row by row and the largest first."""
    ranks = np.argsort(-shares, axis=1, kind="stable")[:, :MAX_REASONS]
    top = shares[np.arange(len(shares))[:, None], ranks]
    kept = top >= MIN_SHARE
    kept[:, 0] = True
    return np.nonzero(kept)[0], ranks[kept], top[kept]


def _told(
    table: Table,
    detector: Detector,
    X: np.ndarray,
    sheet: Sheet,
    positions: np.ndarray,
    cells: pa.Array,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Reason]]:
    judge, width = detector.judge, len(table.columns)
    assert judge is not None
    draft, (shares, findings) = judge.checks.draft, detector.blame(X, sheet)
    sources = positions[draft.order].tolist()
    columns = list(map(_timed, table.columns, table.cells.data.schema.types))
    arranged = [columns[position] for position in sources]
    narrator = Narrator(
        judge.checks,
        draft.arranged(sheet),
        [
            draft.fields[field].name if at < 0 else table.columns[at].name
            for field, at in zip(draft.order, sources, strict=True)
        ],
        lambda row, column: cells[row * width + sources[column]].as_py(),
        [(column.typical, column.low, column.high) for column in arranged],
        {place for place, column in enumerate(arranged) if column.notation in (SECONDS, MINUTES)},
        table.decision.reference is not None,
    )
    cases = zip(findings.row.tolist(), draft.order[findings.column].tolist(), strict=True)
    parts = findings.column, findings.check, findings.item, findings.evidence
    details = zip(*(each.tolist() for each in parts), strict=True)
    found = dict(zip(cases, details, strict=True))
    features = {field: place for place, field in enumerate(judge.features.tolist())}
    used = [columns[position] for position in table.decision.features]
    rows, places, top = _largest(shares)
    kept, told = [], []
    for number, (row, field) in enumerate(zip(rows.tolist(), places.tolist(), strict=True)):
        first = number == 0 or rows[number - 1] != row
        if (row, field) in found:
            reason: Reason | None = narrator.reason(row, *found[row, field])
        elif field not in features:
            reason = Reason("unusual", "the row is among the highest scores") if first else None
        else:

            def written(place: int, row: int = row) -> str | None:
                return cells[row * width + table.decision.features[place]].as_py()

            place = features[field]
            reason = _alone(used[place], X[row, place], written(place))
            if reason is None and first:
                blamed = np.argsort(-shares[row, judge.features], kind="stable")
                others = [other for other in blamed[:MAX_REASONS].tolist() if other != place]
                reason = _together(detector, used, X[row], written, place, others)
                # A value that is odd by itself is a plainer reason than one that is not.
                plain = (
                    _alone(used[other], X[row, other], written(other))
                    for other in others
                    if shares[row, judge.features[other]] >= MIN_SHARE
                    and judge.features[other] in places[slice(*rows.searchsorted([row, row + 1]))]
                )
                if reason.low is None and any(plain):
                    reason = None
        if reason is not None:
            kept.append(number)
            told.append(reason)
    return rows[kept], places[kept], top[kept], told


def _timed(column: Column, kind: pa.DataType) -> Column:
    """A source's own type for durations has no notation, and is to read as if it had."""
    if not pa.types.is_duration(kind) or column.low is None or column.high is None:
        return column
    return with_quantiles(
        column.having(notation=SECONDS), column.low, column.fill or 0, column.high
    )


def _cell(column: Column, text: str | None) -> str:
    if not (text := (text or "").strip()):
        return f"{column.name} is blank"
    return f"{column.name} is {shown_value(text) if column.role == 'number' else quoted(text)}"


def _alone(column: Column, value: float, text: str | None) -> Reason | None:
    """What is unusual about a value by itself, if anything is."""
    cell = _cell(column, text)
    if column.role == "category":
        # The feature is the logarithm of how many times as frequent the first level is.
        count = dict(zip(column.levels, column.counts, strict=True)).get((text or "").strip(), 0)
        if value == 0 or count > _RARE * (total := sum(column.counts)):
            return None
        where = f"only {count:,}" if count else "none"
        return Reason("unusual", f"{cell}, as in {where} of {total:,} rows")
    if column.low is None or column.high is None or column.low <= value <= column.high:
        return None
    side = side_of(value, column.low, column.high)
    typical = column.typical and apart(column.typical, value, column.low, column.high)
    usual = f"but usually {typical}" if column.role == "boolean" else f"{side} the usual {typical}"
    return Reason("unusual", f"{cell}, {usual}", typical, column.low, column.high)


def _together(
    detector: Detector,
    columns: Sequence[Column],
    values: np.ndarray,
    written: Callable[[int], str | None],
    place: int,
    others: list[int],
) -> Reason:
    """An ordinary value that does not go with the `others`."""
    cell = _cell(columns[place], written(place))
    if not others:
        return Reason("combination", f"{cell}, which few other rows come near")
    given = " and ".join(_cell(columns[other], written(other)) for other in others)
    related = tuple(columns[other].name for other in others)
    assert detector.judge is not None
    assert detector.judge.calibration is not None
    low, high = detector.judge.calibration.range_beside(values, place, others)
    if columns[place].role != "number" or low <= values[place] <= high:
        return Reason("combination", f"{cell}, which is rare where {given}", related=related)
    usual = with_quantiles(columns[place], low, low, high).typical
    usual = usual and apart(usual, values[place], low, high)
    message = f"{cell}, but where {given}, the nearest rows have {usual}"
    return Reason("combination", message, usual, low, high, related)
