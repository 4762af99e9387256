"""`bp-dask scan`."""

from typing import Any

import click

from bp_dask.cli.options import cluster_options, detector_options, json_option, reading_options
from bp_dask.cli.printing import print_summary
from bp_dask.cli.progress import progress
from bp_dask.errors import BPDaskError, UsageError


@click.command("scan")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="STORE", help="Folder or URL for the results.")
@detector_options
@click.option(
    "--reference", metavar="SOURCE", help="Score against this known-good data or saved model."
)
@reading_options
@click.option(
    "--series",
    metavar="NAME",
    help="Take the datasets as deliveries of this one feed.  [default: by their names]",
)
@cluster_options
@click.option("--timeout", type=float, metavar="SECONDS", help="Fail a dataset that takes longer.")
@click.option(
    "--max-outlier-rate",
    type=float,
    metavar="FRACTION",
    help="Exit with 4 if a dataset has a higher share of outliers.",
)
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    sources: tuple[str, ...],
    max_outlier_rate: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the outlier rows in files, folders, globs or URLs.

    Unchanged files are reused, so the same command also resumes an interrupted scan.

    \b
    Example:
      bp-dask scan 'exports/**/*.csv' --out results --id order_id
    """
    from bp_dask.engine.api import scan
    from bp_dask.nightly.alerts import check_outlier_rate
    from bp_dask.nightly.outcome import exit_code, to_json

    try:
        if max_outlier_rate is not None and not 0 <= max_outlier_rate <= 1:
            raise UsageError(
                f"--max-outlier-rate must be a fraction from 0 to 1, not {max_outlier_rate:g}"
            )
        with progress() as on_event:
            results = scan(list(sources), on_event=on_event, **options)
    except BPDaskError as error:
        if as_json:
            click.echo(to_json(None, [], error))
        raise
    findings = check_outlier_rate(results, max_outlier_rate)
    if as_json:
        click.echo(to_json(results, findings))
    else:
        print_summary(results, findings)
    ctx.exit(exit_code(results, findings))
