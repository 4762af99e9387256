"""Writing small workbooks in every format."""

import io
import struct
import zipfile

import openpyxl
import pandas as pd
import xlwt

from tests.tables.files import COLUMNS, zipped

TABLE = [list(COLUMNS), *map(list, zip(*COLUMNS.values(), strict=True))]
OTHER = [["c"], [1], [2], [4]]


def workbook(ending, sheets):
    sink = io.BytesIO()
    if ending == "xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for y, row in enumerate(rows):
                for x, value in enumerate(row):
                    sheet.write(y, x, value)
        book.save(sink)
    else:
        with pd.ExcelWriter(sink, engine="odf" if ending == "ods" else "openpyxl") as writer:
            for title, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows])
                frame.to_excel(writer, sheet_name=title, header=False, index=False)
    return sink.getvalue()


def edited(data, change):
    book, sink = openpyxl.load_workbook(io.BytesIO(data)), io.BytesIO()
    change(book)
    book.save(sink)
    return sink.getvalue()


def rezipped(data, members):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return zipped({name: archive.read(name) for name in archive.namelist()} | members)


def merged(ending, rows, merges):
    """One sheet with merged ranges, each given by its top, bottom, left and right from 0."""
    cells = {(y, x): c for y, row in enumerate(rows) for x, c in enumerate(row) if c is not None}
    if ending == "xlsb":
        return xlsb({"Data": cells}, merges)
    if ending == "xlsx":

        def change(book):
            for top, bottom, left, right in merges:
                book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)

        return edited(workbook("xlsx", {"Data": rows}), change)
    sink = io.BytesIO()
    if ending == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for (y, x), value in cells.items():
            sheet.write(y, x, value)
        for merge in merges:
            sheet.merge(*merge)
        book.save(sink)
        return sink.getvalue()
    spans = {(t, a): (b - t + 1, z - a + 1) for t, b, a, z in merges}
    covered = {(y, x) for t, b, a, z in merges for y in range(t, b + 1) for x in range(a, z + 1)}

    def cell(place):
        if (value := cells.get(place)) is None:
            return "<table:covered-table-cell/>" if place in covered else "<table:table-cell/>"
        span = 'table:number-rows-spanned="{}" table:number-columns-spanned="{}"'
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        start = f"<table:table-cell {span.format(*spans.get(place, (1, 1)))} office:value-type="
        return f"{start}{kind}><text:p>{value}</text:p></table:table-cell>"

    lines = ("".join(cell((y, x)) for x in range(len(row))) for y, row in enumerate(rows))
    table = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    content = f'<office:spreadsheet><table:table table:name="Data">{table}</table:table>'
    return rezipped(
        workbook("ods", {"Data": TABLE}), {"content.xml": content + "</office:spreadsheet>"}
    )


def xlsb(sheets, merges=()):
    """No library writes this format. Each sheet is {(row, column): number or text}."""

    def record(kind, body=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    files, tabs, links = {}, b"", ""
    for number, (title, cells) in enumerate(sheets.items(), 1):
        tabs += record(156, struct.pack("<II", 0, number) + text(f"rId{number}") + text(title))
        links += f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin"/>'
        body = record(148, bytes(16)) + record(145)
        for (row, column), value in sorted(cells.items()):
            place = struct.pack("<II", column, 0)
            body += record(0, struct.pack("<I", row) + bytes(13))
            is_text = isinstance(value, str)
            body += record(
                5 + is_text, place + (text(value) if is_text else struct.pack("<d", value))
            )
        body += record(146) + b"".join(record(176, struct.pack("<4I", *each)) for each in merges)
        files[f"xl/worksheets/sheet{number}.bin"] = body
    files["xl/workbook.bin"] = tabs + record(144) + record(132)
    files["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    return zipped(files)
