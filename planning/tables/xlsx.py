"""Writing an xlsx workbook row by row.

The schedules of a catalogue run to millions of rows, for which the usual libraries take minutes. A workbook that holds
only values is a zip of a few XML files, so they are written here directly.
"""

import datetime
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import IO
from xml.sax.saxutils import escape, quoteattr

from finalphase.planning.tables.cells import Cell, Row

MOST_SHEET_ROWS = 1_000_000
_ROWS_AT_A_TIME = 500
_MOST_CELLS_KEPT = 300_000  # about 50 MB
_LONGEST_CELL_KEPT = 200
_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EPOCH = datetime.datetime(1899, 12, 30)

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    "</sheetView></sheetViews>"
)
_LEAST_WIDTH = 16  # of a column, in characters
# A cell's style is its place in cellXfs. The formats 14 and 22 are a date, and a date with a time.
_DATE_STYLE = 1
_TIMESTAMP_STYLE = 2
_STYLES = (
    f"<styleSheet {_MAIN}>"
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border/></borders>'
    '<cellStyleXfs count="1"><xf/></cellStyleXfs>'
    '<cellXfs count="3"><xf xfId="0"/><xf xfId="0" numFmtId="14" applyNumberFormat="1"/>'
    '<xf xfId="0" numFmtId="22" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)


def write_workbook(stream: IO[bytes], tables: Mapping[str, Iterable[Row]]) -> None:
    """A sheet for each table, whose first row is a frozen header. A long table goes on in "schedule 2", and so on.

    Truth values must be given as text, since Python takes True and 1 for the same cell.
    """
    titles = []
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for title, table in tables.items():
            rows = iter(table)
            header = next(rows, ())
            for number, page in enumerate(_pages(rows), 1):
                titles.append(title if number == 1 else f"{title} {number}")
                with archive.open(f"xl/worksheets/sheet{len(titles)}.xml", "w") as sheet:
                    _write_sheet(sheet, header, page)
        for name, xml in _index_files(titles).items():
            archive.writestr(name, _DECLARATION + xml)


def _pages(rows: Iterator[Row]) -> Iterator[Iterator[Row]]:
    """The rows of one sheet after another. There is always a first."""
    yield islice(rows, MOST_SHEET_ROWS)
    for first in rows:
        yield chain([first], islice(rows, MOST_SHEET_ROWS - 1))


def _write_sheet(sheet: IO[bytes], header: Row, rows: Iterator[Row]) -> None:
    widths = "".join(
        f'<col min="{number}" max="{number}" width="{max(len(str(title)) + 2, _LEAST_WIDTH)}" customWidth="1"/>'
        for number, title in enumerate(header or [""], 1)
    )
    sheet.write(f"{_DECLARATION}<worksheet {_MAIN}>{_FROZEN_HEADER}<cols>{widths}</cols><sheetData>".encode())
    xml_of = _CellsAsXml().__getitem__
    batch = [header]
    while batch:
        lines = ["".join(map(xml_of, row)) for row in batch]
        sheet.write(f"<row>{'</row><row>'.join(lines)}</row>".encode())
        batch = list(islice(rows, _ROWS_AT_A_TIME))
    sheet.write(b"</sheetData></worksheet>")


class _CellsAsXml(dict[Cell, str]):
    """Spells each distinct cell once: a schedule repeats its name, counts and levels, and its times have few digits."""

    def __missing__(self, cell: Cell) -> str:
        if isinstance(cell, (int, float)):
            xml = f"<c><v>{cell}</v></c>" if math.isfinite(cell) else "<c/>"
        else:
            xml = _text_or_date_xml(cell)
        if len(self) >= _MOST_CELLS_KEPT:
            self.clear()
        if len(xml) <= _LONGEST_CELL_KEPT:
            self[cell] = xml
        return xml


def _text_or_date_xml(cell: Cell) -> str:
    """Text is marked as text, so that a spreadsheet never runs it."""
    if cell is None or cell == "":
        return "<c/>"
    if isinstance(cell, datetime.date):
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
        days = (moment.replace(tzinfo=None) - _EPOCH) / datetime.timedelta(days=1)
        return f'<c s="{_DATE_STYLE if days.is_integer() else _TIMESTAMP_STYLE}"><v>{days}</v></c>'
    text = escape(_ILLEGAL_IN_XML.sub(" ", str(cell)))
    padding = "" if text == text.strip() else ' xml:space="preserve"'
    return f'<c t="inlineStr"><is><t{padding}>{text}</t></is></c>'


def _index_files(titles: list[str]) -> dict[str, str]:
    """The files that list a workbook's sheets, by their names in the zip."""
    content_types = {"/xl/workbook.xml": "sheet.main", "/xl/styles.xml": "styles"}
    targets = {}
    sheets = ""
    for number, title in enumerate(titles, 1):
        content_types[f"/xl/worksheets/sheet{number}.xml"] = "worksheet"
        targets[f"worksheets/sheet{number}.xml"] = "worksheet"
        sheets += f'<sheet name={quoteattr(title)} sheetId="{number}" r:id="rId{number}"/>'
    overrides = "".join(
        f'<Override PartName="{name}" ContentType="{_CONTENT_TYPE}.{kind}+xml"/>'
        for name, kind in content_types.items()
    )
    return {
        "[Content_Types].xml": (
            f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
            '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
            f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>'
        ),
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": _relationships({**targets, "styles.xml": "styles"}),
        "xl/workbook.xml": (
            f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
            f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>"
        ),
        "xl/styles.xml": _STYLES,
    }


def _relationships(kind_of_target: Mapping[str, str]) -> str:
    listed = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for number, (target, kind) in enumerate(kind_of_target.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'
