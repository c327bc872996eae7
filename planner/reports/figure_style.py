"""One look for all figures. Color is never the only cue, and the palette is Okabe and Ito's."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypedDict

import matplotlib
from matplotlib.figure import Figure

COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^DvPX"
GRAY = "#8a93a0"
LIGHT_GRAY = "#c5ccd6"
_STYLE: Any = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "svg.hashsalt": "planner",
    "svg.fonttype": "none",  # The browser has fonts for every script.
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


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


def short(name: str, most: int = 32) -> str:
    """Fit a name to a label. A legend would skip one that starts with an underscore."""
    name = "".join(letter if letter.isprintable() else " " for letter in name).lstrip("_")
    return name if len(name) <= most else name[: most - 1] + "…"


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
