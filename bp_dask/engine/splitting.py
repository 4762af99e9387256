"""When a fit is worth splitting, and when it is worth a warning. These are pure functions."""

import math

from bp_dask.estimators.settings import DetectorSettings, estimate_seconds, max_shares

HOURS_SECONDS = 3600.0
# Dask spends a few milliseconds on a task, and a share this long hides that.
_MIN_SHARE_SECONDS = 0.25
# Every share reads the table again, which may cost this fraction of its time.
_READING_SHARE = 0.03
# A lost worker takes at most about this much of a splittable fit with it.
_MAX_TASK_SECONDS = 60.0
_MIN_SPLIT_SECONDS = 1.0
_TASKS_PER_THREAD = 8


def patience(settings: DetectorSettings, run_seconds: float, threads: int) -> float:
    """The longest fit that a worker begins without asking the submitter.

    A longer one could leave the other threads idle for much of the run, and is split.
    """
    if max_shares(settings) == 1:
        return math.inf if settings.sampled else HOURS_SECONDS
    even = run_seconds / (_TASKS_PER_THREAD * threads)
    return min(max(even, _MIN_SPLIT_SECONDS), _MAX_TASK_SECONDS)


def share_count(
    settings: DetectorSettings, seconds: float, read_seconds: float, threads: int, timed: bool
) -> int:
    """Into how many tasks to split a fit of `seconds`.

    Many short shares even out, and also occupy the workers that join later.
    """
    if timed:
        # A timeout holds for each share, so it bounds the whole only if they run side by side.
        return min(threads, max_shares(settings))
    cheap = int(seconds / max(_MIN_SHARE_SECONDS, read_seconds / _READING_SHARE))
    worthwhile = int(seconds / max(_MIN_SHARE_SECONDS, read_seconds))
    rounds = max(cheap // threads, 1)
    return max(min(rounds * threads, worthwhile, max_shares(settings)), 1)


def hours_warning(name: str, settings: DetectorSettings, rows: int, columns: int) -> str | None:
    """Name the alternative to an exact fit that would take hours."""
    seconds = estimate_seconds(settings, rows, columns)
    if seconds < HOURS_SECONDS or settings.sampled:
        return None
    return (
        f"{name} has {rows:,} rows of {columns:,} columns: exact {settings.method} needs roughly "
        f"{seconds / 3600:,.1f} hours of one core. Going on; for a result in minutes, use "
        "--method rbp, or --method ebp --max-samples 5000."
    )
