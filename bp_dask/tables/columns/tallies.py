"""Which notation a column has, from a tally of what its cells carry."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from bp_dask.tables.columns import notation
from bp_dask.tables.columns.names import meanings
from bp_dask.tables.columns.notation import BARE, BOUND, MINUTES, PAIR, SCALED, SECONDS, SPAN
from bp_dask.tables.columns.spelling import MARKS
from bp_dask.tables.columns.statistics import MAX_EXAMPLES, Numbers, summarise
from bp_dask.tables.columns.values import Values

OTHER = "?"  # The key of the cells that are no numbers in any notation.
_MOST_KEYS = 40
_DAY = 86_400
Examples = tuple[tuple[int, str], ...]


class Tally(NamedTuple):
    """The cells of a column that have one key."""

    cells: int
    numbers: dict[str, Numbers]  # Under each decimal mark, before any conversion.
    examples: Examples = ()
    doubtful: tuple[int, str] | None = None
    settled: bool = False
    early: int = 0  # Of times: those before six o'clock.

    def shifted(self, offset: int) -> "Tally":
        """Return the tally of the same cells, `offset` rows further down."""
        return self._replace(
            numbers={mark: Numbers().then(each, offset) for mark, each in self.numbers.items()},
            examples=tuple((row + offset, text) for row, text in self.examples),
            doubtful=self.doubtful and (self.doubtful[0] + offset, self.doubtful[1]),
        )

    def plus(self, other: "Tally") -> "Tally":
        """Return the tally of both."""
        return Tally(
            self.cells + other.cells,
            {mark: self.numbers[mark].then(other.numbers[mark], 0) for mark in MARKS},
            (*self.examples, *other.examples)[:MAX_EXAMPLES],
            self.doubtful or other.doubtful,
            self.settled or other.settled,
            self.early + other.early,
        )


# By key; None if there are so many keys that the column is text.
Tallies = Mapping[str, Tally] | None


def tally(values: Values, bare: Mapping[str, Numbers]) -> Tallies:
    """Sort the strays of a column by what they carry, given the summary of its `bare` numbers."""
    carried, (texts, codes) = values.carried, values.words
    if len(carried.keys) > _MOST_KEYS:
        return None
    if not carried.keys:
        return {OTHER: Tally(0, {mark: _strays_of(bare[mark]) for mark in MARKS})}

    def examples(rows: np.ndarray) -> Examples:
        return tuple((row, texts[codes[row]].as_py()) for row in rows[:MAX_EXAMPLES].tolist())

    keys = np.append(carried.codes, -1)[codes]
    found = {}
    for place, key in enumerate(carried.keys):
        rows = np.flatnonzero(keys == place)
        point, comma = readings = [carried.numbers[mark][codes[rows]] for mark in MARKS]
        numbers = {
            mark: summarise(each)._replace(strays=len(gaps), examples=examples(gaps))
            for mark, each in zip(MARKS, readings, strict=True)
            for gaps in [rows[np.isnan(each)]]
        }
        doubtful = examples(rows[(point < comma) | (point > comma)])
        settled = bool(((point == comma) & (point != 0)).any())
        early = int(np.count_nonzero(point < (360 if key == PAIR else _DAY / 4)))
        found[key] = Tally(
            len(rows), numbers, examples(rows), next(iter(doubtful), None), settled, early
        )
    others = {mark: values.strays(values.numbers(mark)) for mark in MARKS}
    others = {mark: rows[keys[rows] < 0] for mark, rows in others.items()}
    rest = {mark: Numbers(strays=len(r), examples=examples(r)) for mark, r in others.items()}
    return {**found, OTHER: Tally(0, rest)}


def merged(earlier: Tallies, later: Tallies, offset: int) -> Tallies:
    """Return the tallies of two runs of rows, of which the later starts at `offset`."""
    if earlier is None or later is None:
        return None
    found = dict(earlier)
    for key, each in later.items():
        found[key] = found[key].plus(each.shifted(offset)) if key in found else each.shifted(offset)
    return found if len(found) <= _MOST_KEYS + 1 else None


def choose(name: str, tallies: Tallies, bare: int) -> str:
    """Return the notation of a column that has so many `bare` numbers."""
    counts = {key: each.cells for key, each in (tallies or {}).items() if key not in (BOUND, OTHER)}
    if not tallies or not counts:
        return BARE
    bare += tallies[BOUND].cells if BOUND in tallies else 0
    words = min(each.strays for each in tallies[OTHER].numbers.values())

    def covered(choice: str) -> int:
        return sum(counts.get(key, 0) for key in notation.factors(choice))

    units = sorted(
        (key for key in counts if key not in (SPAN, PAIR)), key=lambda k: (-counts[k], k)
    )
    scales = notation.factors(SCALED)
    # Alone, an m is a metre, a K may be a kelvin, and B, G and T are as often letters of a code.
    units = [unit for unit in units if unit not in scales or len(notation.factors(unit)) > 2]
    if units[:1] == ["m"] and "duration" in meanings(name):
        units[0] = "min"
    ledger = [notation.LEDGER] if " dr" in counts else []
    choice = max([*units, SCALED, _clock(name, tallies), *ledger], key=covered)
    count = covered(choice)
    if choice in (SECONDS, MINUTES) and not _are_durations(name, tallies):
        return BARE
    others = words + sum(counts.values()) - count
    if choice == SCALED:
        whole = all(each.numbers["."].whole for each in tallies.values())
        lettered = whole and counts.keys() <= {"B", "b", "G", "T"}
        # Beside plain amounts, 2,200.50 Cr is a credit and not so many crores.
        credits = counts.keys() == {"Cr"} and tallies["Cr"].numbers["."].high >= 1000
        lettered = lettered or (credits and bare > count / 10)
        return SCALED if count > 1 and others * 4 < count and not lettered else BARE
    # A few cells with a unit among plain numbers are slips, and someone should see them.
    usual = count >= max(3, bare / 4) if notation.is_known(choice) else count > max(bare, 1)
    return choice if usual and count > others * (1 if notation.is_known(choice) else 2) else BARE


def combined(tallies: Mapping[str, Tally], bare: Numbers, mark: str, chosen: str) -> Numbers:
    """Return the summary of a column's numbers in a notation."""
    known = notation.factors(chosen)
    parts, examples = [bare._replace(first_gap=None, examples=())], list[tuple[int, str]]()
    for key, each in tallies.items():
        numbers = each.numbers[mark]
        examples += numbers.examples if key in known or key == OTHER else each.examples
        if key in known and numbers.found:
            size = known[key]
            whole = numbers.whole and key == BOUND
            low, high = sorted((numbers.low * size, numbers.high * size))
            parts.append(
                Numbers(numbers.found, low, high, whole, numbers.repeats, None, -numbers.found)
            )
    found = reduce(lambda a, b: a.then(b, 0), parts)
    examples = sorted(examples)[:MAX_EXAMPLES]
    return found._replace(first_gap=examples[0][0] if examples else None, examples=tuple(examples))


