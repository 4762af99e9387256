"""All checks of a table: a draft from a sample, counts over all rows, and then any row alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bp_dask.checks import kernels, scale
from bp_dask.checks.keys import find_links
from bp_dask.checks.levels import Levels, Pairs, Tally
from bp_dask.checks.numbers import DAY, EXACT, Numbers
from bp_dask.checks.scale import FAINT, MILD, STRONG, Findings, Tails, grade, rarity, size_lines
from bp_dask.checks.spacing import NINES
from bp_dask.checks.texts import Habits
from bp_dask.checks.views import Field, Sheet, mixed

SAMPLE_ROWS = 16_384
_SAMPLE_CELLS = 1 << 20
# The kinds of value, and the shares of rows below which each is mild and strong.
KINDS = {
    "blank": (0.012, 0.002),
    "negative": (0.025, 0.005),
    "zero": (0.01, 0.001),
    "fraction": (0.005, 0.002),
    "stray": (0.04, 0.025),
    "garbled": (0.2, 0.05),
    "placeholder": (0.04, 0.005),
    "redated": (0.04, 0.01),
    "spelling": (0.05, 0.01),
    "lookalike": (0.01, 0.0),
    "shape": (0.03, 0.004),
    "case": (0.01, 0.0),
}
# Two numbers are held to their order less strictly than two dates.
_ORDER = (0.003, 0.0003)
# Surplus decimals say less than a fraction among whole numbers.
_DECIMALS = (0.002, 0.0)
_PLACES = {kind: place for place, kind in enumerate(KINDS)}
_SHARES = np.array(list(KINDS.values()))
_BLANK, _NEGATIVE, _ZERO, _FRACTION, _STRAY = range(5)
# What the kinds of number say depends on what the number is.
_MEANINGFUL = {"number": 0b1111, "span": 0b0110, "order": 0b0010}
_NINES_SURPRISE = 4.0
_CORROBORATION = 2.0
_CROWD_ROWS = 15
_CROWD_SHARES = (0.001, 0.004, 0.011, 0.03)
# New rows may be this much later than those of the fit before their date is even at the edge.
_FUTURE = 5 * 365 * DAY


def sample_size(columns: int) -> int:
    """The most rows that a draft looks at."""
    return max(min(SAMPLE_ROWS, _SAMPLE_CELLS // max(columns, 1)), 2048)


class Counts(NamedTuple):
    """What the checks count in some rows. Those of a table's parts merge, in any order."""

    rows: int
    kinds: np.ndarray  # [column or span, kind]
    tallies: list[Tally]

    def merged(self, other: "Counts") -> "Counts":
        """Return the counts of both."""
        tallies = [a + b for a, b in zip(self.tallies, other.tallies, strict=True)]
        return Counts(self.rows + other.rows, self.kinds + other.kinds, tallies)


