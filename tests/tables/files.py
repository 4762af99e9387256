"""Making and reading small files, for the tests of sources and formats."""

import io
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from bp_dask.sources.files import Files
from bp_dask.sources.names import format_of
from bp_dask.tables.options import ReadOptions

CSV = b"a,b\n1.5,7\n2.5,3\n0.5,9\n4.5,1\n"
COLUMNS = {"a": [1.5, 2.5, 0.5, 4.5], "b": [7, 3, 9, 1]}


def write(folder, files):
    """Write {path: bytes}, or a list of paths that all get the same small table."""
    if not isinstance(files, dict):
        files = {name: parquet() if "parquet" in name.split("/")[-1] else CSV for name in files}
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def parquet(columns=COLUMNS, **options):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink, **options)
    return sink.getvalue()


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return sink.getvalue()


def tarred(files, compression=""):
    sink = io.BytesIO()
    with tarfile.open(fileobj=sink, mode=f"w:{compression}", format=tarfile.GNU_FORMAT) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return sink.getvalue()


def names(sources, base=None, **options):
    return [source.name for source in discover(sources, base, **options).sources]


def source_of(name, data):
    data = data.encode() if isinstance(data, str) else data
    kind, compression = format_of(name)
    return Files(name, "", kind, len(data), compression=compression, content=(data,))


def cells_of(name, data, **options):
    return source_of(name, data).read(ReadOptions(**options))


def columns_of(name, data, **options):
    return cells_of(name, data, **options).data.to_pydict()


def read_one(sources, **options):
    [source] = discover(sources).sources
    return source.read(ReadOptions(**options))


def as_numbers(cells):
    columns = cells.data.to_pydict()
    return {name: [float(value) for value in values] for name, values in columns.items()}


def mutations(data, rng, count, alphabet=None):
    """Yield copies of the bytes with pieces changed, removed, repeated and cut off."""
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(changed) + 1)
            end = start + rng.choice([0, 1, 1, 1, 2, 9])
            new = rng.choice(alphabet) if alphabet and rng.random() < 0.9 else rng.randbytes(1)
            changed[start:end] = rng.choice([new, new, new, b"", changed[start:end] * 2])
        yield bytes(changed[: rng.randrange(len(changed) + 1)] if rng.random() < 0.1 else changed)


def count_refusals(name, inputs):
    """Read each input. It must give cells, or our own error with the file's name."""
    messages = []
    for data in inputs:
        try:
            cells_of(name, data).data.validate(full=True)
        except DatasetError as error:
            messages.append(str(error))
    assert all(message.startswith(name) for message in messages)
    return len(messages)
