"""The measures of a row's numbers: each number, span, relation and group has a size and a tail."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bp_dask.checks.groups import Groups
from bp_dask.checks.kernels import CENTER, KNOTS, mark_kinds
from bp_dask.checks.relations import Relations, find_spans, logarithms
from bp_dask.checks.scale import Tails
from bp_dask.checks.spacing import find_codes, find_decimals, find_edges, find_gaps, resolutions
from bp_dask.checks.views import Sheet

DAY = 86_400.0
# A relation is a formula if it holds in this share of the rows.
EXACT = 0.9
# An exact sum may be off by so many of its last digits, since each of its terms was rounded.
_ROUNDED = 5
_BLOCK_CELLS = 1 << 15


@dataclass(frozen=True, eq=False)
class Numbers:
    """Slots hold the sheet's numbers and then their spans. Measures are slots, relations, groups.

    The kind of a slot is that of its field, or `span` between two dates or clocks, or `order`
    between two numbers. Keys and orders have no size worth judging.
    """

    columns: np.ndarray  # Places in the sheet.
    spans: np.ndarray  # [span, 2]: the slots of its start and its end.
    kinds: np.ndarray
    units: np.ndarray  # The resolution of each slot.
    decimals: np.ndarray  # How many nearly all of its values make do with; 0 if they need many.
    codes: np.ndarray  # A number such as -999 that fills a sizeable share of the slot, or NaN.
    gaps: np.ndarray  # [slot, 2]: the ends of a wide stretch that hardly any value is in, or NaN.
    relations: Relations
    groups: list[Groups]
    tails: Tails  # Of all measures.
    logs: Tails  # Of the slots' logarithms, whose lower side shows a number that is too small.
    edges: np.ndarray  # [slot, 2, 3]: see `find_edges`.
    holding: np.ndarray  # For each relation, the share of rows in which it holds but for rounding.

    @classmethod
    def fit(cls, sheet: Sheet, kinds: np.ndarray, links: list[tuple[int, int]]) -> Self:
        """Fit to a sample. `links` pair a key with a number that it groups well."""
        columns = np.flatnonzero(kinds != "text")
        values = np.array([sheet[i].numbers for i in columns.tolist()]).reshape(-1, len(sheet[0]))
        spans, kinds = find_spans(values, kinds[columns]), kinds[columns]
        kinds = np.append(kinds, np.where(kinds[spans[:, 0]] == "number", "order", "span"))
        values = np.concatenate([values, _differences(values, spans, kinds)])
        ordered = np.sort(values, axis=1)
        codes = find_codes(ordered)
        if (codes == codes).any():
            values[values == codes[:, None]] = np.nan
            ordered = np.sort(values, axis=1)
        units = resolutions(ordered)
        own = Tails.fit(ordered, units)
        own.table[(kinds == "key") | (kinds == "order"), :, CENTER] = np.nan

        # Dates move on, so that no relation with one lasts.
        sized = (kinds == "number") | (kinds == "span")
        outermost = own.bounds(KNOTS - 1)
        reach = (outermost - own.centers[:, None]) / 2 + units[:, None] * (-1, 1)
        gaps = find_gaps(ordered, units, kinds == "number")
        relations = Relations.fit(values, sized, outermost + reach)
        slots = {column: slot for slot, column in enumerate(columns.tolist())}
        groups = [
            Groups.fit(key, slots[i], sheet[key].ids, values[slots[i]], units[slots[i]])
            for key, i in links
        ]
        # The step of a logarithm is that of a usual number.
        positive = sized & (own.centers > 0)
        relative = units / np.where(positive, own.centers, np.inf) + 1e-12
        logs = Tails.fit(np.sort(logarithms(ordered), axis=1), relative)
        logs.table[~positive, :, CENTER] = np.nan
        edges = find_edges(ordered, units)
        slotted = columns, spans, kinds, units, find_decimals(values), codes, gaps
        numbers = cls(*slotted, relations, groups, own, logs, edges, np.empty(0))
        if not len(relations.members) + len(groups):
            return numbers

        targets = relations.members[:, 0]
        steps = np.where(relations.logged, relative[targets], units[targets])
        steps = np.append(steps, [each.unit for each in groups]) / 2
        derived = numbers.measures(values, numbers.grouping(sheet))[len(values) :]
        for place in np.flatnonzero(~relations.logged).tolist():
            # Few totals lie far apart, yet a sum that holds to the last digit is no less exact.
            last = 10.0 ** -numbers.decimals[relations.members[place]].min()
            whole = np.isin(relations.weights[place], (-1, 0, 1)).all()
            if whole and _ROUNDED * last < steps[place] and _is_steady(derived[place], last):
                steps[place] = _ROUNDED * last
        tails = Tails.fit(np.sort(derived, axis=1), steps, share_ties=True)
        misses = np.abs(derived - tails.centers[:, None])[: len(targets)]
        held = np.count_nonzero(misses <= 1.5 * steps[: len(targets), None], axis=1)
        holding = held / np.maximum(np.count_nonzero(misses == misses, axis=1), 1)
        tails = Tails(np.concatenate([own.table, tails.table]))
        return replace(numbers, tails=tails, holding=holding)

    @cached_property
    def blamed(self) -> np.ndarray:
        """The column that each measure speaks of first."""
        slots = np.append(self.columns, self.columns[self.spans[:, 1]])
        grouped = np.array([each.slot for each in self.groups], int)
        return np.concatenate([slots, slots[self.relations.members[:, 0]], slots[grouped]])

    @cached_property
    def derived(self) -> np.ndarray:
        """For each slot, whether it is in a relation that nearly always holds but for rounding."""
        exact = (self.holding >= EXACT)[:, None] & (self.relations.weights != 0)
        return np.bincount(self.relations.members[exact], minlength=len(self.kinds)) > 0

    def marks(self, values: np.ndarray, wanted: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the bits of each value's `wanted` kinds, and add to the `counts` of all kinds."""
        marks = np.empty(values.shape, np.uint8)
        steps, small = self._limits
        if not len(steps) == len(small) == len(wanted) == len(counts) == len(values):
            raise ValueError("the arrays of these checks do not fit together; fit them again")
        mark_kinds(values, steps, wanted, small, marks, counts)
        return marks

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        return 10.0**self.decimals, np.exp(self.logs.bounds(KNOTS - 1)[:, 0])

    def blocks(self, sheet: Sheet) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some rows at a time, few enough for the cache, with their [slot, row]."""
        step = max(_BLOCK_CELLS // max(len(self.kinds), 1), 512)
        for first in range(0, len(sheet[0]) if len(self.kinds) else 0, step):
            rows = slice(first, first + step)
            yield rows, self.values(sheet, rows)

    def values(self, sheet: Sheet, rows: slice | np.ndarray) -> np.ndarray:
        """Return [slot, row]."""
        parts = [sheet[column].numbers[rows] for column in self.columns.tolist()]
        values = np.empty((len(self.kinds), len(parts[0])))
        for slot, part in enumerate(parts):
            values[slot] = part
        if len(self.spans):
            values[len(parts) :] = _differences(values, self.spans, self.kinds)
        return values

    def grouping(self, sheet: Sheet) -> np.ndarray:
        """Return [groups, row]: which group each row is in."""
        found = [each.of(sheet[each.key]) for each in self.groups]
        return np.array(found, np.int32).reshape(len(found), len(sheet[0]))

    def measures(self, values: np.ndarray, grouping: np.ndarray) -> np.ndarray:
        """Return [measure, row]."""
        if not len(self.relations.members) + len(self.groups):
            return values
        pairs = zip(self.groups, grouping, strict=True)
        grouped = [each.deviations(values[each.slot], groups)[None] for each, groups in pairs]
        return np.concatenate([values, self.relations.sums(values), *grouped])

    def smallness(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The surprise of single positive values on the lower side of their logarithms."""
        return self.logs.surprises(np.log(values)[:, None], slots)[:, 0]

    def abruptness(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The surprise of single zeros or negative values, if the others ran on as they end."""
        edge, surprise, decay = self.edges[slots, (values == 0).astype(int)].T
        return np.nan_to_num(surprise + decay * (edge - values), nan=np.inf, posinf=1e9)


def _is_steady(sums: np.ndarray, step: float) -> bool:
    """Whether the sums differ by no more than rounding, but for the few that may be wrong."""
    sums = sums[np.isfinite(sums)]
    off = np.count_nonzero(np.abs(sums - np.median(sums)) > 1.5 * step)
    return bool(off <= max(0.01 * len(sums), 2))


def _differences(values: np.ndarray, spans: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    differences = values[spans[:, 1]] - values[spans[:, 0]]
    # Most times that seem many hours early are on the next day.
    differences[(kinds[spans[:, :1]] == "clock") & (differences < -DAY / 4)] += DAY
    return differences
