"""One night's work: scan, apply the rules, write the report, prune, and notify."""

import datetime as dt
import logging
import os
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from bp_dask.engine.api import Preview, preview, scan
from bp_dask.engine.events import Listener, log_event
from bp_dask.engine.planning import NoInputError
from bp_dask.engine.settings import matches
from bp_dask.errors import BPDaskError, RunError
from bp_dask.nightly import alerts
from bp_dask.nightly.job import Job
from bp_dask.nightly.job_file import fill_job, read_env_file, read_job, salvage_receivers
from bp_dask.nightly.notify import notify
from bp_dask.nightly.state import locked
from bp_dask.store.results import Results
from bp_dask.store.retention import prune
from bp_dask.tables.urls import absolute_url, redact

logger = logging.getLogger(__name__)


@dataclass
class Outcome:
    """What a run left behind. It has both results and an error if, say, the report failed."""

    results: Results | None = None
    findings: list[alerts.Finding] = field(default_factory=list)
    error: BPDaskError | None = None
    report: str | None = None
    notify_errors: list[str] = field(default_factory=list)


def run_job(path: Path, date: dt.date | None = None, on_event: Listener = log_event) -> Outcome:
    """Run the job file at `path`. Whatever goes wrong is sent as an alert and returned."""
    outcome, job = Outcome(), None
    with ExitStack() as stack:
        try:
            job = _load(path, date)
            _lock(path, stack)
            _run(job, path, outcome, on_event)
        except BPDaskError as error:
            outcome.error = error
        # Nobody watches a nightly run, so even a fault of ours must reach the receivers.
        except Exception as error:
            logger.debug("The run of %s stopped", path, exc_info=True)
            outcome.error = RunError(redact(f"Unexpected {type(error).__name__}: {error}"))
        if outcome.error:
            outcome.findings.insert(0, alerts.run_error(outcome.error))
        outcome.notify_errors = notify(
            path,
            job.alerts.notify if job else salvage_receivers(path, os.environ),
            outcome.findings,
            _footer(path, outcome),
            scanned=outcome.results is not None,
        )
    return outcome


def preview_job(path: Path, date: dt.date | None = None) -> list[Preview]:
    """What a run would scan and what it would reuse. Nothing is written or sent."""
    return preview(**_arguments(_load(path, date), path))


def _load(path: Path, date: dt.date | None) -> Job:
    job = read_job(path)
    # Into the environment, where S3's and Dask's libraries and local workers look.
    for name, value in read_env_file(path, job.env_file).items():
        os.environ.setdefault(name, value)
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


def _run(job: Job, path: Path, outcome: Outcome, on_event: Listener) -> None:
    placement = job.model_dump(include={"timeout", "workers", "scheduler", "scheduler_file"})
    try:
        results = outcome.results = scan(**_arguments(job, path), **placement, on_event=on_event)
    except NoInputError as error:
        if job.alerts.no_input:
            outcome.findings.append(alerts.no_input(error))
        return
    if job.alerts.failed:
        outcome.findings += alerts.check_failed(results)
    outcome.findings += alerts.check_outlier_rate(results, partial(_rate_limit, job))
    if job.alerts.new_outliers:
        outcome.findings += alerts.check_new_outliers(results)
    if job.report:
        from bp_dask.report.html import write_report

        report = absolute_url(job.report, path.parent)
        write_report(results, report)
        outcome.report = redact(report)
    prune(absolute_url(job.out, path.parent), job.retention.keep_runs, job.retention.keep_days)


def _rate_limit(job: Job, dataset: str) -> float | None:
    limit = job.alerts.max_outlier_rate
    for pattern, override in job.overrides.items():
        if override.max_outlier_rate is not None and matches(pattern, dataset):
            limit = override.max_outlier_rate
    return limit


def _footer(path: Path, outcome: Outcome) -> str:
    lines = [f"Job: {path}"]
    if outcome.results is not None:
        lines.append(f"Results: {outcome.results.store}, run {outcome.results.run}")
    if outcome.report:
        lines.append(f"Report: {outcome.report}")
    return "\n".join(lines)
