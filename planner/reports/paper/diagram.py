"""A flow diagram: a trunk of boxes that splits into a column for each arm. Lengths are points."""

import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from planner.reports.figure_style import in_any_script, styled
from planner.reports.paper.table import one_line

WIDTH = 500  # A journal's page. Many arms widen it.
NARROWEST_BOX = 108
MARGIN = 22  # At the left it holds the stages' names.
GAP = 10  # Between columns.
ARROW = 18
PADDING = 5
TYPE_SIZE = 7.5
LINE = 10
LETTER = 4.3  # The width of an average one, from which wrapping starts.
POINTS_PER_INCH = 72
_UNDATED: dict[str, Any] = {
    "pdf": {"CreationDate": None, "Creator": None},
    "svg": {"Date": None, "Creator": None},
    "png": {},
}


@dataclass(frozen=True)
class Box:
    title: str
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Stage:
    name: str
    boxes: Sequence[Box]  # One for each arm.


@dataclass(frozen=True, kw_only=True)
class Diagram:
    title: str
    first: Box
    aside: Box | None  # Those who leave between the first box and the second.
    second: Box
    stages: Sequence[Stage]


def drawn(diagram: Diagram) -> Figure:
    arms = len(diagram.stages[0].boxes)
    width = max(WIDTH, 2 * MARGIN + arms * (NARROWEST_BOX + GAP) - GAP)
    column = (width - 2 * MARGIN + GAP) / arms
    centers = [MARGIN + column * (arm + 0.5) - GAP / 2 for arm in range(arms)]
    with styled():
        sheet = _Sheet(width)
        bottom = sheet.text(diagram.title, width / 2, PADDING, width - 2 * MARGIN, bold=True)
        bottom = _trunk(sheet, diagram, top=bottom + GAP) + ARROW / 2
        sheet.line((width / 2, bottom - ARROW / 2), (width / 2, bottom))
        sheet.line((centers[0], bottom), (centers[-1], bottom))
        for stage in diagram.stages:
            for center in centers:
                sheet.arrow((center, bottom), (center, bottom + ARROW))
            top = bottom + ARROW
            bottom = sheet.boxes(stage.boxes, centers, top, column - GAP)
            sheet.stage_name(stage.name, top, bottom)
        sheet.end_at(bottom + GAP)
    return sheet.figure


def as_file(figure: Figure, ending: str) -> bytes:
    file = io.BytesIO()
    # Journals ask for TrueType fonts, and refuse matplotlib's usual Type 3.
    with styled(), matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=ending, dpi=300, metadata=_UNDATED[ending])
    return file.getvalue()


def _trunk(sheet: "_Sheet", diagram: Diagram, top: float) -> float:
    middle, width = sheet.width / 2, 0.4 * WIDTH
    leaves = sheet.boxes([diagram.first], [middle], top, width)
    arrives = leaves + ARROW
    if diagram.aside is not None:
        left = middle + 1.5 * ARROW
        bottom = sheet.boxes([diagram.aside], [left + width / 2], leaves + GAP, width)
        level = (leaves + GAP + bottom) / 2
        sheet.arrow((middle, level), (left, level))
        arrives = bottom + GAP
    sheet.arrow((middle, leaves), (middle, arrives))
    bottom = sheet.boxes([diagram.second], [middle], arrives, width)
    sheet.stage_name("Enrolment", top, bottom)
    return bottom


class _Sheet:
    """A figure that is filled from the top, and then cut to length."""

    def __init__(self, width: float) -> None:
        self.width = width
        self.figure = Figure(figsize=(width / POINTS_PER_INCH, 1), dpi=4 * POINTS_PER_INCH)
        self._axes: Axes = self.figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()

    def end_at(self, bottom: float) -> None:
        self.figure.set_figheight(bottom / POINTS_PER_INCH)
        self._axes.set(xlim=(0, self.width), ylim=(bottom, 0))

    def boxes(
        self, boxes: Sequence[Box], centers: Sequence[float], top: float, width: float
    ) -> float:
        """Draw boxes of one height side by side, and give their lower edge."""
        room = width - 2 * PADDING
        placed = list(zip(boxes, centers, strict=True))
        start = max(self.text(box.title, x, top + PADDING, room, bold=True) for box, x in placed)
        bottom = max(self.text(box.lines, x, start, room) for box, x in placed) + PADDING / 2
        for center in centers:
            corner = (center - width / 2, top)
            self._axes.add_patch(Rectangle(corner, width, bottom - top, fill=False, linewidth=0.7))
        return bottom

    def text(
        self, lines: str | Sequence[str], center: float, top: float, room: float, bold: bool = False
    ) -> float:
        """Write whole lines, wrapped to the room there is, and give where they end."""
        for line in [lines] if isinstance(lines, str) else lines:
            for piece in self._wrapped(one_line(line), room, bold):
                self._write(piece, center, top + TYPE_SIZE, bold)
                top += LINE
        return top

    def _wrapped(self, line: str, room: float, bold: bool) -> list[str]:
        line = re.sub(r"(?<=\d) ", "\N{NO-BREAK SPACE}", line)  # A count stays with its noun.
        for letters in range(int(1.15 * room / LETTER), 1, -1):
            pieces = [" ".join(each.split()) for each in textwrap.wrap(line, letters)]
            if all(self._width_of(piece, bold) <= room for piece in pieces):
                return pieces
        return list(line)

    def _width_of(self, piece: str, bold: bool) -> float:
        text = self._write(piece, 0, 0, bold)
        pixels = text.get_window_extent().width
        text.remove()
        return pixels * POINTS_PER_INCH / self.figure.dpi

    def _write(self, piece: str, center: float, base: float, bold: bool) -> Text:
        weight = "bold" if bold else "normal"
        text = self._axes.text(center, base, piece, ha="center", size=TYPE_SIZE, weight=weight)
        if not piece.isascii():
            in_any_script({"diagram": self.figure})
        return text

    def stage_name(self, name: str, top: float, bottom: float) -> None:
        middle = (top + bottom) / 2
        self._axes.text(
            MARGIN / 2, middle, name, rotation=90, ha="center", va="center", size=7, style="italic"
        )

    def line(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        self._axes.plot(*zip(start, end, strict=True), color="black", linewidth=0.7)

    def arrow(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        style = {"arrowstyle": "-|>", "color": "black", "lw": 0.7, "shrinkA": 0, "shrinkB": 0}
        self._axes.annotate("", end, start, arrowprops=style, size=TYPE_SIZE)
