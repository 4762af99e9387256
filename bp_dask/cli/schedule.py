"""`bp-dask schedule`: print, install or remove a job's schedule."""

from importlib import import_module
from pathlib import Path

import click

from bp_dask.cli.printing import plain
from bp_dask.errors import UsageError


@click.command("schedule")
@click.argument("job_file", metavar="JOB.toml", type=click.Path(path_type=Path, resolve_path=True))
@click.option(
    "--format",
    "form",
    type=click.Choice(["cron", "systemd", "kubernetes"]),
    default="cron",
    show_default=True,
    help="A crontab line, a service and timer for your user, or a CronJob.",
)
@click.option("--install", is_flag=True, help="Install it, in place of any earlier one.")
@click.option("--remove", is_flag=True, help="Remove what --install installed.")
@click.option("--at", metavar="HH:MM", help="Time of day.  [default: the job's, or 04:30]")
@click.option("--timezone", metavar="ZONE", help="Such as Europe/Oslo. Cron uses the machine's.")
@click.option("--image", metavar="IMAGE", help="Kubernetes: a container image with bp-dask.")
@click.option("--claim", metavar="NAME", help="Kubernetes: the volume claim with the job file.")
def command(job_file: Path, form: str, install: bool, remove: bool, **flags: str | None) -> None:
    """Print or install a schedule that runs a job file every night."""
    if install and remove:
        raise UsageError("--install and --remove exclude one another; give only one.")
    scheduler = import_module(f"bp_dask.nightly.schedules.{form}")
    if remove:
        done = "Removed the" if scheduler.remove(job_file) else "There is no"
        click.echo(plain(f"{done} {form} schedule of {job_file}."))
        return

    from bp_dask.nightly.job_file import read_job
    from bp_dask.nightly.schedules.planning import (
        cautions,
        check_bare_environment,
        entry_of,
        skipped_nights,
    )

    job = read_job(job_file)
    entry = entry_of(job, job_file, flags)
    notes = skipped_nights(entry, form)
    # A pod has an environment of its own, which cannot be seen from here.
    if form != "kubernetes":
        notes += cautions(job, entry, form)
        try:
            check_bare_environment(job, job_file)
        except UsageError as error:
            if install:
                raise
            notes.append(str(error))
    if install:
        click.echo(plain(scheduler.install(entry)))
    else:
        click.echo(scheduler.render(entry), nl=False)
    for note in notes:
        click.echo(plain(f"Warning: {note}"), err=True)
