"""Known-good data: fit it once, keep the model in the store, and score each dataset with it."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from bp_dask.engine import splitting
from bp_dask.engine.events import Notice
from bp_dask.engine.runner import Runner
from bp_dask.engine.settings import DatasetSettings, Settings
from bp_dask.engine.tasks import Failure, Task, deadline
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds
from bp_dask.store.models import Model, is_model, load_model, save_model, stored_model
from bp_dask.store.records import result_key
from bp_dask.store.runs import RunWriter
from bp_dask.tables.content import fingerprint, with_content
from bp_dask.tables.discovery import discover
from bp_dask.tables.options import READER_VERSION, ReadOptions, name_key
from bp_dask.tables.sources import Source

if TYPE_CHECKING:
    from bp_dask.tables.table import Table


@dataclass(frozen=True, eq=False)
class Reference:
    """The tables to fit with `settings`, or else a `saved` model."""

    sources: tuple[Source, ...]
    fingerprint: str
    settings: DatasetSettings
    saved: Model | None = None

    @property
    def name(self) -> str:
        more = len(self.sources) - 1
        return self.sources[0].name + (f" and {more:,} more" if more else "")

    @cached_property
    def key(self) -> str:
        """The model's name in the store."""
        settings = {} if self.saved else self.settings.record
        return result_key(self.fingerprint, {**settings, "reader": READER_VERSION})

    @cached_property
    def record(self) -> dict[str, Any]:
        """What this adds to a dataset's stored settings. A saved model brings its own options."""
        detector = asdict(self.settings.detector)
        if self.saved:
            detector = {name: self.saved.settings.get(name) for name in detector}
        return {**detector, "reference": self.name, "model": self.key}


class References:
    """Finds and fingerprints the references of one run, each of them once."""

    def __init__(self, settings: Settings, base: str | os.PathLike[str] | None) -> None:
        self._settings = settings
        self._base = base
        self._resolved: dict[DatasetSettings, Reference] = {}

    def resolve(self, settings: DatasetSettings) -> Reference | None:
        """Return the reference of the datasets that have these settings, if they have one."""
        if settings.reference is None:
            return None
        if settings not in self._resolved:
            try:
                self._resolved[settings] = self._find(settings)
            except DatasetError as error:
                raise UsageError(f"cannot use the reference: {error}") from None
        return self._resolved[settings]

    def _find(self, settings: DatasetSettings) -> Reference:
        found = discover(settings.reference, self._base)
        if found.unmatched or not found.sources:
            raise DatasetError(f"{', '.join(found.unmatched) or 'it'} matches no table")
        # The bytes are kept, so that the model is fitted on what the fingerprint stands for.
        sources = tuple(map(with_content, found.sources))
        content = " ".join(sorted(map(fingerprint, sources)))
        first = sources[0]
        if len(sources) == 1 and first.content and is_model(first.content[0]):
            saved = load_model(first.url)
            self._check_agreement(saved, settings.detector, first.name)
            return Reference(sources, content, settings, saved)
        # How a file is read follows from its own name, unless an override names the reference.
        if settings.reference is self._settings.default.reference:
            settings = replace(settings, reading=self._settings.for_dataset(first.name).reading)
        return Reference(sources, content, settings)

    def _check_agreement(self, model: Model, detector: DetectorSettings, name: str) -> None:
        default = asdict(DetectorSettings())
        for option, value in asdict(detector).items():
            given = value != default[option] or option in self._settings.options
            if given and value != model.settings.get(option):
                raise UsageError(
                    f"the model {name} was fitted with {option}={model.settings.get(option)!r}, "
                    f"not {value!r}. Leave {option} out, or give the data as the reference"
                )


def prepare_model(reference: Reference, run: RunWriter, runner: Runner) -> Model:
    """Return the reference's model, and see that the store has it."""
    model = stored_model(run.store, reference.key)
    if model is None:
        try:
            model = reference.saved or _fit(reference, runner)
        except DatasetError as error:
            raise UsageError(f"cannot use the reference {reference.name}: {error}") from None
        save_model(run.store, reference.key, model)
    return model


def _fit(reference: Reference, runner: Runner) -> Model:
    table, settings = _read(reference), reference.settings.detector
    for warning in table.warnings:
        runner.on_event(Notice(f"Reference {reference.name}: {warning}"))
    seconds = estimate_seconds(settings, *table.X.shape)
    if text := splitting.hours_warning(reference.name, settings, *table.X.shape):
        runner.on_event(Notice(text))
    count = splitting.share_count(settings, seconds, 0, runner.threads, runner.timeout is not None)
    task = Task(
        f"reference {reference.name}",
        partial(_fit_whole, settings),
        seconds,
        parts=[partial(_fit_share, settings, index, count) for index in range(count) if count > 1],
        load=lambda: (table.X, table.indicator),
    )
    [(_, detector)] = runner.run([task])
    if isinstance(detector, Failure):
        raise DatasetError(detector.error)
    return Model(table.plan, detector, reference.settings.record)


def _read(reference: Reference) -> "Table":
    """Read the reference's tables as one."""
    from bp_dask.tables.joining import join_cells
    from bp_dask.tables.reading import read_cells
    from bp_dask.tables.table import build_table

    options = reference.settings.reading
    cells = join_cells([read_cells(source, options) for source in reference.sources])
    return build_table(cells, without_absent(options, cells.data.column_names))


def without_absent(options: ReadOptions, names: Sequence[str]) -> ReadOptions:
    """Known-good data need not have the label, id or ignored columns of the scanned files."""
    keys = set(map(name_key, names))
    label = options.label if options.label and name_key(options.label) in keys else None
    return replace(
        options,
        label=None,
        outlier_value=None,
        id=options.id if options.id and name_key(options.id) in keys else None,
        ignore=tuple(name for name in (*options.ignore, label) if name and name_key(name) in keys),
    )


def _fit_share(settings: DetectorSettings, index: int, count: int, payload: Any) -> object:
    from bp_dask.estimators.detector import fit_share

    X, indicator = payload
    return fit_share(settings, X, indicator, index, count, deadline())


def _fit_whole(settings: DetectorSettings, payload: Any, parts: list[Any] | None = None) -> object:
    from bp_dask.estimators.detector import fit_detector

    X, indicator = payload
    return fit_detector(settings, X, indicator, parts, deadline()).detector
