"""The warnings and errors about columns."""

from collections.abc import Sequence

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns import notation
from bp_dask.tables.columns.spelling import TRUTH, marks_of
from bp_dask.tables.columns.statistics import Numbers
from bp_dask.tables.columns.survey import Profile
from bp_dask.tables.plan import Column
from bp_dask.wording import and_more, counted, listed, quoted

_NOTATIONS = {
    "": "",
    notation.BARE: "",
    notation.SCALED: ", with K, M or B for thousands, millions or billions",
    notation.LEDGER: "; Cr is positive and Dr negative",
    notation.SECONDS: "; durations, in seconds",
    notation.MINUTES: "; hours and minutes, in seconds",
}
_MAX_WARNINGS = 20
_HOLDS = {
    "number": "numbers",
    "boolean": "Booleans",
    "date": "dates",
    "nested": "lists, records or bytes",
}


def about(cells: Cells, column: Column, profile: Profile, decimal: str | None) -> list[str]:
    """Return the warnings about one column. Raise if its numbers are written in two ways."""
    name, numbers = column.name, profile.numbers[column.decimal]
    other = profile.numbers["," if column.decimal == "." else "."]
    if column.role not in ("number", "constant", "category", "text", "identifier"):
        return []
    _check_marks(cells, name, numbers, other, decimal)
    warnings = []
    if column.role in ("number", "constant") and numbers.found and numbers.strays:
        shown = ", ".join(f"{quoted(text)} in {cells.place(row)}" for row, text in numbers.examples)
        more = and_more(numbers.strays - len(numbers.examples))
        warnings.append(f"column {name!r}: not a number, so counted as missing: {shown}{more}")
    if column.role == "number" and len(units := sorted(profile.units - {""})) > 1:
        warnings.append(f"column {name!r} mixes {listed(units)}; the numbers are not converted")
    elif column.role == "number" and profile.units == {"", "%"}:
        warnings.append(f"column {name!r} has '%' in some cells only; 5% is read as 5")
    if column.role == "number":
        warnings += _about_carried(cells, column, profile)
        for code, count in profile.extremes.stand_ins().items():
            warnings.append(
                f"column {name!r} has {code:.10g} in {counted(count, 'row')}, far from its other "
                f"numbers. If it stands for a missing value, give --na {code:.10g}"
            )
    if not column.is_feature and numbers.strays >= numbers.found > profile.rows / 10:
        row, text = numbers.examples[0]
        warnings.append(
            f"column {name!r} is left out: it has {numbers.found:,} numbers, but also "
            f"{numbers.strays:,} other values, such as {quoted(text)} in {cells.place(row)}"
        )
    return warnings


def about_notation(chosen: str) -> str:
    """Return what a column's reason says about the notation of its numbers."""
    return _NOTATIONS.get(chosen, f", in {chosen.strip()}")


def _about_carried(cells: Cells, column: Column, profile: Profile) -> list[str]:
    if not column.notation or not profile.carrying:
        return []
    known = notation.factors(column.notation)
    read = {key: each for key, each in profile.carrying.items() if key in known}
    warnings = []
    if bounds := read.pop(notation.BOUND, None):
        shown = [(row, text) for row, text in bounds.examples if text[0] not in "='"]
        warnings += [
            f"column {column.name!r}: {_kind_of_bound(text)} is read as its value: {quoted(text)} "
            f"in {cells.place(row)}{and_more(bounds.cells - 1)}"
            for row, text in shown[:1]
        ]
    if column.notation not in _NOTATIONS and (others := sorted(k for k in read if known[k] != 1)):
        warnings.append(f"column {column.name!r}: {listed(others)} converted to {column.notation}")
    return warnings


def _kind_of_bound(text: str) -> str:
    return "a marked number" if text[0].isdigit() and "+" not in text else "a bound"


def _check_marks(
    cells: Cells, name: str, numbers: Numbers, other: Numbers, decimal: str | None
) -> None:
    if decimal and other.found > max(2 * numbers.found, other.strays):
        raise cells.error(
            f"the numbers in column {name!r} do not fit --decimal {decimal!r}. "
            "Change that option, or leave it out"
        )
    if not numbers.examples:
        return
    row, text = numbers.examples[0]
    total = numbers.found + numbers.strays
    many = numbers.strays > max(1, total / 20)
    mixed = many and numbers.found + other.found >= total
    if mixed and not decimal and all(marks_of(text) for _, text in numbers.examples):
        raise cells.error(
            f"column {name!r} mixes decimal points and decimal commas, as in {quoted(text)}. "
            "Correct the file, or choose with --decimal; the others then count as missing",
            row,
        )


def abridged(warnings: Sequence[str]) -> tuple[str, ...]:
    """Return no more warnings than anyone would read."""
    if (more := len(warnings) - _MAX_WARNINGS) <= 1:
        return tuple(warnings)
    return (*warnings[:_MAX_WARNINGS], and_more(more, "") + " warnings")


def nothing_to_score(columns: Sequence[Column]) -> str:
    """Say why no column is a feature."""
    shown = "; ".join(f"{quoted(c.name)}: {c.reason}" for c in columns[:6])
    more = and_more(len(columns) - 6, "; ")
    return (
        f"no column can be scored ({shown}{more}). Name the features with --columns, "
        "or if the file was misread give --delimiter or --header"
    )


def absent(names: Sequence[str], hint: str) -> str:
    """Say which of the reference's features a table lacks."""
    noun = "column" if len(names) == 1 else "columns"
    return (
        f"the reference has the {noun} {listed(names)}, missing here. {hint} "
        "Rename or add what is missing, or fit the reference without it"
    )


def can_follow(column: Column, role: str, numbers: Numbers) -> bool:
    """Tell whether cells with this role can be encoded as the reference's column was."""
    if column.role == "category":
        return role != "nested"
    if column.is_date:
        return role == "date"
    return role in ("number", "boolean") or numbers.found > numbers.strays


def other_kind(column: Column, role: str, numbers: Numbers) -> str:
    """Say that a column holds something else than it did in the reference."""
    example = f", such as {quoted(numbers.examples[0][1])}" if numbers.examples else ""
    before = _HOLDS["date"] if column.is_date else _HOLDS.get(column.role, "a category")
    return (
        f"column {column.name!r} holds {before} in the reference, but here "
        f"{_HOLDS.get(role, 'text')}{example}. Correct the file, or fit the reference without it"
    )


def no_longer_constant(column: Column, profile: Profile) -> str | None:
    """Warn of a change that the model cannot see, because the reference never varied there."""
    if column.role != "constant" or profile.missing == profile.rows:
        return None
    # One format has the word True where another has a Boolean, which is read as a number.
    before: set[object] = {TRUTH.get(level.lower(), level) for level in column.levels}
    before = before or {column.low}
    now = {TRUTH.get(level.lower(), level) for level in profile.levels or ()}
    same = (now and now <= before) or any(
        n.low == n.high and n.low in before for n in profile.numbers.values()
    )
    if same:
        return None
    return (
        f"column {column.name!r} has other values than the one in the reference, and is not scored"
    )
