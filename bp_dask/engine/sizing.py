"""How a dataset is divided: into partitions by its memory, or into shares by its fit's time."""

import math
from typing import NamedTuple

from bp_dask.engine.cluster.placement import dask_setting
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds, max_shares
from bp_dask.sources.source import Extent, Source

# A scan in memory holds this many bytes for each cell and each row, beside the table as read.
_CELL_BYTES = 32
_ROW_BYTES = 100
_PARTITIONS_IN_MEMORY = 48
_LARGEST_PARTITION = 2**26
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
# Partitions read a table three times, and may have to wait for a local cluster to start.
_MIN_PARTITIONED_SECONDS = 4.0
_READ_CELL_SECONDS = 2e-8


def needs_partitions(
    source: Source, detector: DetectorSettings, has_model: bool, memory: int
) -> bool:
    """Whether a dataset is too large to be scanned whole by a task that has `memory` bytes."""
    memory = task_memory(memory)
    if source.problem or 2 * source.most_bytes < memory:
        return False
    # An exact method has no other way, so it gets the benefit of the doubt.
    return (needed_bytes(source) or 0) > (memory / 2 if detector.sampled or has_model else memory)


def needed_bytes(source: Source) -> int | None:
    """Guess the memory that a scan of the whole table takes; None if it cannot go by partitions."""
    found = _extent(source)
    return found and found.nbytes + _CELL_BYTES * found.cells + _ROW_BYTES * found.rows


def partition_bytes(memory: int) -> int:
    """The size of a partition, whose working copies must fit many times over."""
    return max(min(task_memory(memory) // _PARTITIONS_IN_MEMORY, _LARGEST_PARTITION), 2**12)


def task_memory(memory: int) -> int:
    """Return `memory`, unless Dask's configuration names another figure."""
    if (setting := dask_setting("bp.task-memory")) is None:
        return memory
    from dask.utils import parse_bytes

    try:
        if (memory := parse_bytes(setting)) > 0:
            return memory
    except (ValueError, TypeError, AttributeError, OverflowError):
        pass
    raise UsageError(f"DASK_BP__TASK_MEMORY must be a size such as 2GB, not {setting!r}")


def too_large(source: Source, detector: DetectorSettings, memory: int) -> DatasetError:
    """Return the error for an exact method on a table that does not fit."""
    from dask.utils import format_bytes

    need = needed_bytes(source) or 0
    return DatasetError(
        f"exact {detector.method} needs the whole table in one worker's memory: about "
        f"{format_bytes(need)}, and a task has {format_bytes(task_memory(memory))}. Use --method "
        "rbp, or --method ebp --max-samples 5000: these go by partitions, at any size"
    )


class Room(NamedTuple):
    """The run that a fit is part of: its threads, all its work, and whether it has a timeout."""

    threads: int = 1
    seconds: float = 0.0
    timed: bool = False


def repays_partitions(source: Source, settings: DetectorSettings, guess: float, room: Room) -> bool:
    """Whether a table that would fit is better scanned by all workers than by one.

    That is so for rbp, whose fit has no shares, if the others would else wait long for this one.
    `guess` is the table's part in the run's seconds.
    """
    dominant = room.threads > 1 and 2 * guess * room.threads > room.seconds
    if settings.method != "rbp" or source.travels or not dominant:
        return False
    if guess < _MIN_PARTITIONED_SECONDS or not (found := _extent(source)) or not found.rows:
        return False
    scoring = estimate_seconds(settings, found.rows, found.cells // found.rows)
    return scoring + _READ_CELL_SECONDS * found.cells >= _MIN_PARTITIONED_SECONDS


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


def _extent(source: Source) -> Extent | None:
    try:
        return source.extent()
    except DatasetError:  # The ordinary reader will say what is wrong.
        return None
