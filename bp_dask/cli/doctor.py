"""`bp-dask doctor`."""

from typing import Any

import click

from bp_dask.cli.options import cluster_options
from bp_dask.cli.printing import plain
from bp_dask.engine.events import Compiling, Event, Notice
from bp_dask.wording import COMPILING

_COLOURS = {"ok": "green", "warning": "yellow", "error": "red"}


@click.command("doctor")
@click.argument("sources", metavar="[SOURCE]...", nargs=-1)
@click.option("--out", metavar="STORE", help="Check this store too.")
@cluster_options
@click.pass_context
def command(ctx: click.Context, sources: tuple[str, ...], out: str | None, **where: Any) -> None:
    """Check the installation, the cluster, the input and the store.

    Give it the sources, store and cluster of a scan. It exits with 1 if that scan could not run.
    """
    from bp_dask.engine.cluster.placement import Placement
    from bp_dask.engine.doctor import examine

    failed = False
    for level, text in examine(sources, out, Placement(**where), _say):
        click.echo(f"{click.style(f'{level:<8}', fg=_COLOURS[level])}{plain(text)}")
        failed |= level == "error"
    ctx.exit(int(failed))


def _say(event: Event) -> None:
    if isinstance(event, Notice | Compiling):
        click.echo(plain(event.text if isinstance(event, Notice) else COMPILING), err=True)
