"""Findings as sentences that a person can check against the row."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from bp_dask.checks import scale
from bp_dask.checks.blame import span_of
from bp_dask.checks.model import KINDS, Checks
from bp_dask.checks.numbers import DAY, EXACT
from bp_dask.checks.views import Sheet, number_of, places
from bp_dask.wording import counted, quoted, shown_value

_KIND_NAMES = list(KINDS)
# With more terms than this, a sentence gives their names without their values.
_MAX_GIVEN = 3
_OTHER_ROWS = {
    "blank": "have a value",
    "fraction": "have a whole number",
    "placeholder": "have a real value",
}
_DURATIONS = ((365.25 * DAY, "year"), (DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
_ZONED = re.compile(r":.*[+-]\d\d:?\d\d$")
_RANGE = re.compile(r"(-?[\d.]+(?:e[+-]\d+)?) to (-?[\d.]+(?:e[+-]\d+)?)")


class Reason(NamedTuple):
    """Why a cell is odd. `typical`, and for numbers `low` and `high`, tell what was expected."""

    kind: str
    message: str
    typical: str | None = None
    low: float | None = None
    high: float | None = None
    related: tuple[str, ...] = ()  # The other columns that the message speaks of.


class Narrator:
    """Words the findings in some rows. The sheet and all columns are in the draft's order.

    `written` gives the text of a row's cell as its source has it. `usual` has the typical range of
    each column that has one, and `timed` the columns of durations, whose numbers are seconds.
    `new_rows` tells that the checks were fitted to a reference.
    """

    def __init__(
        self,
        checks: Checks,
        sheet: Sheet,
        names: Sequence[str],
        written: Callable[[int, int], str | None],
        usual: Sequence[tuple[str | None, float | None, float | None]],
        timed: Collection[int],
        new_rows: bool,
    ) -> None:
        self.checks, self.numbers, self.sheet = checks, checks.draft.numbers, sheet
        self.names, self.written, self.usual, self.timed = names, written, usual, timed
        self.kinds = [checks.draft.fields[column].kind for column in checks.draft.order]
        self.slots = {column: slot for slot, column in enumerate(self.numbers.columns.tolist())}
        self.bounds = checks.usual_bounds(new_rows)
        if self.slots:
            with np.errstate(all="ignore"):
                self.grouping = self.numbers.grouping(sheet)
                values = self.numbers.values(sheet, slice(None))
                self.measures = self.numbers.measures(values, self.grouping)

    def reason(self, row: int, column: int, check: int, item: int, evidence: float) -> Reason:
        """Word one finding, whose `column` is the one to blame."""
        slots, relations = len(self.numbers.kinds), len(self.numbers.relations.logged)
        involved: Sequence[int] = ()
        if (span := span_of(self.checks, check, item)) >= 0:
            reason, involved = self._span(row, span), self._columns([len(self.slots) + span])
        elif check == scale.KIND:
            reason = self._kind(row, column, _KIND_NAMES[item % len(KINDS)])
        elif check == scale.LEVEL:
            reason = self._level(row, column, item)
        elif check == scale.PAIR:
            pairs = self.checks.pairs[item]
            reason, involved = self._pair(row, column, item), (pairs.key, pairs.column)
        elif check == scale.GAP:
            low, high = (self._value(item, end) for end in self.numbers.gaps[item].tolist())
            fact = f"hardly any row has a value between {low} and {high}"
            reason = Reason("unusual", f"{self._cell(row, column)}, but {fact}")
        elif item < slots:
            reason = self._far(row, column, item, evidence > scale.MILD)
        elif (relation := item - slots) < relations:
            terms = self.numbers.relations.weights[relation] != 0
            involved = self._columns(self.numbers.relations.members[relation][terms].tolist())
            with np.errstate(all="ignore"):
                reason = self._relation(row, column, relation)
        else:
            groups = self.numbers.groups[relation - relations]
            involved = groups.key, *self._columns([groups.slot])
            with np.errstate(all="ignore"):
                reason = self._group(row, column, relation - relations)
        related = (self.names[other] for other in dict.fromkeys(involved) if other != column)
        return reason._replace(related=tuple(related))

    def _columns(self, slots: list[int]) -> list[int]:
        """The columns behind some slots; a span has two."""
        plain, spans = len(self.slots), self.numbers.spans
        ends = ([slot] if slot < plain else spans[slot - plain] for slot in slots)
        return [int(self.numbers.columns[slot]) for each in ends for slot in each]

    def _cell(self, row: int, column: int) -> str:
        """'fare is 12.5', 'town is 'Ayr''."""
        return f"{self.names[column]} is {self._shown(row, column)}"

    def _shown(self, row: int, column: int) -> str:
        text = (self.written(row, column) or "").strip()
        view = self.sheet[column]
        plain = not view.is_text and not math.isnan(view.numbers[row])
        return "blank" if not text else shown_value(text) if plain else quoted(text)

    def _kind(self, row: int, column: int, kind: str) -> Reason:
        cell, count = self._cell(row, column), self.checks.counts[column, _KIND_NAMES.index(kind)]
        others = self._share(1 - count / self.checks.counted)
        habits = next((each for each in self.checks.draft.habits if each.column == column), None)
        if kind == "garbled":
            return Reason(kind, f"{cell}, which has broken characters")
        if kind == "redated":
            return Reason("shape", f"{cell}, as if a spreadsheet had turned it into a date")
        if kind == "fraction" and (decimals := self.numbers.decimals[self.slots[column]]):
            return Reason(kind, f"{cell}, but {others} have at most {counted(decimals, 'decimal')}")
        if kind in ("negative", "zero"):
            message = f"{cell}, and it is {kind} in {self._few(count)}"
            return Reason(kind, message, *self._usual_without(row, column))
        if kind == "blank" and any(map(str.isdigit, self.written(row, column) or "")):
            cell += ", which counts as missing"
        if kind in _OTHER_ROWS:
            message = f"{cell}, but {others} {_OTHER_ROWS[kind]}"
            return Reason(kind, message, *self._usual_without(row, column))
        if kind == "stray":
            thing = {"date": "dates", "clock": "times"}.get(self.kinds[column], "numbers")
            like = f" like {shown_value(habits.example)}" if habits and habits.example else ""
            like += "".join(f" or {quoted(word)}" for word in (habits.common[:3] if habits else ()))
            present = self.checks.counted - self.checks.counts[column, 0]
            others = self._share(1 - count / max(present, 1), "values")
            return Reason(kind, f"{cell}, but {others} are {thing}{like}")
        assert habits is not None
        if kind in ("spelling", "lookalike"):
            meant, _ = habits.meant(self.sheet[column].text(row))
            how = "a rare spelling of" if kind == "spelling" else "which is rare, and much like"
            return Reason("spelling", f"{cell}, {how} the frequent {quoted(meant)}", meant)
        present = self.checks.counted - self.checks.counts[column, 0]
        others = self._share(1 - count / max(present, 1), "values")
        if kind == "case":
            return Reason("shape", f"{cell}, but {others} have a capital letter")
        message = f"{cell}, but {others} are written like {quoted(habits.example)}"
        return Reason("shape", message, f"like {habits.example}")

    def _share(self, share: float, things: str = "rows") -> str:
        sampled = self.checks.counted < self.checks.rows
        return _share(share, f"sampled {things}" if sampled else things)

    def _few(self, count: int) -> str:
        rows = "sampled rows" if self.checks.counted < self.checks.rows else "rows"
        return f"{f'only {count:,}' if count else 'none'} of {self.checks.counted:,} {rows}"

    def _usual_without(self, row: int, column: int) -> tuple:
        """The column's typical range, unless the value lies inside it."""
        typical, low, high = self.usual[column]
        view = self.sheet[column]
        if view.is_text or low is None or high is None or low <= view.numbers[row] <= high:
            return ()
        return typical, low, high

    def _level(self, row: int, column: int, item: int) -> Reason:
        levels, view = self.checks.levels[item], self.sheet[column]
        count = int(levels.counts[levels.places(view)[view.codes[row]]])
        message = f"{self._cell(row, column)}, as in {self._few(count)}"
        return Reason(
            "rare" if count else "unseen", message, self.usual[column][0] if not count else None
        )

    def _pair(self, row: int, column: int, item: int) -> Reason:
        pairs, one = self.checks.pairs[item], slice(row, row + 1)
        key, value = self.sheet[pairs.key], self.sheet[pairs.column]
        (at,), (together,) = pairs.look_up(key.ids[one], value.ids[one])
        if value.is_text:
            usual = pairs.texts[places(pairs.values, pairs.usual[at : at + 1])[0]]
        else:
            number = number_of(pairs.usual[at])
            usual = self._exact(self.slots[pairs.column], number, 7)
        rows = f"{pairs.totals[at]:,.0f} rows where {self._cell(row, pairs.key)}"
        shown = quoted(usual) if value.is_text else usual
        if pairs.determined:
            fact = f"but it is {shown} in {pairs.usual_counts[at]:,} of the {rows}"
        else:
            fact = f"as in {f'only {together:,}' if together else 'none'} of the {rows}"
        typical = usual if column == pairs.column else None
        return Reason("mismatch", f"{self._cell(row, pairs.column)}, {fact}", typical)

    def _far(self, row: int, column: int, slot: int, far: bool) -> Reason:
        value, (low, high) = self.measures[slot, row], self.bounds[slot].tolist()
        typical, low, high = self._usual_without(row, column) or (None, low, high)
        fact, cell = None, self._cell(row, column)
        if typical in ("true", "false"):
            fact = "but usually"
            cell = f"{self.names[column]} is {quoted((self.written(row, column) or '').strip())}"
        elif not typical and (positive := self._above_zero(slot, value)):
            fact, (low, high) = "but values above zero are usually", positive
        typical = apart(typical or self._range(slot, low, high), value, low, high)
        side = side_of(value, low, high)
        if self.kinds[column] != "number":
            side = side.replace("above", "after").replace("below", "before")
            if ":" in typical and _ZONED.search(self.written(row, column) or ""):
                typical += " UTC"
        message = f"{cell}, {fact or f'{side} the usual'} {typical}"
        return Reason("far" if far else "unusual", message, typical, low, high)

    def _above_zero(self, slot: int, value: float) -> list[float]:
        """The usual range without the zeros, if only they hide that the value is too small."""
        with np.errstate(all="ignore"):
            ends = np.exp(self.numbers.logs.bounds()[slot]).tolist()
        return ends if self.bounds[slot, 0] <= value and 0 < value < ends[0] else []

    def _span(self, row: int, span: int) -> Reason:
        slot = len(self.slots) + span
        start, end = self.numbers.columns[self.numbers.spans[span]]
        length = self.measures[slot, row]
        first, second = self._cell(row, end), f"{self.names[start]} ({self._shown(row, start)})"
        backwards = self._few(self.checks.counts[len(self.names) + span, 1])
        if self.numbers.kinds[slot] == "order":
            return Reason("order", f"{first}, less than {second}; it is less in {backwards}")
        positive = self._above_zero(slot, length)
        ends, digits = positive or self.bounds[slot].tolist(), 3
        while digits < 12 and any(
            _duration(abs(length), digits) == _duration(abs(end), digits)
            for end in ends
            if abs(end) != abs(length)
        ):
            digits += 1
        gap = f"{_duration(abs(length), digits)} {'before' if length < 0 else 'after'}"
        gap = gap if length else "the same as"
        if length < 0 <= self.bounds[slot, 0]:
            return Reason("order", f"{first}, {gap} {second}; it is earlier in {backwards}")
        usual = " to ".join(dict.fromkeys(_duration(end, digits) for end in ends))
        fact = "gaps above zero are usually" if positive else "the usual gap is"
        return Reason("span", f"{first}, {gap} {second}; {fact} {usual}")

    def _relation(self, row: int, column: int, relation: int) -> Reason:
        relations, measure = self.numbers.relations, len(self.numbers.kinds) + relation
        weights = relations.weights[relation]
        terms = dict(zip(relations.members[relation][weights != 0].tolist(), weights))  # noqa: B905
        slot = next(each for each in terms if self.numbers.blamed[each] == column)
        own, logged = terms.pop(slot), relations.logged[relation]
        center, value = self.numbers.tails.centers[measure], self.measures[slot, row]
        shifts = (np.append(self.bounds[measure], center) - self.measures[measure, row]) / own
        *ends, expected = (value * np.exp(shifts) if logged else value + shifts).tolist()
        cell, holding = self._slot(row, slot), self.numbers.holding[relation]
        if holding >= EXACT and set(np.abs(weights)) <= {0, 1} and max(terms) < len(self.slots):
            shown = self._exact(slot, expected)
            formula = self._formula({s: -w / own for s, w in terms.items()}, center / own, logged)
            message = f"{cell}, but {formula} is {shown}, as in {_share(holding)}"
            return Reason("relation", message, shown, expected, expected)
        low, high = sorted(ends)
        if self.checks.counts[self.checks.draft.slot_places[slot], 1] < 0.03 * self.checks.counted:
            low, high = max(low, 0), max(high, 0)
        usual = self._range(slot, low, high)
        given = _listed([self._slot(row, each) for each in terms])
        message = f"{cell}, but where {given}, it should be about {usual}"
        if len(terms) > _MAX_GIVEN:
            names = _listed(
                [self.names[each] for each in dict.fromkeys(self._columns(list(terms)))]
            )
            message = f"{cell}, but going by {names}, it should be about {usual}"
        if slot >= len(self.slots):
            return Reason("relation", message)
        return Reason("relation", message, usual, low, high)

    def _formula(self, terms: dict[int, float], constant: float, logged: bool) -> str:
        plus, minus = (" × ", " / ") if logged else (" + ", " − ")
        named = [(sign < 0, self.names[self.numbers.blamed[slot]]) for slot, sign in terms.items()]
        parts = [(minus if negative else plus) + name for negative, name in sorted(named)]
        if logged and (abs(constant) > 1e-3 or min(named)[0]):
            parts.insert(0, f"{plus}{np.exp(constant):.4g}")
        elif not logged and (abs(constant) > self.numbers.units[list(terms)].min() / 2):
            digits = max(6, len(f"{abs(constant):.0f}") + self.numbers.decimals[list(terms)].max())
            parts.append(f"{minus if constant < 0 else plus}{abs(constant):.{min(digits, 15)}g}")
        return "".join(parts).removeprefix(plus).strip()

    def _group(self, row: int, column: int, place: int) -> Reason:
        groups = self.numbers.groups[place]
        measure = len(self.bounds) - len(self.numbers.groups) + place
        low, high = groups.values_at(self.bounds[measure], self.grouping[place, row]).tolist()
        if self.checks.counts[self.numbers.columns[groups.slot], 1] < 0.03 * self.checks.counted:
            low, high = max(low, 0), max(high, 0)
        usual = self._range(groups.slot, low, high)
        cell, key = self._slot(row, groups.slot), self._cell(row, groups.key)
        message = f"{cell}, but where {key}, it is usually {usual}"
        return Reason("group", message, *((usual, low, high) if column != groups.key else ()))

    def _slot(self, row: int, slot: int) -> str:
        if slot < len(self.slots):
            return self._cell(row, self.numbers.columns[slot])
        start, end = (
            self.names[i] for i in self.numbers.columns[self.numbers.spans[slot - len(self.slots)]]
        )
        return f"the time from {start} to {end} is {self._value(slot, self.measures[slot, row])}"

    def _range(self, slot: int, low: float, high: float) -> str:
        ends = (self._value(slot, end, (high - low) / 30) for end in (low, high))
        return " to ".join(dict.fromkeys(ends))

    def _exact(self, slot: int, value: float, digits: int = 0) -> str:
        """A number with all the decimals that its column has, or else so many digits."""
        plain = self.numbers.kinds[slot] == "number" and self.numbers.blamed[slot] not in self.timed
        if plain and (decimals := int(self.numbers.decimals[slot])):
            return f"{round(value, decimals) + 0.0:.15g}"
        if plain and digits and value % 1:
            return f"{value:.{min(max(digits, len(f'{value:.0f}') + 2), 15)}g}"
        return self._value(slot, value)

    def _value(self, slot: int, value: float, step: float = 0.0) -> str:
        """A number in its column's terms, with no more digits than the column or `step` needs."""
        kind, unit = self.numbers.kinds[slot], self.numbers.units[slot]
        if not math.isfinite(value):
            return f"{value:g}"
        if kind == "span" or self.numbers.blamed[slot] in self.timed:
            return _duration(value)
        if kind in ("date", "clock") and -6e10 < value < 2.5e11:
            moment = (datetime(1970, 1, 1) + timedelta(seconds=round(value))).isoformat(" ")
            daily = value % DAY == 0 or step > DAY / 4
            return moment[11:] if kind == "clock" else moment[:10] if daily else moment
        decimals = max(-math.floor(math.log10(max(step, min(unit, 1), 1e-300)) + 1e-6), 0)
        return f"{round(value, decimals) + 0.0:.{min(decimals + 16, 15)}g}"


