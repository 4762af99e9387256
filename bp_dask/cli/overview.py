"""The layout of `bp-dask show`."""

import os
import shlex
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import Any

import click

from bp_dask.cli.listing import print_section, print_table
from bp_dask.cli.printing import plain
from bp_dask.store import wording
from bp_dask.store.reader import Dataset, read_details, read_rows, top_rows
from bp_dask.store.results import Results
from bp_dask.store.wording import counted, describe_reason, some_of

_DETAILED_UP_TO = 3
_ROW_COLUMNS = ["row", "id", "score", "reasons"]


def print_run(results: Results, dataset: str | None, top: int, everything: bool) -> None:
    """Print a few datasets in detail, and many as an overview."""
    datasets = results.select(dataset)
    scanned = [row for row in datasets if row["status"] == "ok"]
    limit = None if everything else top
    _print_header(results)
    failed = [row for row in datasets if row["status"] != "ok"]
    errors = [(row["dataset"], wording.describe_error(row)) for row in failed]
    print_section(f"Failed ({len(failed):,})", ["dataset", "error"], errors, limit)
    _print_changes(results, datasets[0]["dataset"] if dataset else None, limit)
    if everything or len(scanned) <= _DETAILED_UP_TO:
        _print_details(results, scanned, top, all_columns=everything or dataset is not None)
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
    click.secho(plain(f"Run {results.run} in {_place(results)} ({', '.join(facts)})"), bold=True)
    click.echo(wording.describe_run(record))
    if note := wording.describe_unfinished(record):
        click.secho(plain(note), fg="yellow")


def _print_changes(results: Results, dataset: str | None, limit: int | None) -> None:
    if results.previous_run is None:
        return
    changes = [change for change in results.compare().changes if dataset in (None, change.dataset)]
    if not changes:
        click.echo(f"Nothing changed since run {results.previous_run}.")
    rows: list[tuple[str, ...]] = []
    for kind, group in groupby(changes, lambda change: change.change):
        title, is_told = wording.CHANGE_TITLES[kind], kind == "newly_failing"
        found = [(title, c.dataset, "see above" if is_told else c.detail) for c in group]
        rows += found[:limit]
        if limit and len(found) > limit:
            rows.append(("", f"and {len(found) - limit:,} more", ""))
    print_section(f"Since run {results.previous_run}", ["change", "dataset", "detail"], rows)


def _print_overview(results: Results, datasets: list[Dataset], top: int) -> None:
    ranked = sorted(datasets, key=lambda row: -(row["outlier_rate"] or 0))
    listed = ranked[:top]
    print_section(
        "Datasets, highest outlier rate first",
        ["dataset", "rows", "columns", "outliers", "rate", "AUC"],
        [
            (d["dataset"], d["rows"], d["columns"], d["outliers"], _rate(d), _metric(d["auc"]))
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
    by_news = sorted(ranked, key=lambda row: -results.compare().count_new(row))[:top]
    # Scores of different datasets are on different scales, so each gives its own best.
    for title, flagged in (
        ("The top row of each", _top_flagged(results, listed, 1)),
        ("The top new row of each", _top_flagged(results, by_news, 1, only_new=True)),
    ):
        rows = [(name, *row) for name, found in flagged.items() for row in found]
        print_section(title, ["dataset", "row", "id", "score", "why"], rows)
    words = ["bp-dask", "show", _place(results), "--dataset", listed[0]["dataset"]]
    if results.run != results.store.stems("runs")[-1]:
        words += ["--run", results.run]
    click.echo("\n" + plain(f"More: {shlex.join(words)}"))


def _print_details(results: Results, datasets: list[Dataset], top: int, all_columns: bool) -> None:
    details = read_details(results.store, datasets, ["column_roles"])
    flagged, new = (_top_flagged(results, datasets, top, only_new) for only_new in (False, True))
    for row in datasets:
        click.echo()
        click.secho(plain(row["dataset"]), bold=True, underline=True)
        threshold = "" if row["threshold"] is None else f", threshold {row['threshold']:.4g}"
        click.echo(
            f"{counted(row['outliers'], 'outlier')} in {counted(row['rows'], 'row')} "
            f"({_rate(row)}), {counted(row['columns'], 'column')} used{threshold}"
        )
        if metrics := _mean_metrics([row]):
            click.echo(f"Against the labels: {metrics}")
        for warning in row["warnings"]:
            click.secho(f"Warning: {plain(warning)}", fg="yellow")
        roles = _role_rows(details[row["result"]]["column_roles"], all_columns)
        print_section("Columns", ["column", "role", "reason", "missing"], roles)
        rows = flagged.get(row["dataset"], [])
        title = f"Top rows ({len(rows):,} of {row['outliers']:,} flagged; rows count from 0)"
        print_section(title, ["row", "id", "score", "why"], rows)
        print_section("Top new rows", ["row", "id", "score", "why"], new.get(row["dataset"], []))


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


def _top_flagged(
    results: Results, datasets: Sequence[Dataset], count: int, only_new: bool = False
) -> dict[str, list[tuple[Any, ...]]]:
    if not only_new:
        rows = read_rows(results.store, "outliers", datasets, _ROW_COLUMNS)
    elif results.previous_run:
        rows = results.compare().new_outliers(_ROW_COLUMNS, datasets)
    else:
        return {}
    return {
        name: [
            (str(r["row"]), r["id"], f"{r['score']:.4g}", list(map(describe_reason, r["reasons"])))
            for r in table.to_pylist()
        ]
        for name, table in top_rows(rows, count).items()
    }


def _place(results: Results) -> str:
    return str(results.store).removeprefix(os.getcwd() + os.sep)


def _mean_metrics(datasets: Sequence[Dataset]) -> str:
    return ", ".join(
        f"{title} {_metric(fmean(values))}"
        for name, title in wording.METRIC_TITLES.items()
        if (values := [row[name] for row in datasets if row[name] is not None])
    )


def _metric(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def _rate(dataset: Dataset) -> str:
    return f"{dataset['outlier_rate'] or 0:.1%}"
