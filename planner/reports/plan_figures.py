"""The figures of a plan."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from planner.arrays import Floats
from planner.records.plan import FrontierPoint, PlanRecord
from planner.reports.cluster_picture import MOST_POINTS, Picture
from planner.reports.figure_style import COLORS, GRAY, new_figure, series, short, styled
from planner.reports.prose import estimator_name

WITH_COMMAS = "{x:,.0f}"


def all_figures(plan: PlanRecord, picture: Picture) -> dict[str, Figure]:
    """Give each figure that has something to show."""
    experiment, figures = picture.experiment, {}
    with styled():
        if experiment.design.clustered:
            figures["clusters"] = _clusters(picture)
        elif np.ptp(experiment.population.network.degree) > 0:
            figures["degrees"] = _degrees(experiment.population.network.degree)
        if picture.locations and (points := picture.flat_points()) is not None:
            figures["map"] = _map(points, experiment.design.cluster)
        if len({point.clusters for point in plan.by_clusters}) > 2:
            figures["error"] = _error(plan)
        if any(effect.power_curve for effect in plan.effects):
            figures["power"] = _power(plan)
        if sum(point.mde is not None for point in plan.by_cost) > 1:
            figures["cost"] = _cost(plan)
    return figures


def _clusters(picture: Picture) -> Figure:
    bubbles, figure = picture.bubbles(), new_figure(4.4)
    axes = figure.subplots()
    widths = 0.2 + 2.5 * bubbles.flow / bubbles.flow.max(initial=1e-9)
    axes.add_collection(
        LineCollection(
            list(bubbles.position[bubbles.links]), linewidths=widths, colors=GRAY, alpha=0.55
        )
    )
    areas = np.maximum(min(9000 / bubbles.size.sum(), 900 / bubbles.size.max()) * bubbles.size, 5)
    axes.scatter(
        bubbles.position[:, 0],
        bubbles.position[:, 1],
        s=areas,
        color=COLORS[0],
        alpha=0.8,
        edgecolors="white",
        linewidths=0.6,
        zorder=2,
        clip_on=False,
    )
    axes.set(aspect="equal")
    axes.margins(0.08)
    axes.set_axis_off()
    if bubbles.omitted:
        axes.set_title(
            f"The {len(bubbles.size)} largest clusters; {bubbles.omitted:,} more are not shown",
            fontsize=9,
        )
    return figure


def _map(points: Floats, cluster: Floats) -> Figure:
    figure = new_figure(4.8)
    axes, every = figure.subplots(), slice(None, None, -(-len(points) // MOST_POINTS))
    axes.scatter(
        points[every, 0],
        points[every, 1],
        s=6,
        c=np.array(COLORS)[cluster[every] % len(COLORS)],
        linewidths=0,
        rasterized=True,
    )
    axes.set(aspect="equal", xlabel="east", ylabel="north")
    return figure


def _degrees(degree: Floats) -> Figure:
    figure = new_figure(2.4)
    axes, top = figure.subplots(), int(np.quantile(degree, 0.99))
    step = -(-(top + 1) // 40)
    axes.hist(
        np.minimum(degree, top),
        np.arange(-0.5, top + step + 0.5, step).tolist(),
        color=COLORS[0],
        rwidth=0.9,
    )
    axes.set(
        xlabel="neighbors" + f" ({top} or more in the last bar)" * bool(degree.max() > top),
        ylabel="units",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _error(plan: PlanRecord) -> Figure:
    figure = new_figure()
    left, right = figure.subplots(1, 2, sharex=True)
    lines: dict[str, list[FrontierPoint]] = {}
    for point in plan.by_clusters:
        lines.setdefault(point.estimator, []).append(point)
    for place, (name, points) in enumerate(lines.items()):
        left.plot(
            [p.clusters for p in points],
            [p.rmse or 0 for p in points],
            label=estimator_name(name),
            **series(place),
        )
    name = "difference" if "difference" in lines else next(iter(lines))
    for place, (title, field) in enumerate((("bias", "bias"), ("standard error", "std_error"))):
        values = [getattr(point, field) for point in lines[name]]
        right.plot([p.clusters for p in lines[name]], values, label=title, **series(place + 4))
    for axes, title in ((left, "RMSE"), (right, f"Its parts, for the {estimator_name(name)}")):
        if plan.design.randomizes == "clusters":
            axes.axvline(plan.design.clusters, color=GRAY, linestyle=":", label="the plan")
        axes.set(
            xscale="log",
            xlabel="clusters (the last: individuals)",
            ylim=(0, 1.35 * axes.get_ylim()[1]),
        )
        axes.set_title(title, fontsize=10, loc="left")
        axes.xaxis.set_major_formatter(StrMethodFormatter(WITH_COMMAS))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize=8, ncols=2, loc="upper left", columnspacing=1)
    return figure


def _power(plan: PlanRecord) -> Figure:
    figure = new_figure(2.9)
    axes = figure.subplots()
    for place, effect in enumerate(e for e in plan.effects if e.power_curve):
        axes.plot(
            *np.transpose(effect.power_curve),
            label=short(effect.name),
            markevery=4,
            **series(place),
        )
    axes.axhline(0.8, color=GRAY, linestyle=":")
    axes.set(xlabel="size of the true effect", ylabel="power", ylim=(0, 1.02), xlim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right upper")
    return figure


def _cost(plan: PlanRecord) -> Figure:
    figure, points = new_figure(2.9), [point for point in plan.by_cost if point.mde is not None]
    axes = figure.subplots()
    axes.plot([p.cost for p in points], [p.mde or 0 for p in points], **series(0))
    for point in points:
        axes.annotate(
            f"{point.clusters:,}",
            (point.cost, point.mde or 0),
            (0, 7),
            textcoords="offset points",
            ha="center",
            fontsize=8,
        )
    axes.axvline(plan.design.cost, color=GRAY, linestyle=":", label="the plan")
    axes.set(
        xlabel="cost (labels: clusters or units randomized)",
        ylabel="largest detectable effect",
        ylim=(0, 1.15 * axes.get_ylim()[1]),
    )
    axes.xaxis.set_major_formatter(StrMethodFormatter(WITH_COMMAS))
    axes.legend(loc="lower left")
    return figure
