"""`bp-dask split`."""

import json
from typing import Any

import click

from bp_dask.cli.options import cluster_options, json_option
from bp_dask.cli.printing import plain
from bp_dask.cli.progress import progress
from bp_dask.cli.show import run_option


@click.command("split")
@click.argument("store")
@click.argument("sources", metavar="[SOURCE]...", nargs=-1)
@click.option("--out", required=True, metavar="FOLDER", help="Folder or URL for the two halves.")
@click.option("--strong-only", is_flag=True, help="Keep the mild outliers.")
@run_option
@cluster_options
@json_option
def command(
    store: str, sources: tuple[str, ...], out: str, run: str | None, as_json: bool, **options: Any
) -> None:
    """Write each source's rows to FOLDER/kept and FOLDER/flagged.

    Flagged rows get their severity and reasons, and accepted rows are kept. A source that has
    changed since the scan is refused. Name a SOURCE only if it has moved, or if its URL has a
    password or a query.

    \b
    Example:
      bp-dask split results --out clean --strong-only
    """
    from bp_dask.engine.split import describe_split, split
    from bp_dask.results.results import Results

    results = Results(store, run)
    with progress() as on_event:
        done = split(results, out, sources=list(sources) or None, on_event=on_event, **options)
    if as_json:
        click.echo(json.dumps(json.loads(done.to_json(orient="records")), indent=2))
    else:
        click.echo(plain(describe_split(done, out)))
    click.get_current_context().exit(3 if done["error"].notna().any() else 0)
