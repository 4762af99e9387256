"""`bp-dask show`: a run in the terminal."""

import click

run_option = click.option(
    "--run", metavar="RUN", help="A run's name, or -2 for the one before.  [default: the latest]"
)
dataset_option = click.option(
    "--dataset", metavar="NAME", help="Only this dataset: its name, or the end of its path."
)


@click.command("show")
@click.argument("store")
@dataset_option
@run_option
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=10,
    show_default=True,
    metavar="N",
    help="How many entries each list has.",
)
@click.option("--all", "everything", is_flag=True, help="Show every dataset in detail.")
@click.option("--runs", is_flag=True, help="List the store's runs instead.")
def command(
    store: str, dataset: str | None, run: str | None, top: int, everything: bool, runs: bool
) -> None:
    """Print what a scan found: incidents, failures, changes, and flagged rows by cause."""
    from bp_dask.cli import overview
    from bp_dask.results.results import Results

    results = Results(store, run)
    if runs:
        overview.print_runs(results)
    else:
        overview.print_run(results, dataset, top, everything)
