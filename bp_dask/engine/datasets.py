"""The datasets of a run: find them, and name each by its content and its settings."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

from bp_dask.engine.collections import split_collections
from bp_dask.engine.events import Listener, Notice
from bp_dask.engine.reference import Reference, References
from bp_dask.engine.settings import DatasetSettings, Settings
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Task
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import estimate_seconds
from bp_dask.history.series import series_name
from bp_dask.results.models import with_model_codes
from bp_dask.sources.discovery import discover
from bp_dask.sources.files import TICK_SECONDS
from bp_dask.sources.source import Source
from bp_dask.store.records import DatasetEntry, ResultInfo, result_key
from bp_dask.tables.options import READER_VERSION
from bp_dask.wording import and_more, counted

# More new input than this is hashed by a cluster's workers, so that it need not all pass here.
SUBMITTER_BYTES = 256 * 2**20
_WORTH_A_WAIT = 2**30
_THREADS = 16
# Below this size, threads spend more on handing over the interpreter than they gain.
_THREADED_BYTES = 64 * 2**10
_SHARED_BYTES = 128 * 2**20
_BYTES_PER_SECOND = 200e6


@dataclass(frozen=True, eq=False)
class Dataset:
    """One dataset of a run. It has a `fingerprint`, or else an `error`."""

    source: Source
    settings: DatasetSettings
    reference: Reference | None = None
    fingerprint: str = ""
    error: str | None = None
    # How it is getting on. Its `twins` have the same key, and so get the same result.
    twins: Sequence["Dataset"] = ()
    sent: bool = False
    partitioned: bool = False
    changes: int = 0

    @cached_property
    def key(self) -> str:
        """The name of its result."""
        if not self.fingerprint:
            return ""
        reader = [READER_VERSION, *self.source.kind]
        return result_key(self.fingerprint, {**self.record, "reference": None, "reader": reader})

    @property
    def series(self) -> str | None:
        """The series of which it is a delivery. A file that is not there is none."""
        given = self.settings.series
        if given is False or _is_missing(self.source):
            return None
        return given if isinstance(given, str) else series_name(self.source.name)

    @property
    def record(self) -> dict[str, Any]:
        """The settings as they are stored."""
        return {**self.settings.record, **(self.reference.record if self.reference else {})}

    @cached_property
    def seconds(self) -> float:
        """A guess at the one-thread cost, from the size alone."""
        cells, columns = self.source.likely_cells, 20
        rows = max(int(cells / columns), 3)
        return 0.01 + cells / 5e6 + estimate_seconds(self.settings.detector, rows, columns)

    def hashed(self) -> "Dataset":
        """Return this dataset with the fingerprint that its source has now."""
        source = self.source
        stamped = source if source.is_settled() else replace(source, stamp="")
        try:
            return replace(self, source=stamped, fingerprint=source.fingerprint(), error=None)
        except DatasetError as error:
            return replace(self, fingerprint="", error=str(error))

    def entry(
        self, info: ResultInfo | None = None, error: str | None = None, reused: bool = False
    ) -> DatasetEntry:
        """Describe the dataset's end for the store."""
        return DatasetEntry(
            dataset=self.source.name,
            info=info,
            error=error,
            reused=reused,
            settings=self.record,
            source=self.source.location or None,
            stamp=self.source.lasting_stamp,
            fingerprint=self.fingerprint or None,
            series=self.series,
        )


class NoInputError(UsageError):
    """The sources hold no table at all."""


