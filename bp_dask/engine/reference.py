"""Find what a run names as its reference: known-good tables, or a model fitted on some."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from bp_dask.engine.settings import DatasetSettings, Settings
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.store.models import Model, is_model, load_model
from bp_dask.store.records import result_key
from bp_dask.store.store import Store
from bp_dask.tables.content import fingerprint, with_content
from bp_dask.tables.discovery import discover
from bp_dask.tables.options import READER_VERSION, ReadOptions, ReferenceOptions, name_key
from bp_dask.tables.sources import Source, format_of
from bp_dask.tables.urls import absolute_url, is_web, redact


@dataclass(frozen=True, eq=False)
class Reference:
    """The tables to fit with `settings`, or else a `saved` model, and their fingerprints."""

    name: str
    sources: tuple[Source, ...]
    fingerprints: tuple[str, ...]
    settings: DatasetSettings
    saved: Model | None = None

    @cached_property
    def key(self) -> str:
        """The model's name in the store."""
        settings = {} if self.saved else self.settings.record
        return result_key(
            " ".join(sorted(self.fingerprints)), {**settings, "reader": READER_VERSION}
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
        name = first.name + (f" and {len(others):,} more" if others else "")
        return Reference(name, (first, *others), tuple(map(fingerprint, found.sources)), settings)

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


def _saved(name: str, model: Model, settings: DatasetSettings) -> Reference:
    """A model that is fitted already, known by what it holds wherever it came from."""
    content = hashlib.sha256(model.plan.to_json().encode())
    for key, array in sorted(model.detector.to_arrays().items()):
        content.update(f"{key} {array.dtype} {array.shape}".encode() + array.tobytes())
    return Reference(name, (), (content.hexdigest(),), settings, model)


def _is_store(given: Any, base: str | os.PathLike[str] | None) -> bool:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        return False
    url = absolute_url(given, base)
    # A web server may answer any address, and a glob or a file is no folder.
    if is_web(url) or format_of(url)[0] or "*" in url or os.path.isfile(url):
        return False
    return Store(url).exists()


def _is_model_file(source: Source) -> bool:
    if not source.url or source.member or source.parts or source.format not in ("numpy", ""):
        return False
    return is_model((with_content(source).content or (b"",))[0])


def without_absent(options: ReadOptions, names: Sequence[str]) -> ReferenceOptions:
    """Known-good data need not have the label, id or ignored columns of the scanned files."""
    keys = set(map(name_key, names))
    label = options.label if options.label and name_key(options.label) in keys else None
    return replace(
        ReferenceOptions(**vars(options)),
        label=None,
        outlier_value=None,
        id=options.id if options.id and name_key(options.id) in keys else None,
        ignore=tuple(name for name in (*options.ignore, label) if name and name_key(name) in keys),
    )
