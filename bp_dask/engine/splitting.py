"""When a fit is worth splitting, and when it is worth a warning. Nothing here has an effect."""

import math
from typing import NamedTuple

from bp_dask.estimators.settings import DetectorSettings, estimate_seconds, max_shares

HOURS_SECONDS = 3600.0
# Dask spends a few milliseconds on a task, and a share this long hides that.
_MIN_SHARE_SECONDS = 0.25
_MIN_SPLIT_SECONDS = 1.0
# A lost worker takes at most about this much of a splittable fit with it.
_MAX_TASK_SECONDS = 60.0
_TASKS_PER_THREAD = 8
# What every share repeats may cost this fraction of its time.
_REPEATED = 0.03
_USUAL_SAMPLE = 2000


class Room(NamedTuple):
    """The run that a fit is part of: its threads, all its work, and whether it has a timeout."""

    threads: int = 1
    seconds: float = 0.0
    timed: bool = False


def share_count(
    settings: DetectorSettings, rows: int, columns: int, read_seconds: float, room: Room
) -> int:
    """Into how many tasks to split a fit.

    A fit stays whole unless it could leave the other threads idle for much of the run. Then many
    short shares are best: they even out, and they occupy the workers that join later.
    """
    seconds = estimate_seconds(settings, rows, columns)
    even = room.seconds / (_TASKS_PER_THREAD * room.threads)
    if seconds <= min(max(even, _MIN_SPLIT_SECONDS), _MAX_TASK_SECONDS):
        return 1
    # Every share reads the table, and every share of a sampled method fits the sample.
    repeated = read_seconds
    if settings.sampled:
        sample = min(rows, settings.max_samples or _USUAL_SAMPLE)
        repeated += estimate_seconds(settings, sample, columns)
    cheap = seconds / max(repeated / _REPEATED, _MIN_SHARE_SECONDS)
    # A timeout holds for each share, so it bounds the whole only if they run side by side.
    rounds = 1 if room.timed else max(math.floor(cheap / room.threads), 1)
    # Reading is also repeated before the shares and after them.
    worthwhile = math.floor(seconds / max(2 * repeated, _MIN_SHARE_SECONDS))
    return max(min(rounds * room.threads, worthwhile, max_shares(settings)), 1)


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
