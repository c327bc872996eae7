"""One look for all figures. Color is never the only cue, and the palette is Okabe and Ito's."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypedDict

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^DvPX"
GRAY = "#8a93a0"
LIGHT_GRAY = "#c5ccd6"
FONT = "DejaVu Sans"  # It comes with matplotlib.
_JOINERS = "\u200c\u200d"  # Persian and the Indic scripts are spelled with them.
_STYLE: Any = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "svg.hashsalt": "planner",
    "svg.fonttype": "none",  # The browser has fonts for every script.
    "font.sans-serif": [FONT, "Verdana", "Arial"],
}


@contextmanager
def styled() -> Iterator[None]:
    """Start from matplotlib's own defaults, so that the user's matplotlibrc changes nothing."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@cache
def _font_with(letter: str) -> str | None:
    """Name an installed font that has a letter, unless the usual one does."""
    installed = font_manager.fontManager.ttflist
    for font in sorted(installed, key=lambda font: (font.name != FONT, font.name)):
        # That font has a box for every letter.
        if "Last Resort" not in font.name and _has(font.fname, letter):
            return None if font.name == FONT else font.name
    return None


def _has(font_file: str, letter: str) -> bool:
    try:
        return font_manager.get_font(font_file).get_char_index(ord(letter)) != 0
    except (OSError, RuntimeError):  # The font was removed, or is damaged.
        return False


def in_any_script(figures: dict[str, Figure]) -> dict[str, Figure]:
    """Give each text the fonts that its letters need, so that it is drawn and measured rightly."""
    for figure in figures.values():
        for text in figure.findobj(Text):
            needed = {_font_with(letter) for letter in text.get_text() if not letter.isascii()}
            if others := sorted(filter(None, needed)):
                text.set_fontfamily([FONT, *others, "sans-serif"])
    return figures


def new_figure(height: float = 3.2) -> Figure:
    return Figure(figsize=(7.6, height), layout="constrained")


class SeriesStyle(TypedDict):
    color: str
    marker: str
    markersize: float


def series(place: int) -> SeriesStyle:
    return {
        "color": COLORS[place % len(COLORS)],
        "marker": MARKERS[place % len(MARKERS)],
        "markersize": 5,
    }


def _printable(name: str) -> str:
    return "".join(each if each.isprintable() or each in _JOINERS else " " for each in name)


def wrapped(name: str, width: int = 34) -> str:
    """Give a whole name, over as many lines as it needs."""
    return textwrap.fill(_printable(name), width)


def short(name: str, most: int = 32) -> str:
    """Fit a name to a label. A legend would skip one that starts with an underscore."""
    name = _printable(name).lstrip("_")
    return name if len(name) <= most else name[: most - 1] + "…"


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
