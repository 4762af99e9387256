"""The alert rules: each turns a run into findings."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bp_dask.errors import BPDaskError
from bp_dask.history.changes import describe_error
from bp_dask.nightly.state import digest
from bp_dask.urls import redact
from bp_dask.wording import clipped, counted, some_of

if TYPE_CHECKING:
    from bp_dask.results.results import Results

_EXAMPLE_ROWS = 3
_SEPARATE = 2


@dataclass(frozen=True)
class Finding:
    """Something that a person should hear of. An unchanged finding has the same `key` each run."""

    rule: str
    dataset: str | None
    message: str
    key: str


def check_incidents(
    incidents: Sequence[Mapping[str, Any]], failures: bool, held: Iterable[str] = ()
) -> list[Finding]:
    """The new incidents, the gravest first; with `failures`, also those of failed datasets.

    A fault that hits many series, as one upstream does, takes one line and leaves room for others.
    Its key joins those of its incidents. One that is in a key `held` by the outbox stays with that
    key, so that it is not sent again when others come or go.
    """

    def key_of(row: Mapping[str, Any]) -> str:
        return digest("incidents", None, row["incident"])

    earlier = {part: key for key in held for part in key.split("+")}
    groups: dict[tuple[str | None, ...], list[Mapping[str, Any]]] = {}
    for row in incidents:
        if not row["lasting"] and (failures or row["kind"] != "failed"):
            groups.setdefault((earlier.get(key_of(row)), row["kind"], row["column"]), []).append(
                row
            )
    findings = []
    for (known, *_), group in groups.items():
        is_one_line = known or len(group) > _SEPARATE
        for first, *others in [group] if is_one_line else ([row] for row in group):
            text = f"{first['dataset']}: {first['message']} [{first['incident']}]"
            if others:
                text += f". Likewise {some_of([row['dataset'] for row in others], 3)}"
            # Without the dataset: a late delivery is told under its series' name, and later under
            # its successor's.
            key = known or "+".join(sorted(map(key_of, (first, *others))))
            findings.append(Finding("incidents", first["dataset"], one_line(text), key))
    return findings


def check_outlier_rate(
    results: "Results", limits: float | Callable[[str, str], float | None] | None
) -> list[Finding]:
    """The datasets above the limit, which is one number or a function of name and source."""
    if limits is None:
        return []
    findings = []
    for dataset in results.select():
        name, outliers, rate = dataset["dataset"], dataset["outliers"], dataset["outlier_rate"]
        limit = limits(name, dataset["source"] or "") if callable(limits) else limits
        if limit is not None and rate is not None and rate > limit:
            text = (
                f"{name}: {counted(outliers, 'outlier')} in {dataset['rows']:,} rows "
                f"({rate:.2%}), above the limit of {limit * 100:g}%"
            )
            # By the count, since every appended row moves the rate a little.
            findings.append(_finding("max_outlier_rate", name, text, outliers, limit))
    return findings


def check_failed(results: "Results") -> list[Finding]:
    """The datasets that could not be scanned."""
    errors = {one["dataset"]: describe_error(one) for one in results.select() if one["error"]}
    return [
        _finding("failed", name, f"{name} failed: {error}", _without_numbers(error))
        for name, error in errors.items()
    ]


def check_new_outliers(results: "Results") -> list[Finding]:
    """The datasets with flagged rows that the run before did not flag; most strong ones first."""
    from bp_dask.results.causes import find_causes, top_examples

    comparison = results.compare()
    with_news = [dataset for dataset in results.select() if comparison.count_new(dataset)]
    ranked = []
    for name, found in find_causes(comparison, with_news, _EXAMPLE_ROWS, only_new=True).items():
        count = sum(cause.rows for cause in found.causes)
        strong = sum(cause.strong for cause in found.causes)
        # No cells: a chat channel may have more readers than the data has.
        examples = [
            f"id {clipped(row['id'], 40)}" if row["id"] else f"row {row['row']}"
            for row in top_examples(found.causes, _EXAMPLE_ROWS)
        ]
        more = ", ..." * (count > _EXAMPLE_ROWS)
        text = f"{name}: {counted(count, 'new outlier')} ({', '.join(examples)}{more})"
        ranked.append((-strong, -count, name, text))
    return [_finding("new_outliers", name, text, results.run) for *_, name, text in sorted(ranked)]


def not_split(dataset: str | None, text: str) -> Finding:
    """A dataset was scanned and could not be split; or none could be."""
    return _finding("split", dataset, text, _without_numbers(text))


def no_input(error: BPDaskError) -> Finding:
    """The sources matched no table. With a date in them, each missing day is a new finding."""
    return _finding("no_input", None, str(error), redact(str(error)))


def run_error(error: BPDaskError) -> Finding:
    """The run could not start, or could not go on."""
    return _finding("error", None, f"The run stopped: {error}", _without_numbers(str(error)))


def one_line(text: str) -> str:
    """A text without URLs' secrets, and without characters that would pass for a new line."""
    return "".join(mark if mark.isprintable() else " " for mark in redact(text))


def _finding(rule: str, dataset: str | None, text: str, *identity: object) -> Finding:
    return Finding(rule, dataset, one_line(text), digest(rule, dataset, *identity))


def _without_numbers(error: str) -> str:
    """Ports, process ids, times and addresses vary while the fault stays the same."""
    return re.sub(r"[0-9a-fx]*\d[0-9a-fx]*", "", redact(error))
