"""When a fit is worth splitting, and when it is worth a warning. These are pure functions."""

import math

from bp_dask.estimators.settings import DetectorSettings, max_shares

HOURS_SECONDS = 3600.0
# Every share reads the table again, so none is made shorter than this.
_MIN_SHARE_SECONDS = 0.5
# A lost worker takes at most about this much of a splittable fit with it.
_MAX_SHARE_SECONDS = 120.0
_SHARES_PER_THREAD = 4


def share_seconds(run_seconds: float, threads: int) -> float:
    """The longest task that cannot leave the other threads idle for much of a run."""
    even = run_seconds / (_SHARES_PER_THREAD * threads)
    return min(max(even, _MIN_SHARE_SECONDS), _MAX_SHARE_SECONDS)


def patience(settings: DetectorSettings, run_seconds: float, threads: int) -> float:
    """The longest fit that a worker begins without asking the submitter."""
    if max_shares(settings) > 1:
        return 2 * share_seconds(run_seconds, threads)
    return math.inf if settings.sampled else HOURS_SECONDS


def share_count(
    settings: DetectorSettings, seconds: float, run_seconds: float, threads: int, timed: bool
) -> int:
    """Into how many tasks to split a fit of `seconds`."""
    count = max(round(seconds / share_seconds(max(run_seconds, seconds), threads)), 1)
    # A timeout holds for each share, so it bounds the whole only if they run side by side.
    return min(count, max_shares(settings), threads if timed else count)


def hours_warning(
    name: str, settings: DetectorSettings, rows: int, columns: int, seconds: float
) -> str | None:
    """Name the alternative to an exact fit that would take hours."""
    if seconds < HOURS_SECONDS or settings.sampled:
        return None
    return (
        f"{name} has {rows:,} rows of {columns:,} columns: exact {settings.method} needs roughly "
        f"{seconds / 3600:,.1f} hours of one core. Going on; for a result in minutes, use "
        "--method rbp, or --method ebp --max-samples 5000."
    )
