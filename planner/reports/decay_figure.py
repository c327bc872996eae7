"""The figure of an effect against distance."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from planner.records.decay import Decay, Dose
from planner.reports import scales
from planner.reports.figure_style import COLORS, GRAY, LIGHT_GRAY, new_figure, wrapped

_PER: dict[Dose, str] = {
    "any": "of any treated",
    "count": "of one more treated",
    "share": "per unit of treated share",
}
TITLE_WIDTH = 85  # Letters.


def decay_figures(decays: Sequence[Decay]) -> dict[str, Figure]:
    """They are named "decay", "decay 2" and so on."""
    return {
        f"decay {number}" if number > 1 else "decay": _figure(decay)
        for number, decay in enumerate(decays, 1)
    }


def _figure(decay: Decay) -> Figure:
    figure = new_figure(3.0)
    axes = figure.subplots()
    axes.axhline(scales.no_effect(decay.scale), color=GRAY, linewidth=1)
    if decay.radius:
        axes.axvspan(0, decay.radius, color=LIGHT_GRAY, alpha=0.35, linewidth=0)
    for ring in decay.rings:
        middle = (ring.inner + ring.outer) / 2
        if ring.estimate is None:
            place = axes.get_xaxis_transform()
            axes.text(middle, 0.9, "no estimate", ha="center", color=GRAY, transform=place)
            continue
        axes.hlines(ring.estimate, ring.inner, ring.outer, color=COLORS[0], linewidth=0.8)
        axes.plot(middle, ring.estimate, "o", color=COLORS[0])
        if ring.ci_low is not None and ring.ci_high is not None:
            axes.vlines(middle, ring.ci_low, ring.ci_high, color=COLORS[0], linewidth=2)
    edges = [0, *(ring.outer for ring in decay.rings)]
    axes.set_xticks(edges, [f"{edge:g}" for edge in edges])
    measure = "effect" if decay.scale == "difference" else scales.name(decay.scale)
    axes.set(xlim=(0, edges[-1]), xlabel=f"distance ({decay.unit})")
    axes.set_ylabel(f"{measure} {_PER[decay.dose]}")
    title = wrapped(f"{decay.name} on {decay.outcome}", TITLE_WIDTH)
    axes.set_title(title, loc="left", fontsize="medium")
    return figure
