"""Which member of a broken relation is the wrong one."""

from collections import defaultdict

import numpy as np

from bp_dask.checks import scale
from bp_dask.checks.model import KINDS, Checks
from bp_dask.checks.scale import Findings
from bp_dask.checks.views import Sheet

# Where nothing tells the members apart, a total is blamed before its parts.
_TARGET_FIRST = 0.5
_BATCH = 256


def assign_blame(checks: Checks, sheet: Sheet, findings: Findings) -> Findings:
    """Return the findings with the columns that the rest of their rows point to.

    The sheet and the columns are in the draft's order.
    """
    with np.errstate(all="ignore"):
        return _vote(checks, sheet, _mend(checks, sheet, findings))


def span_of(checks: Checks, check: int, item: int) -> int:
    """Return the span that a finding is about, or a negative number."""
    numbers = checks.draft.numbers
    if check == scale.KIND:
        return item // len(KINDS) - len(checks.draft.order)
    sized = check in (scale.MEASURE, scale.SMALL) and item < len(numbers.kinds)
    return item - len(numbers.columns) if sized else -1


def _mend(checks: Checks, sheet: Sheet, findings: Findings) -> Findings:
    """Mend each member of a row's worst relation in turn. Blame the one that leaves least amiss."""
    numbers = checks.draft.numbers
    relations = numbers.relations
    relation = findings.item - len(numbers.kinds)
    broken = (
        (findings.check == scale.MEASURE) & (relation >= 0) & (relation < len(relations.logged))
    )
    if not len(at := np.flatnonzero(broken)):
        return findings
    at = at[np.lexsort((-findings.evidence[at], findings.row[at]))]
    rows, worst, inverse = np.unique(findings.row[at], return_index=True, return_inverse=True)
    grouping, culprits = numbers.grouping(sheet), np.empty(len(rows), int)
    for first in range(0, len(rows), _BATCH):
        some = slice(first, first + _BATCH)
        values, chosen = numbers.values(sheet, rows[some]), relation[at[worst[some]]]
        culprits[some] = _culprits(checks, values, grouping[:, rows[some]], chosen)
    involved = (relations.members[relation[at]] == culprits[inverse, None]).any(axis=1)
    columns = findings.column.copy()
    columns[at[involved]] = numbers.blamed[culprits[inverse[involved]]]
    return findings._replace(column=columns)


def _culprits(
    checks: Checks, values: np.ndarray, grouping: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    numbers, rows = checks.draft.numbers, np.arange(len(chosen))
    members, weights = numbers.relations.members[chosen], numbers.relations.weights[chosen]
    excess = numbers.relations.sums(values)[chosen, rows]
    excess -= numbers.tails.centers[len(numbers.kinds) + chosen]
    row, term = np.nonzero(weights)
    trials, cell = values.take(row, axis=1), (members[row, term], np.arange(len(row)))
    shift, logged = excess[row] / weights[row, term], numbers.relations.logged[chosen[row]]
    mended = np.where(logged, trials[cell] / np.exp(shift), trials[cell] - shift)
    steps = 10.0 ** numbers.decimals[cell[0]]
    rounded = numbers.units[cell[0]] * steps > 0.5
    trials[cell] = np.where(rounded, np.rint(mended * steps) / steps, mended)
    amiss = numbers.tails.surprises(numbers.measures(trials, grouping[:, row])).sum(axis=0)
    amiss += numbers.logs.surprises(np.log(np.where(trials > 0, trials, np.nan))).max(axis=0) / 2
    evidence = np.maximum(checks.evidence[checks.draft.slot_places, 1:4] - scale.FAINT, 0)
    every = np.full(len(trials), 255, np.uint8)
    marks = numbers.marks(trials, every, np.zeros((len(trials), 4), np.int64))
    for kind in range(3):
        amiss += (evidence[:, kind, None] * (marks >> kind + 1 & 1)).sum(axis=0)
    costs = np.full(weights.shape, np.inf)
    costs[row, term] = amiss - _TARGET_FIRST * (term == 0)
    return members[rows, costs.argmin(axis=1)]


def _vote(checks: Checks, sheet: Sheet, findings: Findings) -> Findings:
    """Of a key and its value, or a start and its end, blame the one with more else against it."""
    partners = _partners(checks, findings)
    if not (partners >= 0).any():
        return findings
    numbers, columns = checks.draft.numbers, findings.column.copy()
    rows = np.unique(findings.row[partners >= 0])
    # What would have broken too, had the column been the wrong one.
    bonds: dict[int, set[int]] = defaultdict(set)
    for pairs in checks.pairs:
        if pairs.determined:
            bonds[pairs.column].add(pairs.key)
    own = np.zeros((len(sheet), len(rows)))
    if slots := len(numbers.columns):
        values = numbers.values(sheet, rows)[:slots]
        own[numbers.columns] = numbers.tails.surprises(values, np.arange(slots))
    order = np.argsort(findings.row, kind="stable")
    starts, ends = (findings.row[order].searchsorted(rows, side) for side in ("left", "right"))
    for place, at in enumerate(order[start:end] for start, end in zip(starts, ends, strict=True)):
        against: dict[int, dict[int, float]] = defaultdict(dict)
        cases = list(zip(*(a[at].tolist() for a in (columns, partners, findings.evidence)), at))  # noqa: B905
        for column, partner, evidence, _ in sorted(cases, key=lambda case: case[2]):
            against[column][partner] = evidence
            if partner >= 0:
                against[partner][column] = evidence
        weight = {
            column: sum(others.values()) - 2 * len(bonds[column] - others.keys())
            for column, others in against.items()
        }
        for column, partner, _, finding in cases:
            lead = 0.0 if partner < 0 else weight[partner] - weight[column]
            if partner >= 0 and lead + (own[partner, place] - own[column, place]) / 4 > 1:
                columns[finding] = partner
    return findings._replace(column=columns)


def _partners(checks: Checks, findings: Findings) -> np.ndarray:
    """The other column of each finding that has two, else -1."""
    numbers, partners = checks.draft.numbers, []
    first_group = len(numbers.kinds) + len(numbers.relations.logged)
    for check, item in zip(findings.check.tolist(), findings.item.tolist(), strict=True):
        if check == scale.PAIR:
            partners.append(checks.pairs[item].key)
        elif check == scale.MEASURE and item >= first_group:
            partners.append(numbers.groups[item - first_group].key)
        else:
            span = span_of(checks, check, item)
            partners.append(numbers.columns[numbers.spans[span, 0]] if span >= 0 else -1)
    return np.array(partners, int)
