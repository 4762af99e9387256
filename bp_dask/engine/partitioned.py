"""A dataset that is too large for one worker: each stage runs on all of them, piece by piece."""

import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bp_dask.engine import sizing
from bp_dask.engine.cluster.checks import sees_store
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Failure, Task, to_end
from bp_dask.engine.whole import Unseen
from bp_dask.errors import DatasetError, RunError
from bp_dask.estimators.scaling import Scaling
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.pipeline.partitions import CELLS, FEATURES, WRITTEN, Partition, Partitions
from bp_dask.pipeline.recipe import Recipe
from bp_dask.pipeline.sample import draw_sample
from bp_dask.pipeline.scan import Fitted, scan_table
from bp_dask.sources.pieces import Piece, aligned
from bp_dask.sources.source import Cutting, Source
from bp_dask.store.records import ResultInfo, Rows
from bp_dask.store.runs import RunWriter
from bp_dask.store.scratch import Scratch
from bp_dask.store.store import new_batch, part_stem
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.missing_codes import without_missing_codes
from bp_dask.tables.options import ReadOptions
from bp_dask.wording import counted

T = TypeVar("T")
# The type and the shape of one item of each array that the partitions keep.
Items = dict[str, tuple[np.dtype, tuple[int, ...]]]
# Gives a stage's arguments, where the stage runs.
Arguments = Callable[[], Sequence[Any]]

_LARGE_ARGUMENTS = 2**16
_QUEUED_PER_THREAD = 32
_ALIKE_WARNINGS = 3
_BYTES_PER_SECOND = 4e8
# With keys of this size, a range of them holds about as many bytes as a partition.
_KEY_BYTES = 32


def scan_partitioned(
    source: Source,
    recipe: Recipe,
    runner: Runner,
    run: RunWriter,
    sent: bool,
    advance: Callable[[float], None] = lambda _: None,
) -> ResultInfo | Fitted | Unseen:
    """Scan one dataset with all workers, and store its result. Raises `DatasetError`.

    With `sent`, only the submitter can read the source.
    """
    if recipe.detector is None and not recipe.settings.sampled:
        raise sizing.too_large(source, recipe.settings, runner.memory)
    table, state = OnWorkers(source.name, recipe, runner, run, advance), source.state()
    try:
        is_open = table.open(source, sent or source.travels)
        value = to_end(partial(scan_table, table, recipe)) if is_open else None
    except (DatasetError, LookupError):  # Rows that an earlier stage met may be gone.
        # A file that is gone or half rewritten is not a bad file.
        if source.state() == state:
            raise
        value = None
    finally:
        with suppress(RunError):
            table.scratch.clear()
    if value is None or source.state() != state:
        return Unseen()
    if isinstance(value, Fitted):
        return value
    # A worker that joined in mid-run may have written to a folder of the same name on its host.
    parts = {part_stem(table.batch, number) for number in range(len(table.sizes))}
    if not parts <= set(run.store.stems("scores")):
        raise RunError(f"a worker's results did not arrive in {run.store}. Let every worker see it")
    return run.store.commit_parts(table.batch, len(parts), value)