@dataclass(frozen=True, eq=False)
class Draft:
    """What a sample shows. Its columns are in an order of their content, which `order` gives."""

    fields: list[Field]
    order: np.ndarray
    numbers: Numbers
    crowds: np.ndarray  # [measure, 2]: see `_crowds`.
    habits: list[Habits]
    categories: list[int]
    links: list[tuple[int, int, bool]]

    @classmethod
    def fit(cls, fields: Sequence[Field], sample: Sheet) -> Self:
        """Neither the order of the rows nor that of the columns changes what is learnt."""
        ids = np.array([view.ids for view in sample])
        sums = (hashes := mixed(ids)).sum(axis=1)
        order = sums.argsort(kind="stable")
        if len(set(sums.tolist())) < len(order):  # Columns with the same values.
            order = np.lexsort((mixed(hashes + hashes.sum(axis=0)).sum(axis=1), sums))
        salts = mixed(np.arange(1, len(order) + 1, dtype=np.uint64))[:, None] | np.uint64(1)
        rows = np.argsort(mixed((hashes[order] * salts).sum(axis=0)))
        sheet = [sample[column].take(rows) for column in order.tolist()]
        kinds = np.array([fields[column].kind for column in order])
        links = find_links(sheet, kinds, ids[order][:, rows])
        with np.errstate(all="ignore"):
            numbers = Numbers.fit(sheet, kinds, links.groups)
            crowds = _crowds(numbers, sheet)
        # A column of numbers may have texts in one part of a table and none in another.
        habits = [Habits.fit(i, view) for i, view in enumerate(sheet) if view.texts is not None]
        categories = [
            column
            for column, view in enumerate(sheet)
            if view.is_text and np.count_nonzero(view.counts == 1) <= max(0.02 * len(rows), 2)
        ]
        return cls(list(fields), order, numbers, crowds, habits, categories, links.pairs)

    def arranged(self, sheet: Sheet) -> Sheet:
        """Return a sheet of `fields` in the draft's order."""
        return [sheet[column] for column in self.order.tolist()]

    def count(self, sheet: Sheet) -> Counts:
        """Count some of the table's rows."""
        sheet, numbers = self.arranged(sheet), self.numbers
        found = np.zeros((len(numbers.kinds), 4), np.int64)
        unwanted = np.zeros(len(found), np.uint8)
        with np.errstate(all="ignore"):
            for _, values in numbers.blocks(sheet):
                numbers.marks(values, unwanted, found)
        kinds = np.zeros((len(sheet) + len(numbers.spans), len(KINDS)), np.int64)
        kinds[self.slot_places, :4] = found
        for column, kind, mask in self.text_kinds(sheet):
            view = sheet[column]
            kinds[column, kind] = view.counts[mask].sum()
            if kind == _STRAY:  # A word is no blank, though it gave no number.
                kinds[column, _BLANK] = np.count_nonzero(
                    view.codes[np.isnan(view.numbers)] == len(view.texts)
                )
        tallies = [Tally.of_levels(sheet[column]) for column in self.categories]
        tallies += [Tally.of_pairs(sheet[key], sheet[column]) for key, column, _ in self.links]
        return Counts(len(sheet[0]), kinds, tallies)

    @property
    def wants_all_rows(self) -> bool:
        """Whether levels are to be counted. The shares of all else can be those of the sample."""
        return bool(self.categories or self.links)

    def finish(self, counts: Counts, rows: int) -> "Checks":
        """Return the checks of a table of `rows`, given the counts of them all or of the sample."""
        possible = np.ones(counts.kinds.shape, bool)
        masks = np.array([_MEANINGFUL.get(kind, 1) for kind in self.numbers.kinds.tolist()], int)
        possible[self.slot_places, :4] = masks[:, None] >> np.arange(4) & 1
        # Zero is no kind of its own among numbers of both signs.
        possible[:, _ZERO] &= counts.kinds[:, _NEGATIVE] <= KINDS["negative"][0] * counts.rows
        # Where both signs are common, half of all cells would else be findings.
        possible[:, _NEGATIVE] &= 4 * counts.kinds[:, _NEGATIVE] <= counts.rows
        # A fraction is none among zeros, and a column that is mostly blank counts as a short one.
        present = np.repeat(counts.rows - counts.kinds[:, :1], len(KINDS), axis=1)
        present[:, _BLANK] = counts.rows
        present[:, _FRACTION] -= counts.kinds[:, _ZERO]
        scaled = counts.kinds * possible * (counts.rows / np.maximum(present, 1))
        possible &= present > 0
        shares = _SHARES[None].repeat(len(scaled), axis=0)
        shares[self.slot_places[self.numbers.kinds == "order"]] = _ORDER
        shares[self.slot_places[self.numbers.decimals > 0], _FRACTION] = _DECIMALS
        with np.errstate(divide="ignore"):
            mild, strong = -np.log(shares).transpose(2, 0, 1)
        surprises = np.full(scaled.shape, rarity(np.zeros(1), counts.rows)[0])
        for kind in np.flatnonzero(scaled.any(axis=0)).tolist():
            surprises[:, kind] = rarity(scaled[:, kind], counts.rows)
        evidence = np.where(possible, grade(surprises, mild, strong), 0)
        split = len(self.categories)
        tallies = dict(zip(self.categories, counts.tallies[:split], strict=True))
        linked = zip(self.links, counts.tallies[split:], strict=True)
        pairs = [Pairs.fit(*link, tally) for link, tally in linked]
        levels = Levels.fit_all(tallies, counts.rows)
        return Checks(self, rows, counts.rows, counts.kinds, evidence, levels, pairs)

    @cached_property
    def slot_places(self) -> np.ndarray:
        """The row of `Counts.kinds` for each slot of the numbers."""
        return np.append(self.numbers.columns, len(self.order) + np.arange(len(self.numbers.spans)))

    def text_kinds(self, sheet: Sheet) -> list[tuple[int, int, np.ndarray]]:
        """Return a column, a kind and a mask over its codes, for each kind that texts can have."""
        known = {each.column: each for each in self.habits}
        return [
            (column, _PLACES[kind], mask)
            for column, view in enumerate(sheet)
            if view.texts is not None
            for kind, mask in (known.get(column) or Habits.plain(column)).kinds(view)
        ]


