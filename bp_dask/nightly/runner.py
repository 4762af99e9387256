"""One night's work: scan, apply the rules, write the report, split, prune, and notify."""

import datetime as dt
import logging
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

from bp_dask.engine.api import Preview, preview, scan
from bp_dask.engine.datasets import NoInputError
from bp_dask.engine.events import Listener, Notice, log_event
from bp_dask.engine.settings import matches
from bp_dask.engine.split import describe_split, split
from bp_dask.errors import BPDaskError, DatasetError, RunError
from bp_dask.history.changes import Change
from bp_dask.history.incidents import History
from bp_dask.nightly import alerts
from bp_dask.nightly.env_file import export, read_env_file
from bp_dask.nightly.job import Job, Split
from bp_dask.nightly.job_file import fill_job, read_job
from bp_dask.nightly.notify import call_heartbeat, held, hold, notify
from bp_dask.nightly.outcome import describe_changes
from bp_dask.nightly.salvage import salvage_receivers
from bp_dask.nightly.state import locked
from bp_dask.nightly.watchdog import Terminated, overdue, watched
from bp_dask.results.results import Results
from bp_dask.store.retention import prune
from bp_dask.store.store import Store
from bp_dask.urls import absolute_url, redact

logger = logging.getLogger(__name__)

# These send nothing by themselves, but often explain the alerts that they come with.
_CHANGES_WITHOUT_A_RULE = ("rate_jump", "columns_changed", "gone")
_TERMINATED = "it was told to end (SIGTERM). The next run resumes where this one stopped."


@dataclass
class Outcome:
    """What a run left behind. It has both results and an error if, say, the report failed."""

    results: Results | None = None
    changes: list[Change] = field(default_factory=list)
    findings: list[alerts.Finding] = field(default_factory=list)
    # The incidents of a night without any input, for which there are no results.
    overdue: list[dict[str, Any]] = field(default_factory=list)
    error: BPDaskError | None = None
    report: str | None = None
    split: str | None = None  # What was written, in words.
    has_receivers: bool = False
    sent: int = 0
    notify_errors: list[str] = field(default_factory=list)


def run_job(path: Path, date: dt.date | None = None, on_event: Listener = log_event) -> Outcome:
    """Run the job file at `path`. Whatever goes wrong is sent as an alert and returned."""
    outcome, job, started = Outcome(), None, time.monotonic()
    terminated = None
    with ExitStack() as stack:
        try:
            job = _load(path, date)
            _lock(path, stack)
            stack.enter_context(watched(path, job.alerts.notify, job.seconds_allowed))
            _run(job, path, date, outcome, on_event)
        except Terminated as signal:
            if job and time.monotonic() - started >= job.seconds_allowed:
                outcome.error = overdue(job.seconds_allowed)
            else:
                terminated, outcome.error = signal, RunError(_TERMINATED)
        except BPDaskError as error:
            outcome.error = error
        # Nobody watches a nightly run, so even a fault of ours must reach the receivers.
        except Exception as error:
            logger.debug("The run of %s stopped", path, exc_info=True)
            outcome.error = RunError(redact(f"Unexpected {type(error).__name__}: {error}"))
        if outcome.error:
            outcome.findings.insert(0, alerts.run_error(outcome.error))
        receivers = job.alerts.notify if job else salvage_receivers(path)
        outcome.has_receivers = bool(receivers)
        outcome.sent, outcome.notify_errors = notify(
            path,
            receivers,
            outcome.findings,
            _footer(path, outcome),
            scanned=outcome.results is not None,
        )
        # A switch that hears nothing speaks up, which is wanted when we cannot.
        all_is_told = not (outcome.error or outcome.notify_errors)
        if job and job.alerts.heartbeat and all_is_told:
            outcome.notify_errors += filter(None, [call_heartbeat(job.alerts.heartbeat)])
    if terminated:
        raise terminated
    return outcome


def preview_job(
    path: Path, date: dt.date | None = None, on_event: Listener = log_event
) -> list[Preview]:
    """What a run would scan and what it would reuse. Nothing is written or sent."""
    job = _load(path, date)
    previews = preview(**_arguments(job, path), on_event=on_event)
    for pattern in job.overrides:
        if not any(matches(pattern, one.dataset, one.source or "") for one in previews):
            on_event(Notice(f'overrides."{pattern}" matches no dataset.'))
    return previews