@dataclass(frozen=True)
class _Place:
    """Where a partition's cells and arrays lie. Only `fetch` and `save` touch files."""

    piece: Piece
    number: int
    first_row: int | None
    scratch: Scratch
    batch: str
    key: str
    reading: ReadOptions

    def fetch(self, reads: Sequence[str], items: Items) -> dict[str, Any]:
        return {
            name: self.piece.fetch()
            if name in (CELLS, WRITTEN)
            else self.scratch.get_array(f"{name}-{self.number}", items[name][0]).reshape(
                -1, *items[name][1]
            )
            for name in reads
        }

    def run(self, stage: Callable[..., Any], arguments: Arguments, payload: Any) -> "_Done":
        arrays = dict(payload)
        piece = self.piece.as_written() if WRITTEN in arrays else self.piece
        fetched = arrays.pop(WRITTEN, arrays.pop(CELLS, None))

        def read() -> Cells:
            return without_missing_codes(piece.cells(fetched, self.first_row), self.reading)

        part = Partition(read, arrays, self.number, self.first_row or 0)
        value = stage(part, *arguments())
        items = {name: (array.dtype, array.shape[1:]) for name, array in part.kept.items()}
        return _Done(value, items, partial(self.save, part.kept, part.output))

    def save(self, arrays: Mapping[str, np.ndarray], rows: Rows | None) -> None:
        for name, array in arrays.items():
            self.scratch.put_array(f"{name}-{self.number}", array)
        if rows is not None:
            self.scratch.store.write_part(self.batch, self.number, self.key, rows)


class _Done(NamedTuple):
    """A stage's value, with files that its worker writes if it can, and else the submitter."""

    value: Any
    items: Items
    save: Callable[[], None] | None


