"""`bp-dask export`: one table of a run as a single file."""

import click

from bp_dask.cli.printing import plain
from bp_dask.cli.show import dataset_option, run_option


@click.command("export")
@click.argument("store")
@click.argument("file")
@click.option(
    "--table",
    type=click.Choice(["scores", "outliers", "new_outliers", "reasons", "columns", "datasets"]),
    default="scores",
    show_default=True,
    help="What to write. outliers: the flagged rows, with their reasons and original cells.",
)
@dataset_option
@run_option
def command(store: str, file: str, table: str, dataset: str | None, run: str | None) -> None:
    """Write the scores, or the flagged rows, to one .parquet or .csv FILE."""
    from bp_dask.store.export import export
    from bp_dask.store.results import Results
    from bp_dask.store.wording import counted, describe_unfinished
    from bp_dask.tables.urls import redact

    results = Results(store, run)
    if note := describe_unfinished(results.record):
        click.echo(f"Warning: {plain(note)}", err=True)
    rows = export(results, file, table, dataset)
    click.echo(f"Wrote {counted(rows, 'row')} to {plain(redact(file))}")
    if dataset is None and table != "datasets" and (failed := results.record["failed"]):
        click.echo(f"Warning: {counted(failed, 'dataset')} failed and gave no rows.", err=True)
