"""The pieces of a report. Terminal text, notebook output and HTML pages all render these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SMALLEST_P_SHOWN = 0.001


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "lead", "small", "title"] = "plain"


@dataclass(frozen=True)
class Items:
    items: tuple[str, ...]
    warning: bool = False


@dataclass(frozen=True)
class Grid:
    """A table; `align` has an l or an r for each column."""

    columns: list[str]
    align: str
    rows: list[list[str]]


@dataclass(frozen=True)
class Chart:
    figure: "Figure"
    caption: str


Block = Heading | Paragraph | Items | Grid | Chart


def section(title: str, *blocks: Block | None) -> list[Block]:
    """Put a heading over the blocks that have content, or give nothing."""
    present = [block for block in blocks if block is not None and not _is_empty(block)]
    return [Heading(title), *present] if present else []


def _is_empty(block: Block) -> bool:
    if isinstance(block, Grid):
        return not block.rows
    return isinstance(block, Items) and not block.items


@dataclass(frozen=True)
class Column:
    title: str
    cells: Sequence[str]
    align: Literal["l", "r"] = "r"
    shown: bool = True


def table(*columns: Column) -> Grid:
    """Set the columns that are shown side by side."""
    shown = [column for column in columns if column.shown]
    rows = zip(*(column.cells for column in shown), strict=True)
    return Grid(
        columns=[column.title for column in shown],
        align="".join(column.align for column in shown),
        rows=[list(row) for row in rows],
    )


def chart(figures: dict[str, "Figure"], name: str, caption: str) -> Chart | None:
    return Chart(figures[name], caption) if name in figures else None


def number(value: float | None) -> str:
    """Show three significant digits, without exponents in the usual range."""
    if value is None:
        return "n/a"
    if abs(value) < 1e-12:
        return "0"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:#.3g}"


def percent(value: float | None, digits: int = 0) -> str:
    return "n/a" if value is None else f"{value:.{digits}%}"


def p_value(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"<{SMALLEST_P_SHOWN}" if value < SMALLEST_P_SHOWN else f"{value:.3f}"


def count(value: float, noun: str) -> str:
    plural = {"stratum": "strata"}.get(noun, noun + "s")
    return f"{value:,.0f} {noun if round(value) == 1 else plural}"


def listed(parts: list[str]) -> str:
    """Join with commas, and "and" before the last."""
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
