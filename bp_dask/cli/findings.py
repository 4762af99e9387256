"""Flagged rows in a terminal, in groups of one cause."""

from collections.abc import Sequence
from itertools import groupby

import click

from bp_dask.cli.printing import plain
from bp_dask.results.causes import Cause
from bp_dask.results.describing import describe_place, describe_reason
from bp_dask.wording import and_more, clipped


def print_causes(causes: Sequence[Cause], brief: bool = False) -> None:
    """Each with its examples; if `brief`, with their first reasons only."""
    for cause in causes:
        notes = [_some(cause.strong, cause.rows, "strong"), _some(cause.new, cause.rows, "new")]
        note = f" ({', '.join(filter(None, notes))})" if any(notes) else ""
        heading = click.style(plain(cause.heading), bold=True)
        click.echo(f"  {heading}{click.style(note, fg='red' if cause.strong else None)}")
        for row in cause.examples:
            marks = ["mild"] * (bool(cause.strong) and row["severity"] == "mild")
            marks += ["new"] * (row["new"] and cause.new < cause.rows)
            place = click.style(plain(", ".join([describe_place(row), *marks])), dim=True)
            reasons = "; ".join(map(describe_reason, row["reasons"][: 1 if brief else None]))
            click.echo(f"      {place}: {plain(clipped(reasons, 1000))}")
        if not brief and cause.rows > len(cause.examples):
            click.secho(and_more(cause.rows - len(cause.examples), "      "), dim=True)


def print_by_dataset(causes: Sequence[Cause]) -> None:
    """The causes of several datasets, in the order given."""
    for dataset, group in groupby(causes, lambda cause: cause.dataset):
        click.secho(plain(dataset), underline=True)
        print_causes(list(group), brief=True)


def _some(count: int, total: int, word: str) -> str:
    return "" if not count else word if count == total else f"{count:,} {word}"
