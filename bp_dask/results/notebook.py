"""A run as HTML for a notebook: no script, and readable where the notebook removes its styles."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from bp_dask.history.changes import Comparison, describe_error
from bp_dask.results import describing
from bp_dask.results.causes import Cause, Findings, find_causes, foremost
from bp_dask.store.reader import Dataset, read_details
from bp_dask.wording import and_more, clipped, counted, shown_value, some_of

_LISTED, _DETAILED, _ROWS, _COLUMNS = 10, 3, 10, 20
_STYLE = """<style>
.bp-dask table { margin: 4px 0 14px; table-layout: auto }
.bp-dask table th, .bp-dask table td { text-align: left; vertical-align: top; max-width: none }
.bp-dask .cells { overflow-x: auto }
.bp-dask .cells td { white-space: pre }
.bp-dask .cells tbody { border-bottom: 1px solid #8884 }
.bp-dask .cells tbody tr { background: none }
.bp-dask .cells td[colspan] { padding-top: 0; white-space: normal; opacity: .75 }
.bp-dask mark { padding: 1px 3px; border-radius: 3px; background: #ffd2ad; color: #000 }
</style>"""


class _Html(str):
    """Markup of our own. Any other text is escaped."""


def to_html(
    record: Mapping[str, Any],
    datasets: Sequence[Dataset],
    incidents: Sequence[Mapping[str, Any]],
    comparison: Comparison,
    indexes: Mapping[str, Sequence[Any]],
) -> str:
    """The summary, incidents, causes, failures, and the top rows with their suspect cells.

    `indexes` has the labels of the rows, for the datasets that were pandas frames.
    """
    parts = "".join(_parts(record, datasets, incidents, comparison, indexes))
    # Without these classes, a notebook typesets whatever stands between two dollar signs.
    return f'<div class="bp-dask tex2jax_ignore mathjax_ignore">{_STYLE}{parts}</div>'


def _parts(
    record: Mapping[str, Any],
    datasets: Sequence[Dataset],
    incidents: Sequence[Mapping[str, Any]],
    comparison: Comparison,
    indexes: Mapping[str, Sequence[Any]],
) -> Iterator[str]:
    yield _tag("p", _tag("b", describing.describe_run(record)))
    if note := describing.describe_unfinished(record):
        yield _tag("p", note)
    new = [(row["dataset"], row["message"]) for row in incidents if not row["lasting"]]
    yield from _listing(["dataset", "incident"], new, "incidents()")

    scanned = sorted((d for d in datasets if d["status"] == "ok"), key=describing.pressing)
    findings = find_causes(comparison, scanned[:_LISTED], _ROWS, cells=True)
    is_one = len(datasets) == 1
    causes = [
        (cause.dataset, cause.title, cause.rows, cause.strong or "", cause.as_row()["example"])
        for cause in foremost(findings, _LISTED)
    ]
    if causes:
        headings = ["dataset", "cause", "rows", "strong", "for example"]
        yield _table(headings[is_one:], [row[is_one:] for row in causes])
    if len(scanned) > _LISTED or sum(len(each.causes) for each in findings.values()) > _LISTED:
        yield _tag("p", "These are the first causes. ", _tag("code", "causes()"), " has them all.")
    failed = [(d["dataset"], describe_error(d)) for d in datasets if d["status"] != "ok"]
    yield from _listing(["dataset", "failed"], failed, "datasets()")

    details = read_details(comparison.store, scanned[:_DETAILED], ["column_roles"])
    for dataset in scanned[:_DETAILED]:
        roles = details[dataset["result"]]["column_roles"]
        name = "" if is_one else f" of {dataset['dataset']}"
        names = [role["column"] for role in roles]
        found, index = findings[dataset["dataset"]], indexes.get(dataset["dataset"])
        yield from _top_rows(f"Top rows{name}", found, names, index)
        if unchecked := describing.unchecked(dataset, roles):
            yield _tag("p", f"Columns{name} not checked: {some_of(unchecked, _LISTED)}.")
        for warning in dataset["warnings"][:_DETAILED]:
            yield _tag("p", f"Warning{name}: {clipped(warning, 300)}")


def _top_rows(
    title: str, findings: Findings, names: Sequence[str], index: Sequence[Any] | None
) -> Iterator[str]:
    if not (rows := _in_turns(findings.causes)):
        return
    suspects = [reason["column"] for row in rows for reason in row["reasons"]]
    kept = set(list(dict.fromkeys([*suspects, *names]))[:_COLUMNS])
    shown = {name: place for place, name in enumerate(names) if name in kept}

    def lines(row: Mapping[str, Any]) -> _Html:
        marked = {reason["column"] for reason in row["reasons"]}
        texts = {name: shown_value(row["cells"][at].as_py() or "") for name, at in shown.items()}
        cells = [_tag("mark", t or "blank") if name in marked else t for name, t in texts.items()]
        label = clipped(str(row["row"] if index is None else index[row["row"]]), 60)
        why = [row["severity"], clipped(describing.describe_reasons(row["reasons"]), 600)]
        told = _Html(f'<td colspan="{len(cells)}">{escape(": ".join(filter(None, why)))}</td>')
        first = _tag("tr", _tag("th", label), *(_tag("td", cell) for cell in cells))
        return _tag("tbody", first, _tag("tr", _tag("th"), told))

    notes = [f"{len(rows)} of {sum(cause.rows for cause in findings.causes):,} flagged"]
    notes += ["rows count from 0"] * (index is None)
    notes += [f"{counted(len(names) - len(kept), 'column')} not shown"] * (len(kept) < len(names))
    yield _tag("p", _tag("b", title), f" ({'; '.join(notes)})")
    head = _head(["row" if index is None else "", *(clipped(name, 60) for name in shown)])
    yield f'<div class="cells">{_tag("table", head, *map(lines, rows))}</div>'


def _in_turns(causes: Sequence[Cause]) -> list[dict[str, Any]]:
    """Strong rows first. Causes take turns, so that a large one does not fill the table."""
    ranked = [
        (row["severity"] != "strong", rank, place, row)
        for place, cause in enumerate(causes)
        for rank, row in enumerate(cause.examples)
    ]
    chosen = sorted(ranked, key=lambda each: each[:3])[:_ROWS]
    return [each[3] for each in sorted(chosen, key=lambda each: (each[0], each[2], each[1]))]


def _listing(headings: list[str], rows: Sequence[Sequence[str]], method: str) -> Iterator[str]:
    if rows:
        yield _table(headings, [[clipped(text, 600) for text in row] for row in rows[:_LISTED]])
    if len(rows) > _LISTED:
        yield _tag("p", and_more(len(rows) - _LISTED, "... "), " in ", _tag("code", method))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> _Html:
    lines = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows)
    return _tag("table", _head(headings), _tag("tbody", *lines))


def _head(headings: Sequence[str]) -> _Html:
    return _tag("thead", _tag("tr", *(_tag("th", heading) for heading in headings)))


def _tag(name: str, *content: object) -> _Html:
    texts = (f"{each:,}" if isinstance(each, int) else each for each in content)
    inner = "".join(each if isinstance(each, _Html) else escape(str(each)) for each in texts)
    return _Html(f"<{name}>{inner}</{name}>")
