"""`bp-dask run`: run a job file."""

import datetime as dt
import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bp_dask.cli.options import json_option
from bp_dask.cli.printing import plain, print_summary
from bp_dask.wording import counted

if TYPE_CHECKING:
    from bp_dask.engine.api import Preview
    from bp_dask.nightly.runner import Outcome


@click.command("run")
@click.argument("job_file", metavar="JOB.toml", type=click.Path(path_type=Path, resolve_path=True))
@click.option("--dry-run", is_flag=True, help="List what would be scanned and what reused.")
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The day that {date} stands for.  [default: today]",
)
@json_option
def command(job_file: Path, dry_run: bool, date: dt.datetime | None, as_json: bool) -> None:
    """Run a job file: scan, report, split, prune and alert."""
    from bp_dask.cli.progress import progress
    from bp_dask.nightly.outcome import exit_code, to_json
    from bp_dask.nightly.runner import preview_job, run_job

    day = date.date() if date else None
    if dry_run:
        with progress() as on_event:
            previews = preview_job(job_file, day, on_event)
        _print_preview(previews, as_json)
        return
    with progress() as on_event:
        outcome = run_job(job_file, day, on_event)
    if as_json:
        ended = outcome.results, outcome.findings, outcome.error, outcome.notify_errors
        click.echo(to_json(*ended, overdue=outcome.overdue))
    else:
        _print_outcome(outcome)
    for problem in outcome.notify_errors:
        click.echo(plain(f"Warning: {problem}"), err=True)
    if outcome.error:
        raise outcome.error
    click.get_current_context().exit(exit_code(outcome.results, outcome.findings))


def _print_outcome(outcome: "Outcome") -> None:
    if outcome.results is not None:
        # The summary lists incidents and failed datasets itself, and an error is printed last.
        rest = [one for one in outcome.findings if one.rule not in ("incidents", "failed", "error")]
        print_summary(outcome.results, rest)
        if outcome.results.previous_run:
            _print_changes(outcome)
    elif not outcome.error:
        alerts = [f"Alert: {finding.message}" for finding in outcome.findings]
        click.echo("\n".join(map(plain, alerts)) or "No input; nothing was scanned.")
    if outcome.report:
        click.echo(plain(f"Report: {outcome.report}"))
    if outcome.split:
        click.echo(plain(outcome.split))
    if outcome.sent:
        click.echo(f"Sent {counted(outcome.sent, 'alert')}.")
    elif outcome.has_receivers and outcome.findings and not outcome.notify_errors:
        click.echo("Sent nothing: the receivers have had these alerts already.")


def _print_changes(outcome: "Outcome") -> None:
    from bp_dask.nightly.outcome import describe_changes

    click.echo("\nSince the run before:" + ("" if outcome.changes else " nothing changed."))
    for line in describe_changes(outcome.changes):
        click.echo(plain(f"  {line}"))


def _print_preview(previews: "list[Preview]", as_json: bool) -> None:
    actions = ["fail" if one.error else "reuse" if one.reused else "scan" for one in previews]
    rows = [
        {"dataset": one.dataset, "action": action, "error": one.error}
        for one, action in zip(previews, actions, strict=True)
    ]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    for row in rows:
        click.echo(plain(f"{row['action']:<6}{row['error'] or row['dataset']}"))
    counts = [f"{actions.count(action):,} to {action}" for action in ("scan", "reuse")]
    if "fail" in actions:
        counts.append(f"{actions.count('fail'):,} that cannot be read")
    click.echo(f"{', '.join(counts)}. Nothing was written or sent.")
