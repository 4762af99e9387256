"""Which values of a label column mark the outliers."""

from collections.abc import Collection

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.names import listed
from bp_dask.tables.columns.spelling import TRUTH
from bp_dask.tables.columns.survey import Profile

_MEANINGS = {
    **TRUTH,
    **dict.fromkeys(("outlier", "anomaly", "anomalous", "abnormal"), 1.0),
    **dict.fromkeys(("inlier", "normal"), 0.0),
}


def outlier_levels(
    cells: Cells, name: str, profile: Profile, wanted: str | None
) -> tuple[frozenset[str], str | None]:
    """Return the texts that mark an outlier, and a warning if the choice looks doubtful."""
    if profile.missing:
        raise cells.error(
            f"the label in column {name!r} is missing ({profile.missing:,} in all). "
            "Fill it in, or leave the column out with --ignore instead of --label",
            profile.first_missing,
        )
    if profile.levels is None:
        raise cells.error(
            f"column {name!r} has too many different values for a label. Check --label"
        )
    keys = {level: _key(level) for level in sorted(profile.levels)}
    found = f"column {name!r} holds {listed(list(keys))}"
    if wanted is None:
        if all(key in (0, 1) for key in keys.values()):
            return frozenset(level for level, key in keys.items() if key == 1), None
        raise cells.error(
            f"the label {found}. Name the value that marks an outlier with --outlier-value"
        )
    chosen = _matching(keys, wanted)
    others = {key for level, key in keys.items() if level not in chosen}
    if not chosen and len(others) > 1:
        raise cells.error(f"no label is {wanted!r}: {found}. Check --outlier-value")
    if not chosen:
        return chosen, f"no label is {wanted!r}, so no row is a true outlier: {found}"
    if len(others) > 1:
        return chosen, f"every label but {wanted!r} counts as an inlier: {found}"
    return chosen, None


def _matching(levels: Collection[str], wanted: str) -> frozenset[str]:
    return frozenset(level for level in levels if _key(level) == _key(wanted.strip()))


def _key(text: str) -> float | str:
    """One value for all spellings of a label: 1, 1.0, 1,0, yes and TRUE."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return _MEANINGS.get(text.casefold(), text.casefold())
