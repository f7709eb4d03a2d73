"""Rows of an Excel workbook."""

from __future__ import annotations

import datetime as dt
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from simharness.errors import InputError, quoted, warn
from simharness.formats import limits
from simharness.formats.tables.grid import Row, Wanted, cell_rows


def _text(value: Any) -> str:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return "" if value is None else str(value).replace("\u2212", "-").replace("\u00a0", " ")


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the stated size is often wrong
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > limits.ROWS:
            raise ValueError(f"it has more than the limit of {limits.ROWS:,} rows")
        yield number, [_text(cell) for cell in cells[: limits.COLUMNS]]


def _rows(data: bytes, source: str, wanted: Wanted) -> Iterator[Row]:
    import openpyxl  # slow to import, and rarely needed

    if (
        sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        > limits.FILE_BYTES
    ):
        raise ValueError(f"it unpacks to more than the limit of {limits.FILE_BYTES:,} bytes")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    tables = []
    for sheet in book.worksheets:
        rows = cell_rows(_sheet_rows(sheet), wanted)
        if header := next(rows, None):
            tables.append((sheet.title, itertools.chain([header], rows)))
    if len(tables) > 1:
        warn(f"{source}: {len(tables)} sheets hold a table; only {quoted(tables[0][0])} is read")
    for _, rows in tables[:1]:
        yield from rows


def workbook_rows(data: bytes, source: str, wanted: Wanted) -> Iterator[Row]:
    """The header and rows of the first sheet that has the wanted header."""
    try:
        yield from _rows(data, source, wanted)
    except Exception as error:  # zip, zlib, XML and openpyxl each have their own
        raise InputError(
            f"{source}: not a workbook that can be read: "
            f"{quoted(error, 100)}; save it as .xlsx or CSV"
        ) from None
