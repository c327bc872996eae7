"""Render blocks as plain text for a terminal."""

import re
import textwrap
from collections.abc import Sequence

from planner.reports.blocks import Block, Grid, Heading, Items, Paragraph

WIDTH = 100


def warning_blocks(warnings: Sequence[str]) -> list[Block]:
    return [Items(tuple(warnings), warning=True)] if warnings else []


def printable(text: str) -> str:
    """Keep control characters in users' text from acting on the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def render(blocks: Sequence[Block]) -> str:
    texts = [_render(block) for block in blocks]
    return printable("\n\n".join(text for text in texts if text))


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _render(block: Block) -> str:
    if isinstance(block, Heading | Paragraph):
        return _wrapped(block.text)
    if isinstance(block, Items):
        mark = "Warning: " if block.warning else "- "
        return "\n".join(_wrapped(mark + item, "  ") for item in block.items)
    if isinstance(block, Grid) and block.rows:
        return _aligned(block)
    return ""


def fitting(grid: Grid, *spare: str) -> Grid:
    """Leave out columns that can be spared, in order, while the table is too wide for a screen."""
    for title in spare:
        if any(len(line) > WIDTH for line in _aligned(grid).splitlines()):
            grid = _without(grid, title)
    return grid


def _without(grid: Grid, spare: str) -> Grid:
    kept = [place for place, title in enumerate(grid.columns) if title != spare]
    return Grid(
        columns=[grid.columns[place] for place in kept],
        align="".join(grid.align[place] for place in kept),
        rows=[[row[place] for place in kept] for row in grid.rows],
    )


def _aligned(grid: Grid) -> str:
    rows = [grid.columns, *grid.rows]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if side == "l" else cell.rjust(width)
            for cell, width, side in zip(row, widths, grid.align, strict=True)
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
