"""The layout of `bp-dask show`."""

import shlex
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bp_dask.cli.printing import plain
from bp_dask.store import wording
from bp_dask.store.reader import Dataset, read_details, read_rows, top_rows
from bp_dask.store.results import Results
from bp_dask.store.wording import clipped, counted, some_of

_DETAILED_UP_TO = 3
_RIGHT_ALIGNED = {"rows", "columns", "outliers", "rate", "AUC", "row", "score", "missing"}
_RIGHT_ALIGNED |= {"datasets", "failed", "reused", "seconds"}


def print_run(results: Results, dataset: str | None, top: int, everything: bool) -> None:
    """Print a few datasets in detail, and many as an overview."""
    datasets = results.select(dataset)
    scanned = [row for row in datasets if row["status"] == "ok"]
    limit = None if everything else top
    _print_header(results)
    failed = [row for row in datasets if row["status"] != "ok"]
    errors = [(row["dataset"], wording.describe_error(row)) for row in failed]
    _section(f"Failed ({len(failed):,})", ["dataset", "error"], errors, limit)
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
    _print_table(["run", "status", "method", *counts, "seconds"], rows)


def _print_header(results: Results) -> None:
    record = results.record
    facts = [f"{name} {record[name]}" for name in ("method", "seed") if record[name] is not None]
    if record["seconds"] is not None:
        facts.append(f"{record['seconds']:,.1f} s")
    click.secho(plain(f"Run {results.run} in {results.store} ({', '.join(facts)})"), bold=True)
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
        found = [(wording.CHANGE_TITLES[kind], c.dataset, c.detail) for c in group]
        rows += found[:limit]
        if limit and len(found) > limit:
            rows.append(("", f"and {len(found) - limit:,} more", ""))
    _section(f"Since run {results.previous_run}", ["change", "dataset", "detail"], rows)


def _print_overview(results: Results, datasets: list[Dataset], top: int) -> None:
    ranked = sorted(datasets, key=lambda row: -(row["outlier_rate"] or 0))
    listed = ranked[:top]
    _section(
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
    _section(f"Warnings ({len(warnings):,})", ["dataset", "warning"], warnings, top)

    details = read_details(results.store, listed, ["column_roles"])
    roles = Counter(
        (role["column"], role["role"], role["reason"])
        for row in listed
        for role in details[row["result"]]["column_roles"]
        if role["role"] != "number"
    )
    _section(
        "Columns of the datasets listed, other than plain numbers",
        ["column", "role", "reason", "datasets"],
        [(*role, count) for role, count in roles.most_common()],
        top,
    )
    # Scores of different datasets are on different scales, so each gives its own best.
    flagged = _top_flagged(results, listed, 1)
    rows = [(name, *row) for name, found in flagged.items() for row in found]
    _section("The top row of each", ["dataset", "row", "id", "score", "why"], rows)
    store, name = (shlex.quote(text) for text in (str(results.store), listed[0]["dataset"]))
    click.echo("\n" + plain(f"More: bp-dask show {store} --dataset {name}"))


def _print_details(results: Results, datasets: list[Dataset], top: int, all_columns: bool) -> None:
    details = read_details(results.store, datasets, ["column_roles"])
    flagged = _top_flagged(results, datasets, top)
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
        _section("Columns", ["column", "role", "reason", "missing"], roles)
        rows = flagged.get(row["dataset"], [])
        title = f"Top rows ({len(rows):,} of {row['outliers']:,} flagged; rows count from 0)"
        _section(title, ["row", "id", "score", "why"], rows)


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
    results: Results, datasets: Sequence[Dataset], count: int
) -> dict[str, list[tuple[Any, ...]]]:
    rows = read_rows(results.store, "outliers", datasets, ["row", "id", "score", "reasons"])
    return {
        name: [
            (str(r["row"]), r["id"], f"{r['score']:.4g}", wording.describe_reasons(r["reasons"]))
            for r in table.to_pylist()
        ]
        for name, table in top_rows(rows, count).items()
    }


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


def _section(
    title: str, headings: list[str], rows: Sequence[Sequence[Any]], limit: int | None = None
) -> None:
    if not rows:
        return
    click.secho(f"\n{title}", bold=True)
    _print_table(headings, rows[:limit])
    if limit and len(rows) > limit:
        click.echo(f"  and {len(rows) - limit:,} more (see --top and --all)")


def _print_table(headings: list[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print the columns that have any value. Lines wrap on a terminal, never in a pipe."""
    used = [i for i in range(len(headings)) if any(row[i] is not None for row in rows)]
    table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
    for heading in (headings[i] for i in used):
        is_figure = heading in _RIGHT_ALIGNED
        justify: Any = "right" if is_figure else "left"
        table.add_column(heading, justify=justify, no_wrap=is_figure, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(row[i])) for i in used))
    console = Console()
    if not console.is_terminal:
        console.width = 4000
    with console.capture() as capture:
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
    return "" if value is None else clipped(plain(str(value)), 1000)
