"""`bp-dask study`: rerun the paper's experiments."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from bp_dask.cli.options import cluster_options
from bp_dask.cli.printing import plain
from bp_dask.cli.progress import progress
from bp_dask.errors import DatasetError
from bp_dask.estimators.settings import SCALES

if TYPE_CHECKING:
    from bp_dask.studies.output import StudyResults

_FAILURES_SHOWN = 10

_scale_option = click.option(
    "--scale",
    type=click.Choice(SCALES),
    default="none",
    show_default=True,
    help="How columns are scaled for bp, ebp and ocp.",
)


def _study_options(default_methods: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        options = [
            click.option(
                "--out",
                default="study-results",
                show_default=True,
                metavar="STORE",
                help="Folder or URL for the results. What it already holds is reused.",
            ),
            click.option(
                "--methods",
                metavar="NAME,...",
                multiple=True,
                callback=lambda _, __, given: ",".join(given).split(",") if given else None,
                help="Any of bp, ebp, ocp, rbp, iforest, ecod, lof, knn, deepsvdd, lunar, vae.  "
                f"[default: {default_methods}]",
            ),
            click.option("--seed", default=0, show_default=True, help="Seed of all random draws."),
            cluster_options,
        ]
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


@click.group("study")
def command() -> None:
    """Rerun the paper's experiments and set our figures beside its own."""


@command.command()
@click.option("--repetitions", default=1000, show_default=True, help="Tables for each setting.")
@_scale_option
@_study_options("all that are installed")
def simulation(**options: Any) -> None:
    """Compare the methods on the paper's synthetic data."""
    from bp_dask.studies.simulation import study_simulation

    _run(study_simulation, options)


@command.command()
@click.argument("sources", nargs=-1, required=True, metavar="FOLDER...")
@_scale_option
@_study_options("all that are installed")
def campos(**options: Any) -> None:
    """Compare the methods on the Campos collection, unpacked or in its archives."""
    from bp_dask.studies.campos import study_campos

    _run(study_campos, options)


@command.command()
@click.option("--repetitions", default=3, show_default=True, help="Tables timed for each shape.")
@_study_options("bp,ebp,ocp,rbp")
def figures(**options: Any) -> None:
    """Draw the peels, and time against rows and columns."""
    from bp_dask.studies.figures import study_figures

    _run(study_figures, options)


def _run(study: Callable[..., "StudyResults"], options: dict[str, Any]) -> None:
    with progress() as on_event:
        results = study(on_event=on_event, **options)
    click.echo(f"{results.overview}\n")
    for file in results.files:
        click.echo(f"Wrote {plain(file)}")
    if results.failures:
        for name, error in list(results.failures.items())[:_FAILURES_SHOWN]:
            click.echo(plain(f"Failed: {name}: {error.removeprefix(f'{name}: ')}"), err=True)
        raise DatasetError(
            f"the tables leave out what failed ({len(results.failures):,} in all); "
            "the same command tries those again"
        )