def _strays_of(numbers: Numbers) -> Numbers:
    return Numbers(strays=numbers.strays, examples=numbers.examples)


def _clock(name: str, tallies: Mapping[str, Tally]) -> str:
    fractions = PAIR in tallies and not tallies[PAIR].numbers["."].whole
    in_hours = "hours" in meanings(name) and not fractions
    return MINUTES if in_hours and PAIR in tallies else SECONDS


def _are_durations(name: str, tallies: Mapping[str, Tally]) -> bool:
    """Tell 0:25:10 from 08:25:10, which is more likely a time of day."""
    clocks = {key: tallies[key] for key in (SPAN, PAIR) if key in tallies}
    texts = [text for each in clocks.values() for _, text in each.examples]
    if not texts or not all(text.replace(":", "").isdigit() for text in texts):
        return "moment" not in meanings(name) or any(c.isalpha() for text in texts for c in text)
    if "moment" in meanings(name):
        return False
    if "duration" in meanings(name) or "hours" in meanings(name):
        return True
    highest = max(e.numbers["."].high * (60 if key == PAIR else 1) for key, e in clocks.items())
    early, count = (sum(getattr(e, field) for e in clocks.values()) for field in ("early", "cells"))
    return early >= 0.8 * count or highest > 1.25 * _DAY