def find_datasets(
    sources: Any,
    out: str,
    settings: Settings,
    base: str | os.PathLike[str] | None,
    on_event: Listener,
) -> list[Dataset]:
    """List the datasets with their settings and references, and say what was passed over."""
    sources, collections = split_collections(sources)
    found = discover([] if sources is None and collections else sources, base, exclude=[out])
    found = replace(found, sources=[*found.sources, *collections])
    passed = "; ".join(
        f"{why}: {found.examples[why]}{and_more(count - 1)}"
        for why, count in found.passed_over.items()
    )
    if all(map(_is_missing, found.sources)):
        why = [source.problem or "" for source in found.sources]
        why += [f"{pattern} matches no table" for pattern in found.unmatched]
        why += [f"passed over {passed}"] if passed else []
        raise NoInputError(f"nothing to scan: {'; '.join(why[:5]) or 'no source was given'}")
    for pattern in found.unmatched:
        on_event(Notice(f"{pattern} matches no table."))
    if passed:
        on_event(
            Notice(f"Passed over {counted(sum(found.passed_over.values()), 'file')} ({passed}).")
        )
    references = References(settings, base, out)
    datasets = []
    for source in found.sources:
        own = settings.for_dataset(source.name, source.location)
        if (reference := references.resolve(own)) and reference.saved:
            own = replace(own, reading=with_model_codes(own.reading, reference.saved))
        datasets.append(Dataset(source, own, reference))
    return datasets


def _is_missing(source: Source) -> bool:
    return bool(source.problem) and not source.size and not source.stamp


def identify(
    datasets: Iterable[Dataset], stamps: Mapping[str, tuple[str, str]], runner: Runner | None = None
) -> list[Dataset]:
    """Give the datasets their fingerprints. A file whose stamp the store knows is not read."""
    known, unknown = [], []
    for dataset in datasets:
        stamp, content = stamps.get(dataset.source.location, ("", ""))
        if stamp == dataset.source.lasting_stamp and not dataset.source.problem:
            known.append(replace(dataset, fingerprint=content))
        else:
            unknown.append(dataset)
    large = [each for each in unknown if each.source.hashed_bytes > _SHARED_BYTES]
    # What was written a moment ago would be hashed in one piece, here, and again when it is cut.
    if sum(each.source.size for each in large if not each.source.is_settled()) > _WORTH_A_WAIT:
        time.sleep(TICK_SECONDS)
    remote = runner if runner and runner.placement.remote else None
    if sum(dataset.source.hashed_bytes for dataset in unknown) <= SUBMITTER_BYTES:
        remote = None
    with ThreadPoolExecutor(_THREADS) as pool:
        try:
            if remote:
                shared = _hash_shared(unknown, partial(_on_workers, remote))
            else:
                shared = _hash_shared(large, lambda tasks: pool.map(_call, tasks))
            unknown = [dataset for dataset in unknown if dataset not in shared]
            threaded = pool.map(Dataset.hashed, filter(_gains_by_threads, unknown))
            serial = [dataset.hashed() for dataset in unknown if not _gains_by_threads(dataset)]
            return [*known, *shared.values(), *serial, *threaded]
        finally:
            pool.shutdown(cancel_futures=True)


def _gains_by_threads(dataset: Dataset) -> bool:
    return dataset.source.is_remote or dataset.source.hashed_bytes > _THREADED_BYTES


def _hash_shared(
    datasets: Iterable[Dataset], run: Callable[[list[Task]], Iterable[Any]]
) -> dict[Dataset, Dataset]:
    """Return each dataset that `run` could hash in shares, with its fingerprint."""
    work = {
        dataset: hashing
        for dataset in datasets
        if not dataset.source.problem and (hashing := dataset.source.hashing())
    }
    tasks: list[Task] = []
    for dataset, (calls, _) in work.items():
        seconds = 0.01 + dataset.source.size / len(calls) / _BYTES_PER_SECOND
        tasks += (Task(f"hash {dataset.source.name}", call, seconds) for call in calls)
    values, hashed = iter(run(tasks)), {}
    for dataset, (calls, combine) in work.items():
        own = list(islice(values, len(calls)))
        if all(isinstance(value, str) for value in own):
            hashed[dataset] = replace(dataset, fingerprint=combine(own))
    return hashed


def _on_workers(runner: Runner, tasks: list[Task]) -> list[Any]:
    values = dict(runner.run(tasks))
    return [values[task] for task in tasks]


def _call(task: Task) -> Any:
    return task.call()
