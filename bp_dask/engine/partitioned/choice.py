"""Which tables go by partitions, and how large a partition is. It all follows from memory."""

from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.tables.sources import Source

# A scan in memory holds this many bytes for each cell and each row, beside the table as read.
_CELL_BYTES = 32
_ROW_BYTES = 100
# A file is not opened unless it would be too large after growing by these factors.
_TEXT_GROWTH = 40
_PACKED_GROWTH = 400
_FORMATS = ("text", "parquet", "feather", "")
_PARTITIONS_IN_MEMORY = 48
_LARGEST_PARTITION = 2**26


def needs_partitions(
    source: Source, detector: DetectorSettings, has_model: bool, memory: int
) -> bool:
    """Whether a dataset is too large to be scanned whole by a task that has `memory` bytes."""
    if source.problem or source.format not in _FORMATS:
        return False
    memory = task_memory(memory)
    plain = source.format == "text" and not source.compression
    if 2 * source.size * (_TEXT_GROWTH if plain else _PACKED_GROWTH) < memory:
        return False
    # An exact method has no other way, so it gets the benefit of the doubt.
    return (needed_bytes(source) or 0) > (memory / 2 if detector.sampled or has_model else memory)


def needed_bytes(source: Source) -> int | None:
    """Guess the memory that a scan of the whole table takes; None if it cannot go by partitions."""
    from bp_dask.tables.partitions.extent import extent

    try:
        found = extent(source)
    except DatasetError:  # The ordinary reader will say what is wrong.
        return None
    return found and found.nbytes + _CELL_BYTES * found.cells + _ROW_BYTES * found.rows


def partition_bytes(memory: int) -> int:
    """The size of a partition, whose working copies must fit many times over."""
    return max(min(task_memory(memory) // _PARTITIONS_IN_MEMORY, _LARGEST_PARTITION), 2**12)


def task_memory(memory: int) -> int:
    """Return `memory`, unless Dask's configuration names another figure."""
    import dask.config
    from dask.utils import parse_bytes

    setting = dask.config.get("bp.task-memory", None)
    try:
        if setting is None or (memory := parse_bytes(setting)) > 0:
            return memory
    except (ValueError, TypeError, AttributeError, OverflowError):
        pass
    raise UsageError(f"DASK_BP__TASK_MEMORY must be a size such as 2GB, not {setting!r}")


def too_large(sources: list[Source], detector: DetectorSettings, memory: int) -> DatasetError:
    """Return the error for an exact method on a table that does not fit."""
    from dask.utils import format_bytes

    need = sum(needed_bytes(source) or 0 for source in sources)
    return DatasetError(
        f"exact {detector.method} needs the whole table in one worker's memory: about "
        f"{format_bytes(need)}, and a task has {format_bytes(task_memory(memory))}. Use --method "
        "rbp, or --method ebp --max-samples 5000: these go by partitions, at any size"
    )
