"""A table for a paper, which the LaTeX, Word and Excel writers all render."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from planner.reports.blocks import SMALLEST_P_SHOWN

MOST_DECIMALS = 10
_JOINERS = "\u200c\u200d"  # Persian and the Indic scripts are spelled with them.


@dataclass(frozen=True)
class Number:
    """A figure and how it is shown. A workbook keeps all its digits."""

    value: float
    decimals: int = 0
    percent: bool = False
    brackets: Literal["", "()", "[]"] = ""
    least: float | None = None  # A smaller value is shown as being below this.

    @property
    def text(self) -> str:
        if self.least is not None and self.value < self.least:
            digits = f"<{self.least}"
        else:
            digits = f"{self.value:z,.{self.decimals}{'%' if self.percent else 'f'}}"
        return self.brackets[:1] + digits.replace("-", "−") + self.brackets[1:]


Cell = Number | str


@dataclass(frozen=True)
class Column:
    title: str
    under: str = ""  # A heading that it shares with its neighbors.


@dataclass(frozen=True)
class Row:
    label: str
    cells: Sequence[Cell]
    below: Sequence[Cell] = ()  # A second line, such as standard errors.
    marks: str = ""  # Raised, after the label.

    @property
    def lines(self) -> list[Sequence[Cell]]:
        return [self.cells, self.below] if any(self.below) else [self.cells]


@dataclass(frozen=True)
class Panel:
    title: str  # Empty for a table's only panel.
    rows: Sequence[Row]


@dataclass(frozen=True, kw_only=True)
class PaperTable:
    name: str  # Of its file and its sheet.
    title: str
    stub: str  # The heading over the rows' labels.
    columns: Sequence[Column]
    panels: Sequence[Panel]
    notes: Sequence[str]

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """Each shared heading, with its first and last column. The labels are column 0."""
        spans = []
        for heading, run in groupby(enumerate(self.columns, 1), key=lambda each: each[1].under):
            places = [place for place, _ in run]
            if heading:
                spans.append((heading, places[0], places[-1]))
        return spans

    @property
    def widths(self) -> list[int]:
        """The characters that each column of figures needs."""
        lines = [line for panel in self.panels for row in panel.rows for line in row.lines]
        widths = [
            max([len(column.title), *(len(text_of(line[place])) for line in lines)])
            for place, column in enumerate(self.columns)
        ]
        for heading, first, last in self.spans:
            widths[last - 1] += max(len(heading) - 1 - sum(widths[first - 1 : last]), 0)
        return widths

    @property
    def label_width(self) -> int:
        """The characters of the longest label."""
        labels = [row.label + row.marks for panel in self.panels for row in panel.rows]
        return max(map(len, [self.stub, *labels]))

    @property
    def note(self) -> str:
        return " ".join(self.notes)


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


def one_line(text: str) -> str:
    """Make spaces of line breaks and control characters, which Word and Excel refuse."""
    return "".join(each if each.isprintable() or each in _JOINERS else " " for each in text)


def figure(
    value: float | None,
    decimals: int = 0,
    *,
    percent: bool = False,
    brackets: Literal["", "()", "[]"] = "",
) -> Cell:
    """Give a number, or a blank where there is none."""
    if value is None or not math.isfinite(value):
        return ""
    return Number(float(value), decimals, percent, brackets)


def p_figure(value: float | None, brackets: Literal["", "[]"] = "") -> Cell:
    if value is None or not math.isfinite(value):
        return ""
    return Number(float(value), 3, brackets=brackets, least=SMALLEST_P_SHOWN)


def decimals_for(spreads: Iterable[float | None], digits: int = 2) -> int:
    """Give the decimals that show the smallest of some errors or deviations to so many digits."""
    sizes = [abs(each) for each in spreads if each and math.isfinite(each)]
    if not sizes:
        return digits
    return min(max(digits - 1 - math.floor(math.log10(min(sizes))), 0), MOST_DECIMALS)
