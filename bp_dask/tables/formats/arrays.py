"""NumPy's npy and npz files. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.failures import parsing
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.spelling import settled, shows_comma
from bp_dask.tables.options import ReadOptions, name_key

Columns = list[tuple[str, pa.Array]]
_SPARSE = {"data.npy", "format.npy", "shape.npy"}
_FEATURES = ("x", "data", "features")
_LABELS = ("y", "target", "label", "labels")


def read_numpy(data: bytes, name: str, options: ReadOptions) -> Cells:
    with parsing("a NumPy file"):
        if not data.startswith(b"PK"):
            return Cells(name, table_of(columns_of(_load(io.BytesIO(data), len(data)), len(data))))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(sum(each.file_size for each in archive.infolist()), len(data))
            if set(archive.namelist()) >= _SPARSE:
                return Cells(name, table_of(columns_of(_sparse_matrix(data), len(data))))
            return _read_archive(archive, len(data), name, options)


def columns_of(array: Any, packed: int) -> Columns:
    """Split an array, dense or sparse, into named columns."""
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise DatasetError(
            f"holds an array of shape {array.shape}, not a table. "
            "Reshape it to one row for each observation"
        )
    if array.dtype.kind == "c":
        raise DatasetError("holds complex numbers. Save their real and imaginary parts as columns")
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
    if kind == "c":  # As pairs, which are not scored.
        return pa.array([[float(z.real), float(z.imag)] for z in values], pa.list_(pa.float64()))
    if kind == "f" and values.dtype.itemsize not in (4, 8):
        values = values.astype(np.float64)
    elif kind == "S":
        values = np.array([each.decode(errors="backslashreplace") for each in values], object)
    elif kind and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        array = pa.array(values, from_pandas=True)
        if kind != "O" or not _is_forced(values, array):
            return array
    comma = shows_comma(values)
    return pa.array([_text(each, comma) for each in values], pa.string())


def table_of(columns: Columns) -> pa.Table:
    return pa.Table.from_arrays([each for _, each in columns], [name for name, _ in columns])


def _is_forced(objects: np.ndarray, array: pa.Array) -> bool:
    """Arrow gives objects the type of the first: 45000 after a date is in 1970, and True is 1.0."""
    temporal = pa.types.is_temporal(array.type)
    if not (temporal or pa.types.is_floating(array.type) or pa.types.is_integer(array.type)):
        return False
    kinds = set(map(type, objects[np.asarray(array.is_valid())] if array.null_count else objects))
    if len(kinds) < 2:
        return False
    if not temporal:
        return bool in kinds or np.float16 in kinds
    lost = (datetime,) if pa.types.is_date(array.type) else ()
    return any(issubclass(each, (int, float, np.number, *lost)) for each in kinds)


def _text(value: Any, comma: bool) -> str | None:
    if isinstance(value, float | np.floating | Decimal):
        return settled(str(value)).replace(".", "," if comma else ".")
    missing = value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")
    return None if missing else str(value).encode(errors="backslashreplace").decode()


def _field(array: np.ndarray, name: str, packed: int) -> Columns:
    columns = columns_of(array, packed)
    if len(columns) == 1:
        return [(name, columns[0][1])]
    return [(f"{name}.{inner}", values) for inner, values in columns]


def _load(file: Any, packed: int) -> np.ndarray:
    # NumPy reserves whatever the header claims, before it finds that the file is shorter.
    formats = np.lib.format
    first = formats.read_magic(file) == (1, 0)
    shape, _, kind = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    if (size := math.prod(shape) * kind.itemsize) > limits.unpacked_limit(packed):
        raise limits.LimitError(
            f"claims an array of {size:,} bytes, more than the limit for a file of its size. "
            "It is cut short or damaged: copy it again"
        )
    file.seek(0)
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


def _read_archive(archive: zipfile.ZipFile, size: int, name: str, options: ReadOptions) -> Cells:
    names = [each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")]

    def load(key: str) -> np.ndarray:
        with archive.open(f"{key}.npy") as file:
            array = _load(file, size)
            file.read()  # The checksum is tested at the end.
            return array

    label = next((each for wanted in _LABELS for each in names if name_key(each) == wanted), None)
    others = [each for each in names if each != label] or names
    arrays = _features(others, load, options.sheet)
    if len(arrays) == 1:
        columns = columns_of(next(iter(arrays.values())), size)
    else:
        columns = [pair for key, array in arrays.items() for pair in _field(array, key, size)]
    warnings = []
    if unread := [each for each in others if each not in arrays]:
        warnings.append(f"Only array {next(iter(arrays))!r} was read, not {', '.join(unread[:9])}.")
    if label in arrays:
        label = None
    elif label is not None:
        labels = load(label)
        if labels.size != len(next(iter(arrays.values()))):
            warnings.append(f"Array {label!r} is left out: it has not one label for each row.")
            label = None
        else:
            columns.append((label, column(labels.ravel())))
    return Cells(name, table_of(columns), warnings=tuple(warnings), label=label)


def _features(
    names: list[str], load: Callable[[str], np.ndarray], sheet: str | None
) -> dict[str, np.ndarray]:
    """Return the one array that is the table, or several that are its columns."""
    if len(names) == 1:
        return {names[0]: load(names[0])}
    wanted = _FEATURES if sheet is None else (name_key(sheet),)
    chosen = next((each for each in names if name_key(each) in wanted), None)
    if chosen is not None:
        array = load(chosen)
        # A one-dimensional "x" is only one column among others, as in savez(x=..., z=...).
        if sheet is not None or array.ndim > 1 or array.dtype.names:
            return {chosen: array}
    if sheet is None:
        arrays = {each: load(each) for each in names}
        if [len(shape) for shape in {array.shape for array in arrays.values()}] == [1]:
            return arrays
    raise DatasetError(
        f"has no array {sheet or 'X'!r}, but {', '.join(names[:10]) or 'none at all'}. "
        "Choose one with --sheet"
    )


def _sparse_matrix(data: bytes) -> Any:
    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(data))
    # SciPy follows these offsets blindly, and its own check lets some bad ones through.
    if hasattr(matrix, "indptr"):
        if matrix.indptr.min() < 0 or (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its offsets are out of order")
        matrix.check_format(full_check=True)
    return matrix
