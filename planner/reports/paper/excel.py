"""Tables as a workbook, one to a sheet. Figures are numbers, and text is never a formula."""

import io
import math
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Alignment, Border, Font, Side

from planner.reports.paper.table import Cell, Number, PaperTable, one_line

LABEL_WIDTH = 40  # In characters.
LINE_HEIGHT = 15  # In points.
RULE = Side(style="thin")
CENTERED = Alignment(horizontal="center", vertical="top")
WRAPPED = Alignment(wrap_text=True, vertical="top")


def workbook(tables: Sequence[PaperTable]) -> bytes:
    book = Workbook()
    book.remove(book.active)
    for table in tables:
        _fill(book.create_sheet(table.name), table)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _fill(sheet: Any, table: PaperTable) -> None:
    widths = [LABEL_WIDTH, *(width + 4 for width in table.widths)]
    _put(sheet.cell(1, 1), table.title).font = Font(bold=True)
    for heading, first, last in table.spans:
        _put(sheet.cell(2, first + 1), heading).alignment = CENTERED
        sheet.merge_cells(start_row=2, end_row=2, start_column=first + 1, end_column=last + 1)
    head = 3 if table.spans else 2
    _line(sheet, head, table.stub, [column.title for column in table.columns])
    place = head
    for panel in table.panels:
        if panel.title:
            place += 1
            _put(sheet.cell(place, 1), panel.title).font = Font(italic=True)
        for row in panel.rows:
            _line(sheet, place + 1, row.label, row.cells)
            if row.marks:
                raised = TextBlock(InlineFont(vertAlign="superscript"), row.marks)
                sheet.cell(place + 1, 1).value = CellRichText(one_line(row.label), raised)
            if any(row.below):
                _line(sheet, place + 2, "", row.below)
            place += len(row.lines)
    for ruled in (1, head, place):
        for column in range(1, len(widths) + 1):
            sheet.cell(ruled, column).border = Border(bottom=RULE)
    for below, note in enumerate(table.notes, place + 1):
        _put(sheet.cell(below, 1), note).alignment = WRAPPED
        sheet.merge_cells(start_row=below, end_row=below, start_column=1, end_column=len(widths))
        # Excel does not fit a row to a merged cell.
        sheet.row_dimensions[below].height = LINE_HEIGHT * math.ceil(len(note) / sum(widths))
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[sheet.cell(head, column).column_letter].width = width
    sheet.freeze_panes = sheet.cell(head + 1, 2)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0


def _line(sheet: Any, row: int, label: str, cells: Sequence[Cell]) -> None:
    _put(sheet.cell(row, 1), label).alignment = WRAPPED
    for column, cell in enumerate(cells, 2):
        _put(sheet.cell(row, column), cell).alignment = CENTERED


def _put(place: Any, cell: Cell) -> Any:
    if isinstance(cell, Number):
        place.value = cell.value
        place.number_format = _format(cell)
    elif cell:
        place.value = one_line(cell)
        place.data_type = "s"  # Even if it starts like a formula.
        place.quotePrefix = True  # And even after someone edits it.
    return place


def _format(number: Number) -> str:
    digits = f"#,##{0:.{number.decimals}f}{'%' if number.percent else ''}"
    opening, closing = ("\\" + each for each in number.brackets) if number.brackets else ("", "")
    if number.least is None:
        return opening + digits + closing
    return f'[<{number.least}]{opening}"<{number.least}"{closing};{opening}{digits}{closing}'
