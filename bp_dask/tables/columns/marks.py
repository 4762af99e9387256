"""Which decimal mark a column uses, when a cell such as 1,234 can be read in two ways."""

from bp_dask.tables.columns.names import quoted
from bp_dask.tables.columns.survey import Profile, Survey


def own_mark(profile: Profile) -> str | None:
    """Return the mark under which more of a column's cells are numbers, if there is one."""
    point, comma = profile.numbers["."].found, profile.numbers[","].found
    return None if point == comma else "." if point > comma else ","


def table_mark(survey: Survey) -> str | None:
    """Return the mark that the table's numeric columns show, if they agree."""
    shown = {
        mark
        for profile in survey.profiles
        if (mark := own_mark(profile))
        and profile.numbers[mark].found > profile.numbers[mark].strays
    }
    return shown.pop() if len(shown) == 1 else None


def guess_mark(survey: Survey, name: str, profile: Profile) -> tuple[str, str | None]:
    """Return the mark for a column in which nothing settles it, and a warning about a guess."""
    assert profile.doubtful is not None
    cells, (row, text) = survey.cells, profile.doubtful
    written = "," if "," in text else "."
    if cells.decimal == written:
        return written, None
    doubt = f"in {quoted(text)} in column {name!r}, {written!r} may mark decimals or thousands"
    cure = "Settle it with --decimal ',' or --decimal '.'"
    if cells.decimal is not None:
        return cells.decimal, f"{cells.place(row)}: {doubt}; read as thousands. {cure}"
    if profile.settled:
        raise cells.error(f"{doubt}. {cure}", row)
    # The two readings differ by a factor of 1,000 in every row, which scaling removes.
    return written, f"{cells.place(row)}: {doubt}; read as decimals. {cure}"
