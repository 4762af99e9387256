"""`bp-dask report`: a run as one HTML page."""

import click

from bp_dask.cli.printing import plain
from bp_dask.cli.show import run_option


@click.command("report")
@click.argument("store")
@click.option("--out", metavar="FILE", help="Where to write it.  [default: STORE/report.html]")
@run_option
def command(store: str, out: str | None, run: str | None) -> None:
    """Write a self-contained HTML report that works offline."""
    from bp_dask.report.html import write_report
    from bp_dask.results.results import Results
    from bp_dask.urls import redact

    out = out or f"{store.rstrip('/')}/report.html"
    write_report(Results(store, run), out)
    click.echo(f"Wrote {plain(redact(out))}")
