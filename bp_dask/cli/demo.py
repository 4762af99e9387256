"""`bp-dask demo`."""

import click

from bp_dask.cli.printing import print_summary
from bp_dask.cli.progress import progress


@click.command("demo")
@click.option(
    "--out", default="bp-dask-demo", show_default=True, metavar="STORE", help="Where results go."
)
@click.pass_context
def command(ctx: click.Context, out: str) -> None:
    """Scan five real tables that ship inside scikit-learn."""
    from bp_dask.engine.api import scan
    from bp_dask.engine.demo import OVERRIDES, demo_tables
    from bp_dask.nightly.outcome import exit_code

    with progress() as on_event:
        results = scan(demo_tables(), out, overrides=OVERRIDES, workers=0, on_event=on_event)
    print_summary(results)
    ctx.exit(exit_code(results, []))
