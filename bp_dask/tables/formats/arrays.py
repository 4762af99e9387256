"""NumPy's npy and npz files. Nothing is ever unpickled."""

import io
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.cells import Cells
from bp_dask.tables.failures import parsing
from bp_dask.tables.options import ReadOptions, name_key

Columns = list[tuple[str, pa.Array]]
_SPARSE = {"data", "format", "shape"}
_FEATURES = ("x", "data", "features")
_LABELS = ("y", "target", "label", "labels")


def read_numpy(data: bytes, name: str, options: ReadOptions) -> Cells:
    with parsing("a NumPy file"):
        if not data.startswith(b"PK"):
            return Cells(name, table_of(columns_of(_load(io.BytesIO(data)), len(data))))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(sum(each.file_size for each in archive.infolist()), len(data))
            return _read_archive(archive, data, name, options.sheet)


def columns_of(array: Any, packed: int) -> Columns:
    """Split an array, dense or sparse, into named columns."""
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise DatasetError(
            f"holds an array of shape {array.shape}, not a table. "
            "Reshape it to one row for each observation"
        )
    width = array.shape[1] if array.ndim == 2 else len(array.dtype.names or "x")
    limits.check_shape(array.shape[0], width, packed)
    if hasattr(array, "toarray"):
        array = array.toarray()
    if array.dtype.names:
        return [pair for field in array.dtype.names for pair in _field(array[field], field, packed)]
    by_column = np.asanyarray(array).reshape(len(array), width).T
    if isinstance(by_column, np.matrix):
        by_column = np.asarray(by_column)
    return [(f"column_{index}", column(values)) for index, values in enumerate(by_column, 1)]


def column(values: Any) -> pa.Array:
    """Convert one column. Where its values have no common type, they become text."""
    kind = values.dtype.kind if isinstance(values.dtype, np.dtype) else ""
    if kind == "c":
        raise DatasetError("holds complex numbers. Save their real and imaginary parts as columns")
    if kind == "f" and values.dtype.itemsize not in (4, 8):
        values = values.astype(np.float64)
    elif kind == "S":
        values = np.array([each.decode(errors="backslashreplace") for each in values], object)
    elif kind and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return pa.array([_text(each) for each in values], pa.string())


def table_of(columns: Columns) -> pa.Table:
    return pa.Table.from_arrays([each for _, each in columns], [name for name, _ in columns])


def _text(value: Any) -> str | None:
    missing = value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")
    return None if missing else str(value).encode(errors="backslashreplace").decode()


def _field(array: np.ndarray, name: str, packed: int) -> Columns:
    columns = columns_of(array, packed)
    if len(columns) == 1:
        return [(name, columns[0][1])]
    return [(f"{name}.{inner}", values) for inner, values in columns]


def _load(file: Any) -> np.ndarray:
    try:
        array: np.ndarray = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error) or "Object" not in str(error):
            raise
        raise DatasetError(
            "holds pickled Python objects, which are never loaded because they can run code. "
            "Save an array of numbers, or a Parquet file"
        ) from None
    return array


def _read_archive(archive: zipfile.ZipFile, data: bytes, name: str, sheet: str | None) -> Cells:
    names = [each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")]

    def load(key: str) -> np.ndarray:
        with archive.open(f"{key}.npy") as file:
            array = _load(file)
            file.read()  # The checksum is tested at the end.
            return array

    if set(names) >= _SPARSE:
        from scipy.sparse import load_npz

        matrix = load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return Cells(name, table_of(columns_of(matrix, len(data))))
    label = next((each for wanted in _LABELS for each in names if name_key(each) == wanted), None)
    others = [each for each in names if each != label] or names
    chosen = [each for each in others if name_key(each) == name_key(sheet or "")]
    if sheet is not None and not chosen and len(others) > 1:
        raise DatasetError(f"has no array {sheet!r}. Give --sheet one of {', '.join(others[:10])}")
    chosen = chosen or [each for each in others if name_key(each) in _FEATURES]
    if len(others) == 1 and not chosen:
        chosen = others
    arrays = {key: load(key) for key in chosen[:1]}
    # A one-dimensional "x" is only one column among others, as in savez(x=..., y=..., z=...).
    if len(others) > 1 and all(a.ndim < 2 and not a.dtype.names for a in arrays.values()):
        arrays = {key: load(key) for key in others}
    shapes = {array.shape for array in arrays.values()}
    if len(arrays) == 1:
        columns = columns_of(*arrays.values(), len(data))
    elif len(shapes) == 1 and len(*shapes) == 1:
        columns = [pair for key, a in arrays.items() for pair in _field(a, key, len(data))]
    else:
        raise DatasetError(
            f"holds the arrays {', '.join(names[:10]) or '(none)'}, and none is named X. "
            "Choose one with --sheet"
        )
    warnings = []
    if unread := [each for each in others if each not in arrays]:
        warnings.append(f"Only array {chosen[0]!r} was read, not {', '.join(unread[:10])}.")
    if label is None or label in arrays:
        return Cells(name, table_of(columns), warnings=tuple(warnings))
    labels = load(label)
    if columns and labels.size == len(columns[0][1]):
        columns.append((label, column(labels.ravel())))
    else:
        warnings.append(f"Array {label!r} was not read: it does not hold one label for each row.")
        label = None
    return Cells(name, table_of(columns), warnings=tuple(warnings), label=label)