def _crowds(numbers: Numbers, sample: Sheet) -> np.ndarray:
    """The most evidence that each measure gives, up to the surprise that its far rows reach.

    The more rows lie far out together, the more they are a part of the table.
    """
    crowds, rows = np.zeros((len(numbers.blamed), 2)), len(sample[0])
    if rows > _CROWD_ROWS / kernels.SIZEABLE / 2 and len(crowds):
        values = numbers.values(sample, slice(None))
        measures = numbers.measures(values, numbers.grouping(sample))
        surprises = numbers.tails.surprises(measures)
        surprises[: len(values)][values == numbers.codes[:, None]] = 0
        far = surprises > size_lines(rows, len(crowds))[0]
        counts, pooled = far.sum(axis=1), np.zeros(rows, bool)
        loose = np.arange(len(crowds)) >= len(values)
        loose[len(values) :][: len(numbers.holding)] = numbers.holding < EXACT
        for measure in np.argsort(counts, kind="stable")[np.sort(counts) >= _CROWD_ROWS]:
            found = np.sort(surprises[measure, far[measure]])
            pooled |= far[measure]
            # Many exceptions to a mere tendency are a second one, like arrivals after midnight.
            usual = STRONG - 2.5 if loose[measure] else STRONG
            most = np.interp(pooled.mean(), _CROWD_SHARES, (STRONG + 3, usual, usual, MILD - 1))
            crowds[measure] = most, found[len(found) * 9 // 10] + 3
    return crowds


def _corroborated(findings: Findings, columns: int) -> Findings:
    """A cell that is odd by itself, and also against its key, is hardly just an exception."""
    paired = (findings.check == scale.PAIR) & (findings.evidence > MILD)
    if not paired.any():
        return findings
    cells = findings.row * columns + findings.column
    alone = np.isin(findings.check, (scale.KIND, scale.LEVEL)) & (findings.evidence > MILD)
    both = paired & np.isin(cells, cells[alone])
    return findings._replace(evidence=findings.evidence + _CORROBORATION * both)


class Verdict(NamedTuple):
    """What the checks make of some rows. Columns are places in the draft's order."""

    findings: Findings
    total: np.ndarray  # The sum of each row's surprises.

    @property
    def evidence(self) -> np.ndarray:
        """The most evidence against any cell of each row."""
        most = np.zeros(len(self.total))
        np.maximum.at(most, self.findings.row, self.findings.evidence)
        return most


@dataclass(frozen=True, eq=False)
class Checks:
    """Judges each row alone."""

    draft: Draft
    rows: int
    counted: int  # The rows behind `counts`.
    counts: np.ndarray  # [column or span, kind]
    evidence: np.ndarray  # Likewise: against a cell of that kind.
    levels: list[Levels]
    pairs: list[Pairs]

    def for_new_rows(self) -> Self:
        """Return checks for other tables, in which a later date is to be expected."""
        numbers = self.draft.numbers
        table = numbers.tails.table.copy()
        dates = np.flatnonzero(numbers.kinds == "date")
        table[dates, 1, kernels.KNOT : kernels.KNOT + kernels.KNOTS] += _FUTURE
        table[dates, 1, kernels.STEEPNESS] = 1 / table[dates, 1, kernels.KNOT]
        draft = replace(self.draft, numbers=replace(numbers, tails=Tails(table)))
        pairs = [each for each in self.pairs if not np.isin(each.column, numbers.columns[dates])]
        return replace(self, draft=draft, pairs=pairs)

    def usual_bounds(self, new_rows: bool) -> np.ndarray:
        """[measure, side]: where most rows of the fit lie, without what `for_new_rows` allows."""
        numbers = self.draft.numbers
        bounds, dates = numbers.tails.bounds(), np.flatnonzero(numbers.kinds == "date")
        moved = new_rows & (numbers.tails.table[dates, 1, kernels.KNOT] >= _FUTURE)
        bounds[dates[moved], 1] -= _FUTURE
        return bounds

    def judge(self, sheet: Sheet) -> Verdict:
        """Check the rows of a sheet of the draft's fields."""
        sheet = self.draft.arranged(sheet)
        total = np.zeros(len(sheet[0]))
        with np.errstate(all="ignore"):
            found = [*self._numbers(sheet, total), *self._texts(sheet)]
        for item, pairs in enumerate(self.pairs):
            evidence = pairs.evidence(sheet[pairs.key], sheet[pairs.column])
            rows = np.flatnonzero(evidence > FAINT)
            found.append(Findings.of(rows, pairs.column, evidence[rows], scale.PAIR, item))
        findings = _corroborated(Findings.joined(found), len(sheet))
        if absent := [column for column, view in enumerate(sheet) if view.absent]:
            findings = findings.take(~np.isin(findings.column, absent))
        return Verdict(findings, total)

    @cached_property
    def lines(self) -> tuple[float, float]:
        """The surprises at which a measure is mild and strong."""
        return size_lines(self.rows, int(np.isfinite(self.draft.numbers.tails.centers).sum()))

    def _numbers(self, sheet: Sheet, total: np.ndarray) -> list[Findings]:
        numbers, least = self.draft.numbers, self.lines[0] - (MILD - FAINT)
        grouping, slots = numbers.grouping(sheet), len(numbers.kinds)
        evidence = self.evidence[self.draft.slot_places, :4]
        wanted = ((evidence > FAINT) @ (1, 2, 4, 8) + kernels.SMALL).astype(np.uint8)
        sizes, kinds = [], []
        for rows, values in numbers.blocks(sheet):
            measures = numbers.measures(values, grouping[:, rows])
            surprises = numbers.tails.surprises(measures)
            # Added in turn, since NumPy would add the cells of a single row in another order.
            kernels.add_terms(surprises, *self._summands, total[None, rows])
            at = np.flatnonzero(surprises > least)
            item, row = np.divmod(at, values.shape[1])
            sizes.append((row + rows.start, item, measures.flat[at], surprises.flat[at]))
            marks = numbers.marks(values, wanted, np.zeros((slots, 4), np.int64))
            at = np.flatnonzero(marks.view(bool))
            slot, row = np.divmod(at, values.shape[1])
            kinds.append((row + rows.start, slot, values.flat[at], marks.flat[at]))
        if not sizes:
            return []
        found = self._sizes(*map(np.concatenate, zip(*sizes, strict=True)))
        found += self._number_kinds(sheet, *map(np.concatenate, zip(*kinds, strict=True)))
        for at_gap in np.flatnonzero(numbers.gaps[:, 0] < numbers.gaps[:, 1]).tolist():
            (low, high), column = numbers.gaps[at_gap], int(numbers.columns[at_gap])
            inside = np.abs(sheet[column].numbers - (low + high) / 2) < (high - low) / 4
            found.append(Findings.of(np.flatnonzero(inside), column, MILD + 0.5, scale.GAP, at_gap))
        return [each.take(each.evidence > FAINT) for each in found]

    @cached_property
    def _summands(self) -> tuple[np.ndarray, np.ndarray]:
        slots = len(self.draft.numbers.kinds)
        return np.arange(slots)[None], np.ones((1, slots))

    def _sizes(
        self, row: np.ndarray, item: np.ndarray, value: np.ndarray, surprise: np.ndarray
    ) -> list[Findings]:
        if not len(row):
            return []
        numbers = self.draft.numbers
        nines = (item < len(numbers.columns)) & (value[:, None] == NINES).any(axis=1)
        nines &= (value > 0) == (value > numbers.tails.centers[item])
        graded = grade(surprise + _NINES_SURPRISE * nines, *self.lines)
        most, reach = self.draft.crowds[item].T
        crowded = (surprise < reach) & ~nines
        graded[crowded] = np.minimum(graded, most + graded / 100)[crowded]
        # So many rows are worth a look, but must not bury the others.
        graded[nines & (value == numbers.codes.take(item, mode="clip"))] = MILD + 1
        return [Findings.of(row, numbers.blamed[item], graded, scale.MEASURE, item)]

    def _number_kinds(
        self, sheet: Sheet, row: np.ndarray, slot: np.ndarray, value: np.ndarray, mark: np.ndarray
    ) -> list[Findings]:
        numbers, found, present = self.draft.numbers, [], int(np.bitwise_or.reduce(mark))
        for kind in (kind for kind in range(5) if present & 1 << kind):
            at = np.flatnonzero(mark & 1 << kind)
            slots, columns = slot[at], numbers.blamed[slot[at]]
            if 1 << kind == kernels.SMALL:
                evidence = grade(numbers.smallness(slots, value[at]), *self.lines)
                # Were the value wrong, it would break the formula too.
                evidence = np.minimum(evidence, np.where(numbers.derived[slots], MILD + 1, np.inf))
                found.append(Findings.of(row[at], columns, evidence, scale.SMALL, slots))
                continue
            places = self.draft.slot_places[slots]
            evidence = self.evidence[places, kind]
            if kind in (_NEGATIVE, _ZERO):
                abrupt = grade(numbers.abruptness(slots, value[at]), *size_lines(self.rows, 1))
                # Time does not run backwards, by however little.
                abrupt[(numbers.kinds[slots] == "span") & (kind == _NEGATIVE)] = math.inf
                evidence = np.minimum(evidence, abrupt)
            for column in np.unique(columns) if kind == _BLANK else ():
                if (view := sheet[column]).texts is not None:
                    evidence[(columns == column) & (view.codes[row[at]] < len(view.texts))] = 0
            items = places * len(KINDS) + kind
            found.append(Findings.of(row[at], columns, evidence, scale.KIND, items))
        return found

    def _texts(self, sheet: Sheet) -> list[Findings]:
        found = []
        for column, kind, mask in self.draft.text_kinds(sheet):
            view, evidence = sheet[column], self.evidence[column, kind]
            if evidence > FAINT and view.counts[mask].any():
                rows, item = np.flatnonzero(mask[view.codes]), column * len(KINDS) + kind
                found.append(Findings.of(rows, column, evidence, scale.KIND, item))
        for item, levels in enumerate(self.levels):
            view = sheet[levels.column]
            by_code = np.append(levels.evidence[levels.places(view)], 0)
            if by_code.max() > FAINT:
                rows = np.flatnonzero((by_code > FAINT)[view.codes])
                graded = by_code[view.codes[rows]]
                found.append(Findings.of(rows, levels.column, graded, scale.LEVEL, item))
        return found
