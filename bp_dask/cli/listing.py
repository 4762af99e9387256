"""Tables in a terminal."""

from collections.abc import Sequence
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bp_dask.cli.printing import plain
from bp_dask.wording import clipped

_RIGHT_ALIGNED = {"rows", "columns", "outliers", "rate", "AUC", "row", "score", "missing"}
_RIGHT_ALIGNED |= {"strong", "datasets", "failed", "reused", "seconds"}


def print_section(
    title: str, headings: list[str], rows: Sequence[Sequence[Any]], limit: int | None = None
) -> None:
    if not rows:
        return
    click.secho(f"\n{title}", bold=True)
    print_table(headings, rows[:limit])
    if limit and len(rows) > limit:
        click.echo(f"  and {len(rows) - limit:,} more (see --top and --all)")


def print_table(headings: list[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print the columns that have any value. A list is several texts in one cell.

    Lines wrap on a terminal, never in a pipe.
    """
    used = [i for i in range(len(headings)) if any(row[i] is not None for row in rows)]
    table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
    for heading in (headings[i] for i in used):
        is_figure = heading in _RIGHT_ALIGNED
        justify: Any = "right" if is_figure else "left"
        table.add_column(heading, justify=justify, no_wrap=is_figure, overflow="fold")
    console = Console()
    between = "\n" if console.is_terminal else "; "
    for row in rows:
        table.add_row(*(Text(_cell(row[i], between)) for i in used))
    if not console.is_terminal:
        console.width = 4000
    with console.capture() as capture:
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _cell(value: object, between: str) -> str:
    if isinstance(value, list):
        return between.join(_cell(item, between) for item in value)
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
    return "" if value is None else clipped(plain(str(value)), 1000)