class OnWorkers(Partitions):
    """Runs each stage as tasks, whether or not the workers see the source and the store."""

    def __init__(
        self,
        name: str,
        recipe: Recipe,
        runner: Runner,
        run: RunWriter,
        advance: Callable[[float], None],
    ) -> None:
        super().__init__()
        self.scratch, self.batch = Scratch(run.store), new_batch()
        self._name, self._recipe, self._runner, self._advance = name, recipe, runner, advance
        self._places: list[_Place] = []
        self._items: Items = {}
        self._warnings: Sequence[str] = ()
        self._done = 0.0
        self._size = sizing.partition_bytes(runner.memory)
        placement = runner.placement
        # Left to us, a table this large repays worker processes.
        alone = placement.workers is None and not placement.remote and placement.local_workers == 1
        self._client = None if placement.workers == 0 or alone else runner.client
        self._shared = not placement.remote or sees_store(runner.client, run.record_url)
        self._waited_before = runner.waited
        # Reaching the workers is not the table's time.
        self.began = time.perf_counter()

    def open(self, source: Source, sent: bool) -> bool:
        """Cut the source into pieces, unless those who read it find another content there."""

        def run(stage: str, calls: Sequence[Callable[[], T]], nbytes: int) -> list[T]:
            if sent or not self._shared:
                return [self._in_time(call()) for call in calls]
            seconds = 0.02 + nbytes / _BYTES_PER_SECOND
            return list(self._run(Task(f"{self._name}: {stage}", c, seconds) for c in calls))

        if run("check", [partial(source.has, self._recipe.fingerprint)], source.size) != [True]:
            return False
        copy = sent and self._shared and self._runner.placement.remote
        calls = source.cuts(Cutting(self._recipe.reading, self._size, self.scratch.keep, copy))
        cuts = run("cut", calls, source.size // max(len(calls), 1))
        found = [each for cut in cuts for each in cut.pieces]
        copied = iter(run("copy", [each for each in found if callable(each)], 4 * self._size))
        pieces = [piece for each in found for piece in (next(copied) if callable(each) else [each])]
        if not pieces:
            raise DatasetError("there are no data rows")
        self._places = [
            _Place(
                piece,
                number,
                None,
                self.scratch,
                self.batch,
                self._recipe.key or "",
                self._recipe.reading,
            )
            for number, piece in enumerate(aligned(pieces, source.is_mixed))
        ]
        self.files = [piece.label for piece in pieces]
        self._warnings = [text for cut in cuts for text in cut.warnings]
        return True

    @property
    def names(self) -> Sequence[str]:
        return self._places[0].piece.full_schema.names

    @property
    def range_count(self) -> int:
        return -(-self.rows * _KEY_BYTES // self._size)

    def map(
        self,
        stage: Callable[..., T],
        *arguments: Any,
        reads: Sequence[str],
        share: float = 0,
        row_seconds: float = 0,
        only: Collection[int] | None = None,
    ) -> Iterator[T]:
        items = dict(self._items)
        row_bytes = sum(items[n][0].itemsize * np.prod(items[n][1]) for n in reads if n in items)
        has_cells = CELLS in reads or WRITTEN in reads
        given = self._handed_out(arguments)

        def task(place: _Place) -> Task:
            rows = self.sizes[place.number] if self.sizes else 0
            cell_bytes, array_bytes = has_cells * place.piece.nbytes, int(rows * row_bytes)
            return self._task(
                f"{stage.__name__.strip('_')} {place.number + 1}",
                partial(place.run, stage, given),
                partial(place.fetch, reads, items),
                0.01 + cell_bytes / 1e8 + array_bytes / 8e8 + rows * row_seconds,
                cell_bytes + array_bytes,
            )

        places = [place for place in self._places if only is None or place.number in only]
        for done in self._run(map(task, places), share / max(len(places), 1)):
            self._items |= done.items
            yield done.value

    def map_ranges(
        self, name: str, offsets: Sequence[np.ndarray], calls: Sequence[Callable[[np.ndarray], T]]
    ) -> Iterator[T]:
        bounds, dtype = np.array(offsets), self._items[name][0]

        def task(number: int) -> Task:
            starts, counts = bounds[:, number], bounds[:, number + 1] - bounds[:, number]
            fetch = partial(_read_range, self.scratch, name, dtype, starts, counts)
            size = int(counts.sum())
            label = f"{name} {number + 1}"
            return self._task(label, calls[number], fetch, 0.01 + size / 5e6, size * dtype.itemsize)

        return self._run(map(task, range(len(calls))))

    def call(self, call: Callable[[], T], seconds: float) -> T:
        [value] = self._run([Task(f"{self._name}: fit", call, seconds)])
        return value

    def surveyed(self, sizes: Sequence[int], cells: Cells) -> Cells:
        places = [place for place, rows in zip(self._places, sizes, strict=True) if rows]
        self.sizes = list(filter(None, sizes))
        starts = np.cumsum([0, *self.sizes]).tolist()
        self._places = [replace(p, number=n, first_row=starts[n]) for n, p in enumerate(places)]
        self.files = [place.piece.label for place in places]

        @cache
        def locate(row: int) -> str:
            # Only messages ask for a row's place, so its piece is simply read again.
            number = int(np.searchsorted(starts, row, "right")) - 1
            piece = places[number].piece
            return piece.cells(piece.fetch()).place(row - starts[number])

        return replace(
            cells,
            warnings=_condensed([*self._warnings, *cells.warnings]),
            locate=locate if any(place.piece.has_places for place in places) else None,
        )

    def sample(
        self, decision: Decision, settings: DetectorSettings
    ) -> tuple[np.ndarray, Scaling | None]:
        return draw_sample(self, decision, settings, self._moments)

    def _moments(self, matrix: Callable[[Partition], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        import dask
        import dask.array as da
        from dask_ml.preprocessing import StandardScaler

        from bp_dask.engine.cluster.graphs import watched

        name, items = f"bp-features-{self.batch}", dict(self._items)
        graph = {(name, p.number, 0): (partial(_block, p, matrix, items),) for p in self._places}
        features = da.Array(graph, name, (tuple(self.sizes), items[FEATURES][1]), np.float64)
        # Features that only the submitter can read are not worth sending for a sum.
        client = self._client if self._shared else None
        # Among other clients' tasks, a graph's work cannot be told from its waiting.
        timed, started = not self._runner.placement.remote, time.perf_counter()
        check = self._in_time if timed else lambda: None
        with dask.config.set(scheduler=watched(client, check) if client else "synchronous"):
            scaler = StandardScaler().fit(features)
        self._runner.waited += 0 if timed else time.perf_counter() - started
        return scaler.mean_, np.sqrt(scaler.var_)

    def _handed_out(self, arguments: Sequence[Any]) -> Arguments:
        """Sent with every task, a model would make the submitter the limit of a large cluster."""
        if self._client and self._shared:
            from bp_dask.engine.tasks.worker import pack

            if len(packed := pack(arguments)) > _LARGE_ARGUMENTS:
                return self.scratch.share(packed)
        return partial(tuple, arguments)

    def _task(
        self,
        label: str,
        call: Callable[[Any], Any],
        fetch: Callable[[], Any],
        seconds: float,
        nbytes: int,
    ) -> Task:
        """Return the task for `call(fetch())`. The submitter fetches if the workers cannot."""
        name = f"{self._name}: {label}"
        if self._shared:
            return Task(name, partial(_fetch_and_call, call, fetch), seconds)
        return Task(name, partial(_call, call), seconds, load=fetch, nbytes=nbytes)

    def _run(self, tasks: Iterable[Task], step: float = 0) -> Iterator[Any]:
        """Yield the tasks' values in order. Each is `step` of all the work."""
        # Tasks are queued a few at a time, because what is queued cannot be withdrawn.
        waiting = ((task, number) for number, task in enumerate(tasks))
        numbers = dict(islice(waiting, _QUEUED_PER_THREAD * self._runner.threads))
        early: dict[int, Any] = {}
        errors: dict[int, str] = {}
        due = 0
        for task, value in self._runner.run(list(numbers)):
            number = numbers.pop(task)
            try:
                if isinstance(value, Failure):
                    raise DatasetError(value.error)
                self._in_time()
            except DatasetError as error:
                errors[number] = str(error)
            if errors:
                continue
            for following, place in islice(waiting, 1):
                numbers[following] = place
                self._runner.add(following)
            self._done += step
            self._advance(min(self._done, 1.0))
            early[number] = _saved(value)
            while due in early:
                yield early.pop(due)
                due += 1
        if errors:
            raise DatasetError(errors[min(errors)])

    def _in_time(self, value: Any = None) -> Any:
        """Hold the table as a whole to the run's timeout, and pass the value on."""
        timeout, waited = self._runner.timeout, self._runner.waited - self._waited_before
        if timeout is not None and self.seconds - waited > timeout:
            raise DatasetError(Failure.timed_out(timeout).error)
        return value


def _fetch_and_call(call: Callable[[Any], Any], fetch: Callable[[], Any]) -> Any:
    return _saved(call(fetch()))


def _call(call: Callable[[Any], Any], payload: Any) -> Any:
    return call(payload)


def _saved(value: Any) -> Any:
    if isinstance(value, _Done) and value.save:
        value.save()
        return value._replace(save=None)
    return value


def _block(place: _Place, matrix: Callable[[Partition], np.ndarray], items: Items) -> np.ndarray:
    return place.run(matrix, tuple, place.fetch([FEATURES], items)).value


def _read_range(
    scratch: Scratch, name: str, dtype: np.dtype, starts: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    def read(number: int) -> np.ndarray:
        start, count = int(starts[number]), int(counts[number])
        return scratch.get_array(f"{name}-{number}", dtype, start, count)

    filled = np.flatnonzero(counts).tolist()
    return np.concatenate([np.empty(0, dtype), *scratch.store.map(read, filled)])


def _condensed(warnings: Sequence[str]) -> tuple[str, ...]:
    """Keep a few of the warnings that partition after partition repeats with other numbers."""
    kinds: dict[str, list[str]] = {}
    for text in warnings:
        kinds.setdefault(re.sub(r"[\d,]+|s, the first", "", text), []).append(text)
    kept = []
    for texts in kinds.values():
        kept += texts[:_ALIKE_WARNINGS]
        if (more := len(texts) - _ALIKE_WARNINGS) > 0:
            kept[-1] += f" (and likewise in {counted(more, 'more partition')})"
    return tuple(kept)
