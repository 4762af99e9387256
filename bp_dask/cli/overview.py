"""The layout of `bp-dask show`."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import Any

import click

from bp_dask.cli.findings import print_by_dataset, print_causes
from bp_dask.cli.listing import print_section, print_table
from bp_dask.cli.printing import plain
from bp_dask.history.changes import CHANGE_TITLES, describe_error
from bp_dask.results import commands, describing
from bp_dask.results.causes import Findings, find_causes, foremost
from bp_dask.results.results import Results
from bp_dask.store.reader import Dataset, read_details
from bp_dask.wording import and_more, counted, some_of

_DETAILED_UP_TO = 3
# Of each cause, unless one dataset was asked for.
_EXAMPLES = 3


def print_run(results: Results, dataset: str | None, top: int, everything: bool) -> None:
    """Print a few datasets in detail, and many as an overview."""
    datasets = results.select(dataset)
    scanned = [row for row in datasets if row["status"] == "ok"]
    limit = None if everything else top
    _print_header(results)
    _print_incidents(results, datasets[0]["dataset"] if dataset else None, limit)
    failed = [row for row in datasets if row["status"] != "ok"]
    errors = [(row["dataset"], describe_error(row)) for row in failed]
    print_section(f"Failed ({len(failed):,})", ["dataset", "error"], errors, limit)
    _print_changes(results, datasets[0]["dataset"] if dataset else None, limit)
    if everything or len(scanned) <= _DETAILED_UP_TO:
        examples = top if dataset or everything else min(top, _EXAMPLES)
        _print_details(results, scanned, limit, examples, everything or dataset is not None)
    else:
        _print_overview(results, scanned, top)


def print_runs(results: Results) -> None:
    counts = ["datasets", "failed", "reused", "outliers"]
    rows = [
        (r["run"], r["status"], r["method"], *(r[name] for name in counts), r["seconds"])
        for r in results.store.read_runs().to_pylist()
    ]
    print_table(["run", "status", "method", *counts, "seconds"], rows)


def _print_header(results: Results) -> None:
    record = results.record
    facts = [f"{name} {record[name]}" for name in ("method", "seed") if record[name] is not None]
    if record["seconds"] is not None:
        facts.append(f"{record['seconds']:,.1f} s")
    place = commands.place(results.store)
    click.secho(plain(f"Run {results.run} in {place} ({', '.join(facts)})"), bold=True)
    click.echo(describing.describe_run(record))
    if note := describing.describe_unfinished(record):
        click.secho(plain(note), fg="yellow")


def _print_incidents(results: Results, dataset: str | None, limit: int | None) -> None:
    found = [row for row in results.all_incidents if dataset in (None, row["dataset"])]
    headings = ["dataset", "kind", "message", "incident"]
    for lasting, title in ((False, "Incidents"), (True, "Reported before, and still so")):
        rows = [[row[name] for name in headings] for row in found if row["lasting"] == lasting]
        print_section(f"{title} ({len(rows):,})", headings, rows, limit)
    if found:
        accept = commands.command(
            "accept", commands.place(results.store), "--incident", found[0]["incident"]
        )
        click.echo(f"  If one is fine: {accept}")
    if note := describing.describe_learning(results.record):
        click.echo(note)
    elif not found and results.record["series"]:
        click.echo("No incidents.")


def _print_changes(results: Results, dataset: str | None, limit: int | None) -> None:
    if results.previous_run is None:
        return
    changes = [change for change in results.compare().changes if dataset in (None, change.dataset)]
    if not changes:
        click.echo(f"Nothing changed since run {results.previous_run}.")
    rows: list[tuple[str, ...]] = []
    for kind, group in groupby(changes, lambda change: change.change):
        title, is_told = CHANGE_TITLES[kind], kind == "newly_failing"
        found = [(title, c.dataset, "see above" if is_told else c.detail) for c in group]
        rows += found[:limit]
        if limit and len(found) > limit:
            rows.append(("", and_more(len(found) - limit, ""), ""))
    print_section(f"Since run {results.previous_run}", ["change", "dataset", "detail"], rows)


def _print_overview(results: Results, datasets: list[Dataset], top: int) -> None:
    ranked = sorted(datasets, key=describing.pressing)
    listed = ranked[:top]
    order = "most strong outliers" if listed[0]["strong_outliers"] else "highest outlier rate"
    print_section(
        f"Datasets, {order} first",
        ["dataset", "rows", "columns", "outliers", "strong", "rate", "AUC"],
        [
            (
                d["dataset"],
                d["rows"],
                d["columns"],
                d["outliers"],
                d["strong_outliers"],
                _rate(d),
                _metric(d["auc"]),
            )
            for d in ranked
        ],
        top,
    )
    if metrics := _mean_metrics(datasets):
        click.echo(f"  Mean against the labels: {metrics}")
    warnings = [(row["dataset"], text) for row in datasets for text in row["warnings"]]
    print_section(f"Warnings ({len(warnings):,})", ["dataset", "warning"], warnings, top)

    details = read_details(results.store, listed, ["column_roles"])
    roles = Counter(
        (role["column"], role["role"], role["reason"])
        for row in listed
        for role in details[row["result"]]["column_roles"]
        if role["role"] != "number"
    )
    print_section(
        "Columns of the datasets listed, other than plain numbers",
        ["column", "role", "reason", "datasets"],
        [(*role, count) for role, count in roles.most_common()],
        top,
    )
    findings = find_causes(results.compare(), listed)
    if causes := foremost(findings, top):
        click.secho("\nThe first causes (rows count from 0)", bold=True)
        print_by_dataset(causes)
    if results.previous_run:
        by_news = sorted(ranked, key=lambda row: -results.compare().count_new(row))[:top]
        news = find_causes(results.compare(), by_news, only_new=True)
        if causes := foremost(news, top):
            click.secho("\nThe first causes of new rows", bold=True)
            print_by_dataset(causes)
    run = ["--run", results.run] if _named_run(results) else []
    more = commands.command(
        "show", commands.place(results.store), "--dataset", listed[0]["dataset"], *run
    )
    click.echo(f"\nMore: {more}")


def _print_details(
    results: Results, datasets: list[Dataset], limit: int | None, examples: int, all_columns: bool
) -> None:
    details = read_details(results.store, datasets, ["column_roles"])
    findings = find_causes(results.compare(), datasets, examples)
    for row in sorted(datasets, key=describing.pressing):
        click.echo()
        click.secho(plain(row["dataset"]), bold=True, underline=True)
        roles = details[row["result"]]["column_roles"]
        unchecked = describing.unchecked(row, roles)
        threshold = "" if row["threshold"] is None else f", threshold {row['threshold']:.4g}"
        click.echo(
            f"{describing.describe_outliers(row)} in {counted(row['rows'], 'row')} "
            f"({_rate(row)}), {counted(len(roles) - len(unchecked), 'column')} checked{threshold}"
        )
        if metrics := _mean_metrics([row]):
            click.echo(f"Against the labels: {metrics}")
        if unchecked:
            click.echo(plain(f"Not checked: {some_of(unchecked, limit or len(unchecked))}"))
        for warning in row["warnings"]:
            click.secho(f"Warning: {plain(warning)}", fg="yellow")
        print_section(
            "Columns", ["column", "role", "reason", "missing"], _role_rows(roles, all_columns)
        )
        _print_findings(results, findings[row["dataset"]], limit)


def _print_findings(results: Results, findings: Findings, limit: int | None) -> None:
    if findings.accepted:
        click.echo(f"\n{counted(findings.accepted, 'flagged row')} accepted, and not listed.")
    if not (causes := findings.causes):
        return
    click.secho("\nFlagged rows by cause (rows count from 0)", bold=True)
    print_causes(causes[:limit])
    if limit and (left := causes[limit:]):
        rows = counted(sum(cause.rows for cause in left), "row")
        click.echo(f"  and {counted(len(left), 'more cause')}, of {rows} (see --top and --all)")
    first, place, run = causes[0], commands.place(results.store), _named_run(results)
    row = commands.accept_row(place, first.dataset, first.examples[0]["row"], run)
    click.echo(f"  If a row is fine: {row}")
    click.echo(f"  If a cause is fine: {commands.accept_cause(place, first, run)}")


def _role_rows(roles: list[dict[str, Any]], all_columns: bool) -> list[tuple[Any, ...]]:
    """One row for each column, except that a wide table's unremarkable numbers share one."""
    usual = [r["column"] for r in roles if r["role"] == "number" and not r["missing_values"]]
    merged = set() if all_columns or len(usual) <= 12 else set(usual)
    rows = [
        (r["column"], r["role"], r["reason"], r["missing_values"] or None)
        for r in roles
        if r["column"] not in merged
    ]
    return [(some_of(usual, 2), "number", "all numbers", None), *rows] if merged else rows


def _named_run(results: Results) -> str | None:
    """The run, if a command that names none would take another."""
    is_latest = results.status == "complete" and results.run == results.store.stems("runs")[-1]
    return None if is_latest else results.run


def _mean_metrics(datasets: Sequence[Dataset]) -> str:
    return ", ".join(
        f"{title} {_metric(fmean(values))}"
        for name, title in describing.METRIC_TITLES.items()
        if (values := [row[name] for row in datasets if row[name] is not None])
    )


def _metric(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def _rate(dataset: Dataset) -> str:
    return f"{dataset['outlier_rate'] or 0:.1%}"
