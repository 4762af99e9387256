"""What a store already holds, read cheaply, so that a run can reuse it."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.store import schemas
from bp_dask.store.records import ResultInfo
from bp_dask.store.store import INDEX, ROW_TABLES, DamagedFileError, Store, part_stem

_STAMP_RUNS = 5


def finished_results(store: Store) -> dict[str, ResultInfo]:
    """Every whole result, by its key. This writes nothing and needs no lock."""
    infos = [ResultInfo(**row) for row in _index(store)[0].drop(["outlier_rate"]).to_pylist()]
    whole = whole_batches(store, {info.batch: info.parts for info in infos if info.parts})
    return {info.result: info for info in infos if not info.parts or info.batch in whole}


def whole_batches(store: Store, parts: Mapping[str, int]) -> set[str]:
    """Of these batches, each given with its number of parts, those that have all their files."""
    files = set.intersection(*(set(store.stems(table)) for table in ROW_TABLES))
    return {
        batch
        for batch in parts.keys() & store.stems("results")
        if all(part_stem(batch, part) in files for part in range(parts[batch]))
    }


def known_stamps(store: Store) -> dict[str, tuple[str, str]]:
    """The stamp and the fingerprint that each source had in the latest runs."""
    stamps = {}
    for run in store.stems("datasets")[-_STAMP_RUNS:]:
        table = _read_if_sound(store, f"datasets/{run}", ["source", "stamp", "fingerprint"])
        if table is not None:
            for source, stamp, fingerprint in zip(
                *table.drop_null().to_pydict().values(), strict=True
            ):
                stamps[source] = stamp, fingerprint
    return stamps


def save_index(store: Store) -> None:
    """Gather the batches' records in one file, which spares the next run thousands of reads."""
    table, is_stale = _index(store)
    if is_stale:
        store.write_table(INDEX, table)


def _index(store: Store) -> tuple[pa.Table, bool]:
    """The saved index brought up to date with the batches, which are the truth."""
    batches = store.stems("results")
    saved = _read_if_sound(store, INDEX, schemas.INDEX.names) or schemas.INDEX.empty_table()
    kept = saved.filter(pc.is_in(saved["batch"], pa.array(batches, pa.string())))
    unseen = sorted(set(batches) - set(kept["batch"].unique().to_pylist()))
    read = store.map(lambda b: _read_if_sound(store, f"results/{b}", schemas.INDEX.names), unseen)
    table = pa.concat_tables([kept, *(records for records in read if records is not None)])
    return table.combine_chunks(), bool(unseen) or len(kept) < len(saved)


def _read_if_sound(store: Store, name: str, columns: list[str]) -> pa.Table | None:
    """What cannot be read is computed again."""
    try:
        return store.read_table(name, columns)
    except DamagedFileError:
        return None
