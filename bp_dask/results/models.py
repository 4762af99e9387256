"""Saved models: a column plan and a detector's arrays in one npz file, never a pickle."""

from __future__ import annotations

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bp_dask import __version__
from bp_dask.errors import UsageError
from bp_dask.store.files import Folder, split_file
from bp_dask.store.records import to_json
from bp_dask.store.store import Store
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

    from bp_dask.estimators.detector import Detector

MODEL_FORMAT = 2
_HEADER = "bp_dask_model"


@dataclass(frozen=True)
class Model:
    """A detector fitted on reference data, with that data's columns, scaling and threshold."""

    plan: Plan = field(repr=False)
    detector: Detector = field(repr=False)
    settings: Mapping[str, Any]

    @property
    def threshold(self) -> float:
        """A row is an outlier when its score is above this."""
        return self.detector.threshold

    @property
    def columns(self) -> list[str]:
        """The columns that a table must have to be scored."""
        return [column.name for column in self.plan.columns if column.is_feature]

    def score(self, source: Any, **options: Any) -> pd.DataFrame:
        """Score a DataFrame, an Arrow table, an array or one file: row, score, outlier, severity.

        Columns match by name. `options` are the reading options of `scan`; with `id`, the ids come
        back too. The result has a DataFrame's own index.
        """
        import pandas as pd

        from bp_dask.pipeline.detect import scores_of
        from bp_dask.pipeline.encode import table_of
        from bp_dask.pipeline.partitions import InMemory
        from bp_dask.pipeline.survey import survey
        from bp_dask.sources.discovery import discover
        from bp_dask.tables.missing_codes import without_missing_codes

        known = {option.name for option in fields(ReadOptions)}
        if unknown := sorted(options.keys() - known):
            raise UsageError(f"Unknown option {unknown[0]!r}. Use: {', '.join(sorted(known))}.")
        sources = discover(source).sources
        if len(sources) != 1:
            raise UsageError(f"A model scores one table at a time, but got {len(sources)}.")
        reading = with_model_codes(ReadOptions(**options), self)
        whole = InMemory(without_missing_codes(sources[0].read(reading), reading))
        table = table_of(whole.partition, survey(whole, reading, self.plan))
        for text in table.warnings:
            warnings.warn(f"{sources[0].name}: {text}", stacklevel=2)
        scores = scores_of(whole.partition, table.decision, self.detector)
        ids = {} if table.ids is None else {"id": table.ids.to_pylist()}
        flags = {"outlier": scores > self.threshold, "severity": self.detector.severities(scores)}
        return pd.DataFrame(
            {"row": table.rows, **ids, "score": scores, **flags},
            index=source.index[table.rows] if isinstance(source, pd.DataFrame) else None,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file or URL, for `load_model`."""
        folder, name = split_file(path)
        folder.put(name, _to_bytes(self))


def with_model_codes(reading: ReadOptions, model: Model) -> ReadOptions:
    """The codes that were missing when a model was fitted still are, unless others are given."""
    return reading if reading.na else replace(reading, na=tuple(model.settings.get("na") or ()))


def read_model(folder: Folder, name: str) -> Model | None:
    """The model in a file, or None if there is no such file."""
    data = folder.get(name)
    return None if data is None else _from_bytes(data, f"{folder}/{name}")


def is_model(data: bytes) -> bool:
    """Tell a saved model from a table, which may be an npz file too."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            return f"{_HEADER}.npy" in file.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def save_model(store: Store, key: str, model: Model) -> None:
    store.put(f"models/{key}.npz", _to_bytes(model))


def stored_model(store: Store, key: str) -> Model | None:
    return read_model(store, f"models/{key}.npz")


def _to_bytes(model: Model) -> bytes:
    header = {
        # The first release can read a model that has no checks.
        "format": MODEL_FORMAT if model.detector.judge else 1,
        "version": __version__,
        "settings": dict(model.settings),
        "plan": json.loads(model.plan.to_json()),
    }
    arrays = {_HEADER: np.frombuffer(to_json(header).encode(), np.uint8)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays, **model.detector.to_arrays())
    return buffer.getvalue()


def _from_bytes(data: bytes, name: str) -> Model:
    from bp_dask.estimators.detector import Detector

    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as file:
            header = json.loads(file[_HEADER].tobytes())
            if header["format"] <= MODEL_FORMAT:
                detector = Detector.from_arrays({key: file[key] for key in file if key != _HEADER})
                plan = Plan.from_json(json.dumps(header["plan"]))
                return Model(plan, detector, header["settings"])
    except (ValueError, KeyError, TypeError, OSError, EOFError, zlib.error, zipfile.BadZipFile):
        raise UsageError(
            f"{name} is not a bp-dask model, or is damaged. Delete it and fit the reference again."
        ) from None
    raise UsageError(
        f"{name} has model format {header['format']}, newer than format {MODEL_FORMAT}, which "
        "this bp-dask knows. Upgrade bp-dask."
    )
