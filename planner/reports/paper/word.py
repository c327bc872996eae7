"""Tables as a Word document, ruled as journals rule them."""

import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from planner.reports.paper.table import PaperTable, Row, one_line, text_of

MARGIN = Cm(2)
FONT = "Times New Roman"
TYPE_SIZE = Pt(9)
CHARACTER = Pt(6)  # A digit's width, even in the font that stands in where this one is missing.
PADDING = Pt(11)  # Word's own, at both sides of a cell.
NARROWEST_LABEL = Cm(3)


def document(tables: Sequence[PaperTable]) -> bytes:
    """Put each table on a page of its own."""
    word = docx.Document()
    word.core_properties.author = word.core_properties.comments = ""
    page = word.sections[0]
    page.left_margin = page.right_margin = MARGIN
    plain, caption = word.styles["Normal"], word.styles["Caption"]
    plain.font.name, plain.font.size = FONT, TYPE_SIZE
    plain.paragraph_format.space_before = plain.paragraph_format.space_after = Pt(2)
    plain.paragraph_format.line_spacing = 1
    caption.font.size, caption.font.color.rgb = Pt(11), RGBColor(0, 0, 0)
    for number, table in enumerate(tables, 1):
        title = word.add_paragraph(one_line(f"Table {number}. {table.title}"), caption)
        title.paragraph_format.page_break_before = number > 1
        _add_table(word, table, room=(page.page_width or 0) - 2 * MARGIN)
        notes = word.add_paragraph()
        notes.add_run("Notes: ").italic = True
        notes.add_run(one_line(table.note))
    file = io.BytesIO()
    word.save(file)
    return file.getvalue()


def _add_table(word: Document, table: PaperTable, room: int) -> None:
    grid = word.add_table(rows=0, cols=len(table.columns) + 1)
    grid.autofit = False
    for column, width in zip(grid.columns, _widths(table, room), strict=True):
        column.width = width
    if table.spans:
        cells = _new_row(grid, "tblHeader")
        for heading, first, last in table.spans:
            _write(cells[first].merge(cells[last]), heading)
            _rule([cells[first]], "bottom")
    cells = _new_row(grid, "tblHeader")
    cells[0].text = table.stub
    for cell, heading in zip(cells[1:], (each.title for each in table.columns), strict=True):
        _write(cell, heading)
    _rule(cells, "bottom")
    for panel in table.panels:
        if panel.title:
            cells = _new_row(grid, "cantSplit")
            paragraph = cells[0].merge(cells[-1]).paragraphs[0]
            paragraph.add_run(one_line(panel.title)).italic = True
            paragraph.paragraph_format.keep_with_next = True
        for row in panel.rows:
            _fill(_new_row(grid, "cantSplit"), row)
    _rule(grid.rows[0].cells, "top")
    _rule(grid.rows[-1].cells, "bottom")


def _widths(table: PaperTable, room: int) -> list[int]:
    """Give the labels what the figures leave, and share out whatever is over or short."""
    figures = [CHARACTER * width + PADDING for width in table.widths]
    needed = CHARACTER * table.label_width + PADDING
    label = min(needed, max(room - sum(figures), NARROWEST_LABEL))
    return [label, *(width * (room - label) // sum(figures) for width in figures)]


def _fill(cells: Sequence[Any], row: Row) -> None:
    label = cells[0].paragraphs[0]
    label.add_run(one_line(row.label))
    label.add_run(row.marks).font.superscript = True
    for cell, stack in zip(cells[1:], zip(*row.lines, strict=True), strict=True):
        _write(cell, *map(text_of, stack))


def _write(cell: Any, *lines: str) -> None:
    cell.text = "\n".join(map(one_line, lines)).rstrip("\n")
    cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER


# The library has no names for a row's properties or a cell's borders, so these two write XML.
def _new_row(grid: Any, kind: str) -> Sequence[Any]:
    row = grid.add_row()
    row._tr.get_or_add_trPr().append(OxmlElement(f"w:{kind}"))  # noqa: SLF001
    cells: Sequence[Any] = row.cells
    return cells


def _rule(cells: Sequence[Any], edge: str) -> None:
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()  # noqa: SLF001
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            borders = OxmlElement("w:tcBorders")
            properties.append(borders)
        if borders.find(qn(f"w:{edge}")) is None:  # A merged cell comes once for each column.
            line = OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"})
            borders.insert(0 if edge == "top" else len(borders), line)
