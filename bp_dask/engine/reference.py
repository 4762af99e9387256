"""A run's reference: known-good tables, which are fitted once, or a model fitted on some."""

import hashlib
import os
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from bp_dask.engine.events import Notice
from bp_dask.engine.settings import DatasetSettings, Settings
from bp_dask.engine.sizing import Room, needs_partitions
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Failure
from bp_dask.engine.whole import Lengthy, Unseen, whole_task
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.pipeline.recipe import Recipe
from bp_dask.results.models import Model, is_model, save_model, stored_model
from bp_dask.results.results import load_model
from bp_dask.sources.discovery import discover
from bp_dask.sources.files import Files
from bp_dask.sources.joined import Joined
from bp_dask.sources.names import format_of
from bp_dask.sources.source import Source
from bp_dask.store.records import result_key
from bp_dask.store.runs import RunWriter
from bp_dask.store.store import Store
from bp_dask.tables.options import READER_VERSION
from bp_dask.urls import absolute_url, is_database, is_web, redact


@dataclass(frozen=True, eq=False)
class Reference:
    """The tables to fit with `settings`, or else a `saved` model, and their fingerprint."""

    name: str
    source: Source | None
    fingerprint: str
    settings: DatasetSettings
    saved: Model | None = None

    @cached_property
    def key(self) -> str:
        """The model's name in the store."""
        settings = {} if self.saved else self.settings.record
        return result_key(
            " ".join(sorted(self.fingerprint.split())), {**settings, "reader": READER_VERSION}
        )

    @cached_property
    def record(self) -> dict[str, Any]:
        """What this adds to a dataset's stored settings. A saved model brings its own options."""
        detector = asdict(self.settings.detector)
        if self.saved:
            detector = {name: self.saved.settings.get(name) for name in detector}
        return {**detector, "reference": self.name, "model": self.key}


class References:
    """Finds and fingerprints the references of one run, each of them once."""

    def __init__(self, settings: Settings, base: str | os.PathLike[str] | None, out: str) -> None:
        self._out = out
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
        given = settings.reference
        if isinstance(given, Model):
            return self._agreed(_saved("a model", given, settings))
        if _is_store(given, self._base):
            model = load_model(absolute_url(given, self._base))
            return self._agreed(_saved(redact(os.fspath(given)), model, settings))
        found = discover(given, self._base, exclude=[self._out])
        if found.unmatched or not found.sources:
            raise DatasetError(f"{', '.join(found.unmatched) or 'it'} matches no table")
        first, *others = found.sources
        if not others and _is_model_file(first):
            return self._agreed(_saved(first.name, load_model(first.url), settings))
        # How a file is read follows from its own name, unless an override names the reference.
        if given is self._settings.default.reference:
            own = self._settings.for_dataset(first.name, first.location)
            settings = replace(settings, reading=own.reading)
        source = Joined.of(found.sources)
        return Reference(source.name, source, source.fingerprint(), settings)

    def _agreed(self, reference: Reference) -> Reference:
        """Refuse options that a saved model could only ignore."""
        default = asdict(DetectorSettings())
        for option, value in asdict(reference.settings.detector).items():
            given = value != default[option] or option in self._settings.options
            if given and value != (fitted := reference.record[option]):
                raise UsageError(
                    f"the reference ({reference.name}) was fitted with {option}={fitted!r}, "
                    f"not {value!r}. Leave {option} out, or give the data as the reference"
                )
        return reference


def prepare_model(reference: Reference, run: RunWriter, runner: Runner) -> Model:
    """Return the reference's model, and see that the store has it."""
    model = stored_model(run.store, reference.key)
    if model is None:
        try:
            model = reference.saved or _fit(reference, run, runner)
        except DatasetError as error:
            why = str(error).removeprefix(f"{reference.name}: ")
            raise UsageError(f"cannot use the reference {reference.name}: {why}") from None
        save_model(run.store, reference.key, model)
    return model


def _fit(reference: Reference, run: RunWriter, runner: Runner) -> Model:
    source, settings = reference.source, reference.settings
    assert source is not None
    recipe = Recipe(reference.fingerprint, None, settings.reading, settings.detector)
    if needs_partitions(source, settings.detector, False, runner.memory):
        from bp_dask.engine.partitioned import scan_partitioned

        value: Any = scan_partitioned(source, recipe, runner, run, sent=False)
        if isinstance(value, Unseen):
            value = scan_partitioned(source, recipe, runner, run, sent=True)
    else:
        value = Room(runner.threads, timed=runner.timeout is not None)
        while isinstance(value, Room | Lengthy):
            [(_, value)] = runner.run([whole_task(source, recipe, 0.1, value, sent=True)])
            if isinstance(value, Lengthy) and value.warning:
                runner.on_event(Notice(value.warning))
    if isinstance(value, Failure):
        raise DatasetError(value.error)
    if isinstance(value, Unseen):
        raise DatasetError("it changed while it was read. Scan again once it has been written")
    for warning in value.warnings:
        runner.on_event(Notice(f"Reference {reference.name}: {warning}"))
    return Model(value.plan, value.detector, settings.record)


def _saved(name: str, model: Model, settings: DatasetSettings) -> Reference:
    """A model that is fitted already, known by what it holds wherever it came from."""
    content = hashlib.sha256(model.plan.to_json().encode())
    for key, array in sorted(model.detector.to_arrays().items()):
        content.update(f"{key} {array.dtype} {array.shape}".encode() + array.tobytes())
    return Reference(name, None, content.hexdigest(), settings, model)


def _is_store(given: Any, base: str | os.PathLike[str] | None) -> bool:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        return False
    url = absolute_url(given, base)
    # A web server may answer any address, and a glob or a file is no folder.
    if is_web(url) or is_database(url) or format_of(url)[0] or "*" in url or os.path.isfile(url):
        return False
    return Store(url).exists()


def _is_model_file(source: Source) -> bool:
    if not isinstance(source, Files) or source.format not in ("numpy", ""):
        return False
    file = source.files()[0]
    return bool(file.url) and not file.path and file.member is None and is_model(file.read())
