"""Dask DataFrames and arrays as sources.

A collection is computed once, into Parquet parts, and is then a dataset like any other. Its token
would not do as a fingerprint: it stays the same when a file or database behind the graph changes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bp_dask.errors import BPDaskError, DatasetError, RunError
from bp_dask.failures import describe
from bp_dask.sources.files import Files
from bp_dask.sources.source import Source

if TYPE_CHECKING:
    from bp_dask.engine.tasks.runner import Runner
    from bp_dask.store.scratch import Scratch

_ROW_GROUP_BYTES = 2**24
# A larger index is not brought to the submitter, whose memory the frame may far exceed.
_INDEX_BYTES = 2**30


@dataclass(frozen=True)
class Collection(Files):
    """A Dask collection, of format "dask" until it has been written as Parquet."""

    value: Any = field(default=None, repr=False, compare=False)

    @property
    def location(self) -> str:
        """Nothing: its files are temporary."""
        return ""


def split_collections(sources: Any) -> tuple[Any | None, list[Source]]:
    """Return the other sources, or None if there are none, and a source for each collection."""
    rest: Any
    if isinstance(sources, Mapping):
        named = {str(name): each for name, each in sources.items() if _is_collection(each)}
        rest = {name: each for name, each in sources.items() if not _is_collection(each)}
    else:
        given = sources if isinstance(sources, list | tuple) else [sources]
        values = [each for each in given if _is_collection(each)]
        named = {"dask" + (f"-{i + 1}" if i else ""): each for i, each in enumerate(values)}
        rest = [each for each in given if not _is_collection(each)]
    if not named:
        return sources, []
    return rest or None, [Collection(name, "", "dask", value=each) for name, each in named.items()]


def store_collection(source: Source, runner: "Runner", scratch: "Scratch", sign: str) -> Source:
    """Compute a collection into temporary files. If its graph raises, it has a `problem`.

    Workers write them if they see the file at the URL `sign`.
    """
    assert isinstance(source, Collection)
    stored = replace(source, format="parquet", value=None)
    try:
        sizes, indexes = _write(source.value, scratch, runner, sign)
    except RunError:
        raise
    except Exception as error:  # The graph is the user's code.
        kind = "" if isinstance(error, BPDaskError) else f"{type(error).__name__}: "
        problem = kind + describe(error)
        return replace(stored, stamp="memory", problem=f"cannot be computed ({problem})")
    parts = tuple(scratch.url(_part_name(number)) for number in range(len(sizes)))
    index = None if any(each is None for each in indexes) else indexes[0].append(indexes[1:])
    return replace(stored, url=scratch.url(), parts=parts, size=sum(sizes), index=index)


def _is_collection(value: Any) -> bool:
    return hasattr(type(value), "to_delayed") and hasattr(type(value), "ndim")


def _write(
    value: Any, scratch: "Scratch", runner: "Runner", sign: str
) -> tuple[list[int], list[Any]]:
    """Return each part's size and its index. A second computation might order the rows anew."""
    import dask
    from distributed import futures_of

    from bp_dask.engine.cluster.checks import sees_store
    from bp_dask.engine.cluster.graphs import watched

    client = next((future.client for future in futures_of(value)), None)
    if client is None and (runner.placement.remote or runner.placement.workers):
        client = runner.client
    # Without a cluster of ours, the collection is computed where its owner would compute it.
    scheduler = watched(client) if client else None
    shared = client is None or sees_store(client, sign)
    write = dask.delayed(_write_part, name="bp-collect", pure=False)
    blocks = _blocks(value)
    calls = [
        write(block, scratch if shared else None, number, _INDEX_BYTES // len(blocks))
        for number, block in enumerate(blocks)
    ]
    sizes: list[int] = []
    indexes = []
    # Parts that come back to be written here must come a few at a time.
    step = len(calls) if shared else 2 * runner.threads
    for start in range(0, len(calls), step):
        for part, index in dask.compute(*calls[start : start + step], scheduler=scheduler):
            if isinstance(part, bytes):
                scratch.put(_part_name(len(sizes)), part)
            sizes.append(len(part) if isinstance(part, bytes) else part)
            indexes.append(index)
    return sizes, indexes


def _blocks(value: Any) -> list[Any]:
    if not hasattr(value, "chunks"):
        return value.to_delayed()
    if value.ndim not in (1, 2):
        raise DatasetError(f"it has {value.ndim} dimensions; reshape it to rows and columns")
    if value.ndim == 2 and value.numblocks[1] > 1:
        value = value.rechunk({1: -1} if math.isnan(value.shape[0]) else {0: "auto", 1: -1})
    return list(value.to_delayed().ravel())


def _write_part(
    block: Any, scratch: "Scratch | None", number: int, index_bytes: int
) -> tuple[int | bytes, Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from bp_dask.sources.memory import as_arrow, index_of

    if (index := index_of(block)) is not None and index.nbytes > index_bytes:
        index = None
    table = as_arrow(block).replace_schema_metadata()
    rows = max(table.num_rows * _ROW_GROUP_BYTES // max(table.nbytes, 1), 1)
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=rows, use_dictionary=False, write_statistics=False)
    data = sink.getvalue()
    if scratch is None:
        return data.to_pybytes(), index
    scratch.put(_part_name(number), memoryview(data))
    return data.size, index


def _part_name(number: int) -> str:
    return f"partition-{number}"
