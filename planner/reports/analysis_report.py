"""What an analysis shows: one screen, and the full report."""

from typing import TYPE_CHECKING

from planner.records.results import AnalysisRecord, EffectEstimate, Interval
from planner.reports import prose
from planner.reports.blocks import (
    Block,
    Grid,
    Items,
    Paragraph,
    chart,
    number,
    p_value,
    percent,
    section,
)
from planner.reports.text import warning_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def label(analysis: AnalysisRecord, effect: EffectEstimate) -> str:
    several = len({each.outcome for each in analysis.effects}) > 1
    return f"{effect.name} on {effect.outcome}" if several else effect.name


def _shown(effect: EffectEstimate, value: float | None) -> str:
    return percent(value, 1) if effect.scale == "relative" else number(value)


def _interval(effect: EffectEstimate, found: Interval) -> str:
    return (
        "n/a"
        if found.ci_low is None
        else f"{_shown(effect, found.ci_low)} to {_shown(effect, found.ci_high)}"
    )


def _effects(analysis: AnalysisRecord) -> Grid:
    holm, fisher = len(analysis.effects) > 1, analysis.effects[0].fisher_p_value is not None
    rows = [
        [
            label(analysis, e),
            _shown(e, e.estimate),
            _interval(e, e),
            _shown(e, e.std_error),
            number(e.predicted_std_error),
            *map(p_value, [e.p_value, *[e.p_value_holm] * holm, *[e.fisher_p_value] * fisher]),
        ]
        for e in analysis.effects
    ]
    columns = [
        "effect",
        "estimate",
        "95% interval",
        "std. error",
        "predicted",
        "p",
        *["Holm p"] * holm,
        *["Fisher p"] * fisher,
    ]
    return Grid(columns, "l" + "r" * (len(columns) - 1), rows)


def _findings(analysis: AnalysisRecord) -> Items:
    found = []
    for effect in analysis.effects:
        name, precision = label(analysis, effect), effect.precision
        if precision is not None and effect.std_error and effect.predicted_std_error:
            cause = next((c for c in precision.causes if c.cause == precision.main_cause), None)
            why = f"; the main cause is {cause.cause} ({cause.detail})" if cause else ""
            found.append(
                f"{name}: the standard error is "
                f"{effect.std_error / effect.predicted_std_error:.2f} times the predicted "
                f"one{why}."
            )
        if (other := effect.design_based) is not None:
            found.append(
                f"{name}: the design-based estimate is {_shown(effect, other.estimate)} "
                f"({_interval(effect, other)})."
            )
        if effect.bounds is not None:
            found.append(
                f"{name}: whatever the missing outcomes were, the estimate would lie from "
                f"{number(effect.bounds[0])} to {number(effect.bounds[1])}."
            )
    found += [
        f"Joint test that {', '.join(t.effects)} are all zero on {t.outcome}: p "
        f"{'= ' * ((t.p_value or 0) >= 0.001)}{p_value(t.p_value)}."
        for t in analysis.joint_tests
        if t.p_value is not None
    ]
    return Items(tuple(found))


def summary(analysis: AnalysisRecord) -> list[Block]:
    outcomes = ", ".join(dict.fromkeys(effect.outcome for effect in analysis.effects))
    estimators = prose.estimator_name(
        " and ".join(dict.fromkeys(effect.estimator for effect in analysis.effects))
    )
    return [
        Paragraph(
            f"{analysis.design} Effects on {outcomes}, by the {estimators} estimator:", "lead"
        ),
        _effects(analysis),
        _findings(analysis),
    ]


def _precision(analysis: AnalysisRecord) -> list[Grid]:
    table, causes = [], []
    for effect in analysis.effects:
        if (found := effect.precision) is None:
            continue
        name, (low, high) = label(analysis, effect), found.predicted_range
        for kind, each, extra in (
            ("predicted", found.predicted, f" ({number(low)} to {number(high)})"),
            ("achieved", found.achieved, ""),
        ):
            figures = map(
                number,
                (each.interval_width, each.mde, each.effective_sample_size, each.design_effect),
            )
            table.append([name, kind, number(each.std_error) + extra, *figures])
        causes += [
            [
                name,
                c.cause + " (main)" * (c.cause == found.main_cause),
                f"× {c.factor:.2f}",
                c.detail,
            ]
            for c in found.causes
        ]
        if found.take_up_factor is not None:
            causes.append(
                [
                    name,
                    "take-up",
                    f"× {found.take_up_factor:.2f}",
                    "on the detectable effect of receiving treatment; not on the standard error",
                ]
            )
    return [
        Grid(
            [
                "effect",
                "",
                "std. error (range over draws)",
                "interval width",
                "detectable",
                "effective sample",
                "design effect",
            ],
            "llrrrrr",
            table,
        ),
        Grid(["effect", "cause", "on the std. error", "detail"], "llrl", causes),
    ]


def _flow(analysis: AnalysisRecord) -> Grid:
    taken = any(row.take_up is not None for row in analysis.flow)
    rows = [
        [
            row.outcome,
            row.arm,
            *(
                f"{n:,}"
                for n in (
                    row.clusters,
                    row.clusters_analyzed,
                    row.units,
                    row.treated,
                    row.measured,
                    row.analyzed,
                )
            ),
            *[percent(row.take_up), percent(row.crossover)] * taken,
        ]
        for row in analysis.flow
    ]
    columns = [
        "outcome",
        "arm",
        "clusters",
        "clusters analyzed",
        "units assigned",
        "treated",
        "to be measured",
        "analyzed",
    ]
    columns += ["take-up", "untreated who got it"] * taken
    return Grid(columns, "ll" + "r" * (len(columns) - 2), rows)


def _diagnostics(analysis: AnalysisRecord) -> list[Block]:
    named = [(label(analysis, effect), effect) for effect in analysis.effects]
    means = [
        [name, m.label, f"{m.units:,}", f"{m.effective_units:,.0f}", number(m.mean)]
        for name, e in named
        for m in e.diagnostics.means
    ]
    moved = [
        [name, other.label, _shown(e, other.estimate), _interval(e, other)]
        for name, e in named
        for other in e.diagnostics.neighborhoods
    ]
    return [
        Items(tuple(f"{name}: {' '.join(e.diagnostics.summary)}" for name, e in named)),
        Grid(["effect", "condition", "units", "effective units", "mean"], "llrrr", means),
        Grid(["effect", "if spillover came from", "estimate", "95% interval"], "llrr", moved),
    ]


def full(analysis: AnalysisRecord, figures: dict[str, "Figure"]) -> list[Block]:
    methods = (
        f"{analysis.design} Analysis is by assignment. {prose.methods(analysis.effects, 'is')} "
        f"The plan's fingerprint is {analysis.fingerprint}."
    )
    return [
        *summary(analysis),
        *warning_blocks(analysis.warnings),
        *section("Effects", chart(figures, "effects", "Estimates with their 95% intervals.")),
        *section(
            "Outcomes",
            chart(
                figures,
                "outcomes",
                "Plain means, for description only: they are not weighted for the design.",
            ),
        ),
        *section(
            "Achieved against predicted precision",
            chart(
                figures,
                "precision",
                "The bar is the range that the plan predicted for nine draws out of ten.",
            ),
            *_precision(analysis),
        ),
        *section("Flow of clusters and units", _flow(analysis)),
        *section("Diagnostics", *_diagnostics(analysis)),
        *section("Methods", Paragraph(methods), Items(analysis.notes)),
    ]
