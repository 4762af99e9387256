"""`bp-dask demo`."""

import tempfile
from pathlib import Path

import click

from bp_dask.cli.printing import print_summary
from bp_dask.cli.progress import progress

_CAUSES = 6


@click.command("demo")
@click.option(
    "--out", default="bp-dask-demo", show_default=True, metavar="STORE", help="Where results go."
)
@click.pass_context
def command(ctx: click.Context, out: str) -> None:
    """Scan invoices with wrong cells, a feed with an incident, and a table with labels."""
    from bp_dask.cli.findings import print_by_dataset
    from bp_dask.engine.api import scan
    from bp_dask.engine.demo import LAST_DAY, OVERRIDES, demo_sources
    from bp_dask.nightly.outcome import exit_code
    from bp_dask.results.causes import find_causes

    with tempfile.TemporaryDirectory() as folder, progress() as on_event:
        sources = demo_sources(Path(folder))
        results = scan(
            sources, out, overrides=OVERRIDES, date=LAST_DAY, workers=0, on_event=on_event
        )
    [invoices] = find_causes(results.compare(), results.select("invoices.csv")).values()
    print_by_dataset(invoices.causes[:_CAUSES])
    click.echo()
    print_summary(results)
    ctx.exit(exit_code(results, []))