def _load(path: Path, date: dt.date | None) -> Job:
    job = read_job(path)
    export(read_env_file(path, job.env_file))
    return fill_job(job, path, os.environ, date)


def _lock(path: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(locked(path, "run", wait=0))
    except TimeoutError:
        raise RunError(
            f"An earlier run of {path} is still going. Wait for it to end, or stop it."
        ) from None


def _arguments(job: Job, path: Path) -> dict[str, Any]:
    return {
        "sources": job.sources,
        "out": job.out,
        "reference": job.reference,
        "overrides": job.overridden_options,
        "base": path.parent,
        **job.options,
    }


def _run(job: Job, path: Path, date: dt.date | None, outcome: Outcome, on_event: Listener) -> None:
    placement = job.model_dump(include={"timeout", "workers", "scheduler", "scheduler_file"})
    try:
        results = outcome.results = scan(
            **_arguments(job, path), **placement, date=date, on_event=on_event
        )
    except NoInputError as error:
        _without_input(job, path, date, outcome, error)
        return
    # Now, because pruning may remove the run that this one is compared with.
    outcome.changes = results.compare().changes
    if job.alerts.incidents:
        outcome.findings += alerts.check_incidents(
            results.all_incidents, not job.alerts.failed, held(path)
        )
    if job.alerts.failed:
        outcome.findings += alerts.check_failed(results)
    outcome.findings += alerts.check_outlier_rate(results, partial(_rate_limit, job))
    if job.alerts.new_outliers:
        outcome.findings += alerts.check_new_outliers(results)
    if job.alerts.notify and outcome.findings:
        hold(path, outcome.findings)
    try:
        if job.report:
            outcome.report = _write_report(results, absolute_url(job.report, path.parent))
        if job.split:
            _split(job, job.split, path, outcome, on_event)
    finally:
        # Also when the report failed, since that may have been for lack of space.
        prune(results.store.url, job.retention.keep_runs, job.retention.keep_days)


def _split(job: Job, wanted: Split, path: Path, outcome: Outcome, on_event: Listener) -> None:
    """The job's own sources are given, since they have the passwords and the queries."""
    assert outcome.results is not None
    scanned = {each["dataset"] for each in outcome.results.select() if not each["error"]}
    if not scanned:
        return
    how = job.model_dump(include={"sources", "workers", "scheduler", "scheduler_file"})
    try:
        done = split(outcome.results, **dict(wanted), **how, base=path.parent, on_event=on_event)
    except DatasetError as error:
        errors = {None: str(error)}
    else:
        outcome.split = describe_split(done, absolute_url(wanted.out, path.parent))
        failed = done[done["error"].notna() & done["dataset"].isin(scanned)]
        errors = dict(zip(failed["dataset"], "Not split: " + failed["error"], strict=True))
    outcome.findings += starmap(alerts.not_split, errors.items())


def _without_input(
    job: Job, path: Path, date: dt.date | None, outcome: Outcome, error: NoInputError
) -> None:
    """Once the series' rhythm is known, it says whether anything was due, unless the job does."""
    is_alert, store = job.alerts.no_input, Store(absolute_url(job.out, path.parent))
    if job.alerts.incidents and store.exists():
        history = History(store, date)
        outcome.overdue = history.overdue()
        outcome.findings += alerts.check_incidents(outcome.overdue, failures=False, held=held(path))
        is_alert &= "no_input" in job.alerts.model_fields_set or not history.knows_a_rhythm
    if is_alert:
        outcome.findings.append(alerts.no_input(error))


def _write_report(results: Results, url: str) -> str:
    from bp_dask.report.html import write_report

    write_report(results, url)
    return redact(url)


def _rate_limit(job: Job, dataset: str, source: str) -> float | None:
    limit = job.alerts.max_outlier_rate
    for pattern, override in job.overrides.items():
        if override.max_outlier_rate is not None and matches(pattern, dataset, source):
            limit = override.max_outlier_rate
    return limit


def _footer(path: Path, outcome: Outcome) -> str:
    context = [one for one in outcome.changes if one.change in _CHANGES_WITHOUT_A_RULE]
    lines = [*describe_changes(context), f"Job: {path}"]
    if outcome.results is not None:
        lines.append(f"Results: {outcome.results.store}, run {outcome.results.run}")
    if outcome.report:
        lines.append(f"Report: {outcome.report}")
    return "\n".join(map(alerts.one_line, lines))
