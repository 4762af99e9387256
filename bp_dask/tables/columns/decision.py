"""From a survey and the user's options to a decision about every column."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns import remarks, tallies
from bp_dask.tables.columns.names import Names, clean_names
from bp_dask.tables.columns.notation import BARE, BOUND, TICKED
from bp_dask.tables.columns.roles import (
    UsualRoles,
    constant_role,
    content_role,
    find_role,
    is_ticked,
    kept_role,
    with_hidden_levels,
)
from bp_dask.tables.columns.spelling import PLACEHOLDERS, TICKS, TRUTH
from bp_dask.tables.columns.survey import (
    Profile,
    Survey,
    guess_mark,
    in_notation,
    narrow_mark,
    own_mark,
    table_mark,
)
from bp_dask.tables.options import ReadOptions, ReferenceOptions, name_key
from bp_dask.tables.plan import FEATURE_ROLES, TEXT_ROLES, Column, Plan
from bp_dask.wording import listed

_INDEX_LEVELS = 3
_MEANINGS = {
    **TRUTH,
    **dict.fromkeys(("outlier", "anomaly", "anomalous", "abnormal"), 1.0),
    **dict.fromkeys(("inlier", "normal"), 0.0),
}


@dataclass(frozen=True)
class Decision:
    """All that is needed to encode a table, or any part of it, row by row."""

    columns: tuple[Column, ...]  # This table's, in its order and under its names.
    features: tuple[int, ...]  # Positions in `columns`, in the order of the detector's input.
    warnings: tuple[str, ...]
    reference: Plan | None = None
    label: int | None = None
    outlier_levels: frozenset[str] = frozenset()
    id: int | None = None

    @property
    def plan(self) -> Plan:
        """The plan that the features follow."""
        return self.reference or Plan(self.columns)

    @property
    def feature_columns(self) -> list[str]:
        """The source column of each feature."""
        return [self.columns[position].name for position in self.features]

    @property
    def indicator(self) -> np.ndarray:
        """Marks the features of categories. Their encoding sets their weight: do not scale them."""
        return np.array([self.columns[i].role == "category" for i in self.features])


def decide(
    survey: Survey, options: ReadOptions, plan: Plan | None = None, usual: UsualRoles | None = None
) -> Decision:
    """Give each column its role: that in the `plan`, else the `usual` one if its cells allow."""
    if not survey.rows:
        raise survey.cells.error("there are no data rows")
    return _Decider(survey, options, plan, usual or {}).decide(plan)


class _Decider:
    def __init__(
        self, survey: Survey, options: ReadOptions, plan: Plan | None, usual: UsualRoles
    ) -> None:
        self.options, self.cells, self.usual = options, survey.cells, usual
        self.written = self.cells.data.column_names
        self.names = clean_names(self.written)
        self.finder = Names(self.names)
        planned = {i: c for c in (plan.columns if plan else ()) for i in self.finder.find(c.name)}
        self.notations, profiles = [], []
        for position, (name, profile) in enumerate(zip(self.names, survey.profiles, strict=True)):
            model = planned.get(position)
            notation = model.notation if model else "" if plan else _notation(name, profile)
            profile = with_hidden_levels(name, profile, model.levels if model else None)
            self.notations.append(notation)
            profiles.append(in_notation(profile, notation))
        self.survey = replace(survey, profiles=tuple(profiles))
        self.mark = table_mark(self.survey)
        self.warnings = list(self.cells.warnings)
        self.columns: dict[int, Column] = {}

    def decide(self, plan: Plan | None) -> Decision:
        options, profiles = self.options, self.survey.profiles
        id_ = self._find(options.id, "--id") if options.id else None
        named = [self._find(name, "--columns") for name in options.columns]
        ignored = [self._find(name, "--ignore") for name in options.ignore]
        for position in ignored:
            self._leave_out(position, "ignored", "named by --ignore")
        if id_ is not None:
            self._leave_out(id_, "id", "named by --id")
        label, levels = self._label(named)
        features = self._follow(plan) if plan else self._choose(set(named))
        columns = tuple(self.columns[position] for position in range(len(profiles)))
        if not features and not any(column.role in TEXT_ROLES for column in columns):
            raise self.cells.error(remarks.nothing_to_score(columns))
        self._check_missing(features)
        warnings = remarks.abridged(self.warnings)
        return Decision(columns, tuple(features), warnings, plan, label, levels, id_)

    def _label(self, named: list[int]) -> tuple[int | None, frozenset[str]]:
        label = self._find(self.options.label, "--label") if self.options.label else None
        asked = label is not None or self.options.outlier_value is not None
        if self.cells.label in self.names:
            implied = self.names.index(self.cells.label)
            if implied not in self.columns and implied not in named:
                self._leave_out(implied, "ignored", "the format's labels")
                label = implied if label is None else label
        if label is None:
            return None, frozenset()
        name, profile = self.names[label], self.survey.profiles[label]
        try:
            levels, warning = outlier_levels(self.cells, name, profile, self.options.outlier_value)
        except DatasetError:
            if asked:
                raise
            self._warn(f"{name!r} is left out and not used as labels, as it is not just 0 and 1")
            return None, frozenset()
        self._warn(warning)
        reason = "named by --label" if self.options.label else "the format's labels"
        self._leave_out(label, "label", reason)
        return label, levels

    def _find(self, name: str, option: str) -> int:
        found = self.finder.find(name)
        if not found:
            raise self.cells.error(f"no column {name!r} for {option}. {self.finder.hint(name)}")
        if len(found) > 1:
            both = listed([self.names[position] for position in found])
            raise self.cells.error(f"{option} {name!r} could mean {both}. Write it exactly")
        return found[0]

    def _choose(self, named: set[int]) -> list[int]:
        # Where no column has a name, the lack of one does not mark a saved index.
        lead = next((i for i, name in enumerate(self.written) if name.strip()), None)
        unnamed = lead is None
        # pandas saves each level of an index as a column of its own.
        levels = lead if lead and lead <= _INDEX_LEVELS else 1
        for position, profile in enumerate(self.survey.profiles):
            if position in self.columns:
                continue
            if named and position not in named:
                self._leave_out(position, "ignored", "not named by --columns")
                continue
            mark, notation = self._mark(position), self.notations[position]
            if notation == TICKED:
                role, reason = "boolean", "a mark for true, and blank for false"
            elif named:
                role, reason = self._insist(position, *content_role(profile, mark))
            else:
                name = self.names[position] if unnamed else self.written[position]
                role, reason = find_role(name, position < levels, profile, mark)
                if kept := self.usual.get(name_key(self.names[position])):
                    role, reason = kept_role(role, *kept, profile, mark) or (role, reason)
                if role == "constant" and isinstance(self.options, ReferenceOptions):
                    role, reason = constant_role(name, profile, mark) or (role, reason)
            if role == "identifier" and len(self.names) == 1 and profile.numbers[mark].found:
                role, reason = "number", "numbers; the only column"
            if role == "number":
                reason += remarks.about_notation(notation)
            elif role == "category":
                notation = BARE * (profile.numbers[mark].whole and not profile.numbers[mark].strays)
            column = Column(self.names[position], role, reason, decimal=mark, notation=notation)
            if named and role == "date":
                column = column.having(role="number", is_date=True)
            self._settle(position, column)
        return [position for position, column in sorted(self.columns.items()) if column.is_feature]

    def _insist(self, position: int, role: str, reason: str) -> tuple[str, str]:
        if role == "date":
            return role, "named by --columns; dates, as seconds since 1970"
        if role not in FEATURE_ROLES:
            raise self.cells.error(
                f"column {self.names[position]!r} cannot be a feature ({reason}). "
                "Remove it from --columns"
            )
        return role, f"named by --columns; {reason}"

    def _follow(self, plan: Plan) -> list[int]:
        features = []
        planned = [(column, self.finder.find(column.name)) for column in plan.columns]
        if absent := [c.name for c, found in planned if c.is_feature and len(found) != 1]:
            raise self.cells.error(remarks.absent(absent, self.finder.hint(absent[0])))
        for column, found in planned:
            if column.is_feature:
                features.append(found[0])
                self._follow_feature(found[0], column)
            elif len(found) == 1 and found[0] not in self.columns:
                role = "ignored" if column.role in ("label", "id") else column.role
                self._leave_out(found[0], role, f"in the reference: {column.reason}")
                self._warn(remarks.no_longer_constant(column, self.survey.profiles[found[0]]))
        for position in range(len(self.names)):
            if position not in self.columns:
                self._leave_out(position, "ignored", "not in the reference")
        return features

    def _follow_feature(self, position: int, column: Column) -> None:
        name, profile = self.names[position], self.survey.profiles[position]
        if (taken := self.columns.get(position)) is not None:
            raise self.cells.error(
                f"the reference's model needs column {name!r}, which is {taken.reason}. "
                "Fit the reference without it, or do not name it"
            )
        mark = self._mark(position, column.decimal)
        role, _ = content_role(profile, mark)
        if column.notation == TICKED and (role == "empty" or _holds_ticks(profile)):
            pass
        elif role == "empty":
            self._warn(f"column {name!r} has no values; the reference's typical value stands in")
        elif column.role == "number" and role != "number" and profile.numbers[mark].strays == 1:
            pass  # One word is a wrong cell, however short the table, and not another column.
        elif column.role == "boolean" and role == "category" and _mostly_truths(profile):
            pass
        elif not remarks.can_follow(column, role, profile.numbers[mark]):
            raise self.cells.error(remarks.other_kind(column, role, profile.numbers[mark]))
        elif column.role != "category":
            # The reference may have 0 and 1 where this table has no and yes, or the reverse.
            ticked = column.notation == TICKED
            column = column.having(role="boolean" if role == "boolean" or ticked else "number")
        self._settle(position, column.having(name=name, decimal=mark), planned=True)

    def _mark(self, position: int, fallback: str | None = None) -> str:
        profile = self.survey.profiles[position]
        if self.options.decimal:
            return self.options.decimal
        if mark := own_mark(profile):
            self._warn(narrow_mark(self.survey, self.names[position], profile, mark))
            return mark
        numbers = profile.numbers["."]
        if profile.doubtful is None or numbers.found <= numbers.strays:
            return "."
        if self.mark or fallback == ",":
            return self.mark or ","
        mark, warning = guess_mark(self.survey, self.names[position], profile)
        self._warn(warning)
        return mark

    def _settle(self, position: int, column: Column, planned: bool = False) -> None:
        profile = self.survey.profiles[position]
        self.warnings += remarks.about(self.cells, column, profile, self.options.decimal)
        changes: dict = {"missing": _missing(column, profile)}
        if column.role == "category" and not planned:
            changes |= _levels(profile, bool(column.notation))
        elif column.role == "constant":
            changes |= _constant(profile, column.decimal)
        self.columns[position] = column.having(**changes)

    def _leave_out(self, position: int, role: str, reason: str) -> None:
        self.columns[position] = Column(self.names[position], role, reason)

    def _warn(self, warning: str | None) -> None:
        if warning:
            self.warnings.append(warning)

    def _check_missing(self, features: Sequence[int]) -> None:
        gappy = [position for position in features if self.columns[position].missing]
        if self.options.missing == "error" and gappy:
            column, profile = self.columns[gappy[0]], self.survey.profiles[gappy[0]]
            row = profile.numbers[column.decimal].first_gap
            total = sum(self.columns[position].missing for position in gappy)
            raise self.cells.error(
                f"column {column.name!r} has a missing value ({total:,} in the table). "
                "Fill it in, or use --missing impute",
                row if column.role == "number" and row is not None else profile.first_missing,
            )


def _notation(name: str, profile: Profile) -> str:
    if is_ticked(profile):
        return TICKED
    if not profile.carrying:
        return BARE
    bare = max(profile.numbers.values(), key=lambda numbers: numbers.found)
    chosen = tallies.choose(name, profile.carrying, bare.found)
    bounds = profile.carrying.get(BOUND)
    # Among a few codes, such as 1, 2, 3 and 4+, a bound is one more.
    if chosen == BARE and bounds and 0 < len(profile.levels or ()) <= 12:
        guarded = all(text[0] in "='" for _, text in bounds.examples)
        coded = bare.whole and bounds.numbers["."].whole and bounds.cells > profile.rows / 10
        return "" if (coded or not bare.found) and not guarded else chosen
    return chosen


def _holds_ticks(profile: Profile) -> bool:
    words = {level.lower() for level in profile.levels or ()}
    return bool(words) and words <= {*TICKS, *TRUTH, *PLACEHOLDERS}


def _mostly_truths(profile: Profile) -> bool:
    others = sum(n for level, n in (profile.levels or {}).items() if level.lower() not in TRUTH)
    return profile.levels is not None and others <= max((profile.rows - profile.missing) / 10, 1)


def _missing(column: Column, profile: Profile) -> int:
    if column.notation == TICKED:
        return 0
    count = profile.numbers[column.decimal].found
    if column.role == "number" and count:
        return profile.rows - count
    if column.role == "boolean":
        blank = (n for level, n in (profile.levels or {}).items() if level.lower() in PLACEHOLDERS)
        return profile.missing + sum(blank)
    return profile.missing if column.is_feature else 0


def _levels(profile: Profile, numeric: bool) -> dict:
    found: Counter[str] = Counter()
    for level, count in (profile.levels or {}).items():
        found[level.removesuffix(".0") if numeric else level] += count
    ranked = sorted(found.items(), key=lambda item: (-item[1], item[0]))
    levels, counts = zip(*ranked, strict=True)
    usual = [level for level, count in ranked if count * 5 >= counts[0]]
    typical = ", ".join(level[:30] for level in usual[:4]) + (", …" if len(usual) > 4 else "")
    return {"levels": levels, "counts": counts, "typical": typical}


def _constant(profile: Profile, mark: str) -> dict:
    numbers = profile.numbers[mark]
    if numbers.found:
        return {"low": numbers.low, "high": numbers.high}
    return {"levels": tuple(sorted(profile.levels or ()))}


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
