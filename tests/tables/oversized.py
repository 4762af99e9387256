"""For every format, small files that stand for gigabytes."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import numpy as np
import pyarrow as pa
from pyarrow import feather
from scipy import sparse

from tests.tables.files import parquet, zipped
from tests.tables.formats.workbooks import TABLE, rezipped, workbook, xlsb

LONG = "x" * 2**20


def feathered(column):
    sink = io.BytesIO()
    feather.write_feather(pa.table({"a": column}), sink, compression="zstd", chunksize=2**30)
    return sink.getvalue()


def repeated(count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), pa.array([LONG]))


def claiming(data, size, claimed):
    assert struct.pack("<q", size) in data
    at = data.rindex(struct.pack("<q", size) + b"\x28\xb5\x2f\xfd")
    return data[:at] + struct.pack("<q", claimed) + data[at + 8 :]


def npy(shape):
    sink = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        sink, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return sink.getvalue() + bytes(800)


def npz():
    sink = io.BytesIO()
    sparse.save_npz(sink, sparse.coo_array((10**6, 10**4)))
    return sink.getvalue()


def with_rows(name, end, rows, **others):
    data = workbook("ods" if name == "content.xml" else "xlsx", {"Data": TABLE})
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return rezipped(data, {name: archive.read(name).replace(end, rows + end), **others})


def shared_texts():
    cell = b'<row r="%d"><c r="A%d" t="s"><v>0</v></c></row>'
    rows = b"".join(cell % (row, row) for row in range(9, 5000))
    texts = {"xl/sharedStrings.xml": f"<sst><si><t>{LONG}</t></si></sst>"}
    return with_rows("xl/worksheets/sheet1.xml", b"</sheetData>", rows, **texts)


def ods(rows, columns, text):
    return with_rows(
        "content.xml",
        b"</table:table>",
        b'<table:table-row table:number-rows-repeated="%d"><table:table-cell '
        b'table:number-columns-repeated="%d" office:value-type="string"><text:p>%b</text:p>'
        b"</table:table-cell></table:table-row>" % (rows, columns, text),
    )


def far_xls():
    data = workbook("xls", {"Data": [*TABLE, [7.123456789]]})
    at = data.index(struct.pack("<d", 7.123456789)) - 6
    return data[:at] + struct.pack("<HH", 65_000, 1_500) + data[at + 4 :]


def files():
    rows = b"1,2\n" * 2**20
    zstd = pa.compress(rows, "zstd", asbytes=True)
    runs = pa.RunEndEncodedArray.from_arrays([5_000], [LONG])
    attributes = "".join(f"@attribute a{i} real\n" for i in range(20_000))
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    return {
        "a.csv.gz": gzip.compress(rows) * 500,
        "a.csv.bz2": bz2.compress(bytes(2**22)) * 500,
        "a.csv.xz": lzma.compress(rows, preset=0) * 500,
        "a.csv.zst": zstd * 500,
        "wide.csv": b"1," * 10**6 + b"1\n",
        "quote.csv": b'a,b\n1,2\n3,"' + b"x" * (2**24 + 9),
        "deep.json": b"[" * 10**6,
        "keys.jsonl": "".join(f'{{"k{i}": 1}}\n' for i in range(50_000)).encode(),
        "sparse.arff": (f"@relation r\n{attributes}@data\n" + "{}\n" * 50_000).encode(),
        "a.npy": npy((10**6, 10**3)),
        "a.npz": zipped({"X.npy": npy((10**6, 10**3))}),
        "sparse.npz": npz(),
        "texts.parquet": parquet({"a": repeated(5_000)}, compression="zstd", store_schema=False),
        "levels.parquet": parquet({"a": repeated(5_000)}, compression="zstd"),
        "inner.parquet": parquet(
            {"a": pa.ListArray.from_arrays([0, 5_000], repeated(5_000))},
            compression="zstd",
            store_schema=False,
        ),
        "delta.parquet": parquet(
            {"a": pa.chunked_array([pa.array([LONG] * 10)] * 40)}, data_page_size=2**30, **delta
        ),
        "nulls.parquet": parquet(dict.fromkeys("abcdefghij", pa.nulls(2**23))),
        "levels.feather": feathered(repeated(5_000)),
        "runs.feather": feathered(runs),
        "nulls.feather": feathered(pa.Array.from_buffers(pa.null(), 10**9, [None])),
        "batch.feather": claiming(feathered(np.zeros(1000)), 8000, 2**32),
        "far.xlsx": with_rows(
            "xl/worksheets/sheet1.xml",
            b"</sheetData>",
            b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
        ),
        "texts.xlsx": shared_texts(),
        "far.xlsb": xlsb({"Data": {(0, 0): 1, (10**6, 16_000): 2}}),
        "far.xls": far_xls(),
        "far.ods": ods(10**6, 1000, b"x"),
        "texts.ods": ods(100, 50, LONG.encode()),
    }