def side_of(value: float, low: float, high: float) -> str:
    """Where a value lies that is outside a range: 'above', 'far below'."""
    value, low, high = float(value), float(low), float(high)  # These overflow without a warning.
    far = max(value - high, low - value) > 1.5 * (high - low) > 0 or 0 < 4 * value < low
    return "far " * bool(far) + ("below" if value < low else "above")


def apart(typical: str, value: float, low: float, high: float) -> str:
    """A range's text, with more digits if rounding took in a value that lies outside."""
    for digits in range(3, 16):
        shown = _RANGE.fullmatch(typical)
        if not shown or low <= value <= high or not float(shown[1]) <= value <= float(shown[2]):
            break
        digits = min(max(digits, len(f"{max(abs(low), abs(high)):.0f}")), 15)
        typical = f"{low:.{digits}g} to {high:.{digits}g}"
    return typical


def _share(share: float, things: str = "rows") -> str:
    """Rounded down, so that only all rows are 100%."""
    if share >= 1:
        return f"all other {things}"
    digits = min(max(math.ceil(-math.log10(1 - share) - 1e-9) - 2, 0 if share < 0.9 else 1), 6)
    return f"{math.floor(share * 10 ** (digits + 2) + 1e-6) / 10**digits:.{digits}f}% of {things}"


def _duration(seconds: float, digits: int = 3) -> str:
    if seconds < 0:
        return "-" + _duration(-seconds, digits)
    size, name = next((each for each in _DURATIONS if seconds >= 2 * each[0]), _DURATIONS[-1])
    size, name = (DAY, "day") if seconds in (0, DAY) else (size, name)
    count = float(f"{seconds / size:.{digits}g}")
    return f"{count:.{max(digits, 6)}g} {name}{'' if count == 1 else 's'}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
