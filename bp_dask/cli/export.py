"""`bp-dask export`: one table of a run as a single file."""

import click

from bp_dask.cli.printing import plain
from bp_dask.cli.show import dataset_option, run_option


@click.command("export")
@click.argument("store")
@click.argument("file")
@click.option(
    "--table",
    type=click.Choice(
        [
            "scores",
            "outliers",
            "new_outliers",
            "causes",
            "reasons",
            "columns",
            "datasets",
            "incidents",
        ]
    ),
    default="scores",
    show_default=True,
    help="What to write. outliers: the flagged rows, with their reasons and original cells.",
)
@click.option("--bom", is_flag=True, help="Start a CSV file with a byte order mark, for Excel.")
@dataset_option
@run_option
def command(
    store: str, file: str, table: str, bom: bool, dataset: str | None, run: str | None
) -> None:
    """Write the scores, or the flagged rows, to one .parquet or .csv FILE."""
    from bp_dask.results.describing import describe_unfinished
    from bp_dask.results.export import export
    from bp_dask.results.results import Results
    from bp_dask.urls import redact
    from bp_dask.wording import counted

    results = Results(store, run)
    if note := describe_unfinished(results.record):
        click.echo(f"Warning: {plain(note)}", err=True)
    rows = export(results, file, table, dataset, bom)
    click.echo(f"Wrote {counted(rows, 'row')} to {plain(redact(file))}")
    if (
        dataset is None
        and table not in ("datasets", "incidents")
        and (failed := results.record["failed"])
    ):
        click.echo(f"Warning: {counted(failed, 'dataset')} failed and gave no rows.", err=True)
