"""Figures over the days of a test: the looks so far, and the lift that each length can detect."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from planner.records.monitoring import DurationRecord, EffectDuration, MonitorRecord, WatchedEffect
from planner.reports import scales
from planner.reports.figure_style import (
    COLORS,
    GRAY,
    in_any_script,
    new_figure,
    series,
    styled,
    wrapped,
)

MOST_PANELS = 4  # In one figure.
PANEL_HEIGHT = 1.9

Panel = TypeVar("Panel", WatchedEffect, EffectDuration)


def looks_figures(record: MonitorRecord) -> dict[str, Figure]:
    return _paged("looks", record.effects, partial(_looks, record), record.step)


def duration_figures(record: DurationRecord) -> dict[str, Figure]:
    return _paged("duration", record.effects, partial(_duration, record), "days of the test")


def _paged(
    name: str, panels: Sequence[Panel], draw: Callable[[Axes, Panel], None], along: str
) -> dict[str, Figure]:
    figures = {}
    with styled():
        for page, start in enumerate(range(0, len(panels), MOST_PANELS), 1):
            shown = panels[start : start + MOST_PANELS]
            figure = new_figure(PANEL_HEIGHT * len(shown) + 0.4)
            stack = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
            for axes, panel in zip(stack, shown, strict=True):
                axes.set_title(wrapped(f"{panel.name} on {panel.outcome}", 80), loc="left")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
                draw(axes, panel)
            stack[-1].set_xlabel(along)
            figures[f"{name} {page}" if start else name] = figure
        return in_any_script(figures)


def _looks(record: MonitorRecord, axes: Axes, effect: WatchedEffect) -> None:
    days = [each.look for each in effect.looks]
    figures = [(each.estimate, each.ci_low, each.ci_high) for each in effect.looks]
    estimate, low, high = np.array(figures, float).T
    axes.axhline(scales.no_effect(effect.scale), color=GRAY, linewidth=1)
    axes.vlines(days, low, high, color=COLORS[0], linewidth=1.5)
    axes.plot(days, estimate, linestyle="none", **series(0))
    for each in record.guardrails:
        if (each.outcome, each.effect) == (effect.outcome, effect.name):
            axes.axhline(each.margin, color=COLORS[1], linestyle="--", linewidth=1)
    axes.set_xlim(0.5, max(record.planned, record.look) + 0.5)
    axes.set_ylabel(scales.name(effect.scale))
    if scales.in_percent(effect.scale):
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _duration(record: DurationRecord, axes: Axes, effect: EffectDuration) -> None:
    figures = [(it.days, it.detectable, it.detectable_with_looks) for it in effect.by_days]
    days, once, daily = np.array(figures, float).T
    axes.axvspan(record.past_days, record.most_days, color=GRAY, alpha=0.12, label="extrapolated")
    axes.plot(days, once, color=COLORS[0], label="one look")
    axes.plot(days, daily, color=COLORS[2], linestyle=":", label="daily looks")
    if effect.lift is not None:
        size = np.expm1(abs(np.log1p(effect.lift)))
        axes.axhline(size, color=COLORS[1], linestyle="--", linewidth=1, label="needed")
    axes.set_xlim(1, record.most_days)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("detectable lift")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper right", ncols=4)
