"""From a survey and the user's options to a decision about every column."""

from collections.abc import Sequence
from dataclasses import dataclass

from bp_dask.errors import DatasetError
from bp_dask.tables.columns import remarks
from bp_dask.tables.columns.labels import outlier_levels
from bp_dask.tables.columns.marks import guess_mark, own_mark, table_mark
from bp_dask.tables.columns.names import Names, clean_names, listed
from bp_dask.tables.columns.roles import constant_role, content_role, find_role
from bp_dask.tables.columns.spelling import PLACEHOLDERS
from bp_dask.tables.columns.survey import Profile, Survey
from bp_dask.tables.options import ReadOptions, ReferenceOptions
from bp_dask.tables.plan import FEATURE_ROLES, Column, Plan

_INDEX_LEVELS = 3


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


def decide(survey: Survey, options: ReadOptions, plan: Plan | None = None) -> Decision:
    """Give each column its role, or with a `plan` the role that it has there."""
    if not survey.rows:
        raise survey.cells.error("there are no data rows")
    return _Decider(survey, options).decide(plan)


class _Decider:
    def __init__(self, survey: Survey, options: ReadOptions) -> None:
        self.survey, self.options, self.cells = survey, options, survey.cells
        self.written = self.cells.data.column_names
        self.names = clean_names(self.written)
        self.finder = Names(self.names)
        self.mark = table_mark(survey)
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
        if not features:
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
            mark = self._mark(position)
            if named:
                role, reason = self._insist(position, *content_role(profile, mark))
            else:
                name = self.names[position] if unnamed else self.written[position]
                role, reason = find_role(name, position < levels, profile, mark)
                if role == "constant" and isinstance(self.options, ReferenceOptions):
                    role, reason = constant_role(name, profile, mark) or (role, reason)
            if role == "identifier" and len(self.names) == 1 and profile.numbers[mark].found:
                role, reason = "number", "numbers; the only column"
            column = Column(self.names[position], role, reason, decimal=mark)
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
        if role == "empty":
            self._warn(f"column {name!r} has no values; the reference's typical value stands in")
        elif not remarks.can_follow(column, role, profile.numbers[mark]):
            raise self.cells.error(remarks.other_kind(column, role, profile.numbers[mark]))
        elif column.role != "category":
            # The reference may have 0 and 1 where this table has no and yes, or the reverse.
            column = column.having(role="boolean" if role == "boolean" else "number")
        self._settle(position, column.having(name=name, decimal=mark), planned=True)

    def _mark(self, position: int, fallback: str | None = None) -> str:
        profile = self.survey.profiles[position]
        if self.options.decimal:
            return self.options.decimal
        if mark := own_mark(profile):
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
            changes |= _levels(profile)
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


def _missing(column: Column, profile: Profile) -> int:
    count = profile.numbers[column.decimal].found
    if column.role == "number" and count:
        return profile.rows - count
    if column.role == "boolean":
        blank = (n for level, n in (profile.levels or {}).items() if level.lower() in PLACEHOLDERS)
        return profile.missing + sum(blank)
    return profile.missing if column.is_feature else 0


def _levels(profile: Profile) -> dict:
    ranked = sorted((profile.levels or {}).items(), key=lambda item: (-item[1], item[0]))
    levels, counts = zip(*ranked, strict=True)
    usual = [level for level, count in ranked if count * 5 >= counts[0]]
    typical = ", ".join(level[:30] for level in usual[:4]) + (", …" if len(usual) > 4 else "")
    return {"levels": levels, "counts": counts, "typical": typical}


def _constant(profile: Profile, mark: str) -> dict:
    numbers = profile.numbers[mark]
    if numbers.found:
        return {"low": numbers.low, "high": numbers.high}
    return {"levels": tuple(sorted(profile.levels or ()))}
