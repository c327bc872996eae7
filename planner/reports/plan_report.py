"""What a plan shows: one screen, and the full report."""

from typing import TYPE_CHECKING

from planner.records.plan import Alternative, DesignSummary, PlanRecord
from planner.reports import prose
from planner.reports.blocks import (
    Block,
    Grid,
    Items,
    Paragraph,
    chart,
    count,
    listed,
    number,
    percent,
    section,
)
from planner.reports.text import warning_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _beside(bias: float | None, rmse: float | None) -> float | None:
    """Take a bias that is only the simulation's noise beside the error as zero."""
    return 0.0 if abs(bias or 0) < 0.01 * (rmse or 0) else bias


def _effects(plan: PlanRecord) -> Grid:
    rows = [
        [
            e.name,
            prose.estimator_name(e.estimator),
            number(_beside(e.bias, e.rmse)),
            *map(number, (e.std_error, e.rmse)),
            percent(e.coverage, 1),
            number(e.mde),
            percent(e.power),
        ]
        for e in plan.effects
    ]
    return Grid(
        ["effect", "estimator", "bias", "std. error", "RMSE", "coverage", "detectable", "power"],
        "llrrrrrr",
        rows,
    )


def _arms(design: DesignSummary) -> Grid:
    rows = [
        [f"{s:.3g}", f"{n:,.4g}"]
        for s, n in zip(design.saturations, design.arm_clusters, strict=True)
    ]
    place = "cluster" if design.randomizes == "clusters" else "stratum"
    columns = ["saturation", "clusters" if design.randomizes == "clusters" else "strata"]
    for who, sizes, absent in (
        ("untreated", design.measured_untreated, 1),
        ("treated", design.measured_treated, 0),
    ):
        if sizes is not None:
            columns.append(f"{who} measured per {place}")
            for row, size, saturation in zip(rows, sizes, design.saturations, strict=True):
                row.append("" if saturation == absent else "all" if size is None else str(size))
    return Grid(columns, "r" * len(columns), rows)


def _alternative_rows(
    alternatives: tuple[Alternative, ...], costed: bool, *, short: bool = False
) -> Grid:
    rows = [
        [
            each.short_name if short else each.name,
            prose.estimator_name(" and ".join(dict.fromkeys(e.estimator for e in each.effects))),
            *[f"{each.design.cost:,.0f}" if each.design else "n/a"] * costed,
            ", ".join(number(e.mde) for e in each.effects) or "n/a",
            percent(
                min((e.coverage for e in each.effects if e.coverage is not None), default=None)
            ),
            "n/a" if each.relative_mse is None else f"{each.relative_mse:.2f}",
        ]
        for each in alternatives
    ]
    columns = [
        "alternative",
        "estimator",
        *["cost"] * costed,
        "detectable",
        "coverage",
        "MSE ratio",
    ]
    return Grid(columns, "ll" + "r" * (len(columns) - 2), rows)


def _side_by_side(plan: PlanRecord) -> list[Block]:
    """Set the designs that the user typed in beside the plan."""
    typed = [each for each in plan.alternatives if each.role == "typed_in"]
    sides = [("the plan", plan.design, plan.effects)]
    sides += [(each.name, each.design, each.effects) for each in typed if each.design]
    rows = [
        ["saturations", *(", ".join(f"{s:.3g}" for s in d.saturations) for _, d, _ in sides)],
        ["arm sizes", *(", ".join(f"{n:,.0f}" for n in d.arm_clusters) for _, d, _ in sides)],
        ["measured", *(f"{d.measured:,.0f}" for _, d, _ in sides)],
        *[["cost", *(f"{d.cost:,.0f}" for _, d, _ in sides)]] * bool(plan.design.cost),
    ]
    for effects in zip(*(effects for *_, effects in sides), strict=False):
        rows.append([f"detectable: {effects[0].name}", *(number(e.mde) for e in effects)])
    notes = [f"{each.name}: {each.why.rstrip('.')}." for each in typed]
    if len({tuple(e.meaning for e in effects) for *_, effects in sides}) > 1:
        notes.append(
            "These designs estimate effects at different saturations. Spillover grows with "
            "saturation, so its error is scored per unit of saturation."
        )
    grid = Grid(["", *(name for name, *_ in sides)], "l" + "r" * len(sides), rows)
    return [*[grid] * (len(sides) > 1), *[Items(tuple(notes))] * bool(notes)]


def _focal_rules(plan: PlanRecord) -> Grid:
    test = plan.spillover_test
    rows = [
        [
            rule.rule + " (chosen)" * (rule.rule == test.rule),
            f"{rule.focal_units:,}",
            "nothing to redraw"
            if rule.power is None
            else f"{percent(rule.power)} ± {percent(rule.power_error)}",
            ""
            if rule.solver is None
            else f"{rule.solver.status}, gap {percent(rule.solver.gap, 1)}",
        ]
        for rule in (test.rules if test else ())
        if test
    ]
    return Grid(["focal rule", "focal units", "power", "solver"], "lrrl", rows)


def _low_power(plan: PlanRecord) -> tuple[str, ...]:
    return tuple(
        f"{e.name}: at the size that you guessed, power is only {percent(e.power)}."
        for e in plan.effects
        if e.power is not None and e.power < 0.5
    )


def summary(plan: PlanRecord) -> list[Block]:
    others = tuple(each for each in plan.alternatives if each.role != "typed_in")
    alternatives = _alternative_rows(others, bool(plan.design.cost), short=True)
    blocks: list[Block] = [Paragraph(prose.recommendation(plan), "lead"), _effects(plan)]
    blocks += [_arms(plan.design)] * (plan.design.measure == "sample_by_arm")
    notes = (*_low_power(plan), *plan.notes)
    if plan.design.partition == "searched":
        notes += ("The planner built these clusters. Set design.clusters to use your own.",)
    if any((each.relative_mse or 1) < 0.98 for each in others):
        notes += ("Alternatives with less error assume more, cover less or break a limit.",)
    return [*blocks, *_side_by_side(plan), alternatives, _focal_rules(plan), Items(notes)]


def _design_facts(plan: PlanRecord) -> Items:
    design = plan.design
    facts = [f"The study covers {plan.network}.", f"The design: {design.description}."]
    if design.randomizes == "clusters":
        smallest, median, largest = design.cluster_sizes
        facts.append(
            f"Clusters hold {smallest:,} to {largest:,} eligible units; the median is {median:g}."
        )
    if design.cut_share:
        facts.append(f"{percent(design.cut_share, 1)} of a typical unit's ties leave its cluster.")
    if (bound := plan.least_cut) is not None:
        facts.append(
            f"No partition within the size limit cuts less than {percent(bound.cut_share, 1)} of "
            f"the ties, so linear spillover biases a difference in means by {number(bound.bias)} "
            f"or more (HiGHS: {bound.solver.status}, gap {percent(bound.solver.gap, 1)})."
        )
    if design.solver is not None:
        facts.append(
            f"The arms come from an integer program (HiGHS: {design.solver.status}, gap "
            f"{percent(design.solver.gap, 1)})."
        )
    return Items(tuple(facts))


def _why_they_lost(plan: PlanRecord) -> Items:
    reasons = []
    for each in plan.alternatives:
        unlisted = [
            f"{percent(value)} under the shape {shape!r}"
            for e in each.effects[:1]
            for shape, value in e.unlisted_coverage.items()
        ]
        extra = (
            f" Under shapes that the study did not list, its interval covers {listed(unlisted)}."
            * bool(unlisted)
        )
        gain = each.relative_mse is not None and each.relative_mse < 0.98
        prefix = (
            "it would lower the mean squared error by "
            f"{percent(1 - (each.relative_mse or 0))}, but "
        ) * gain
        reasons.append(f"{each.name}: {prefix}{each.why.rstrip('.')}.{extra}")
    return Items(tuple(reasons))


def _scenarios(plan: PlanRecord) -> Grid:
    rows = [
        [
            e.name,
            s.scenario,
            number(s.truth),
            number(_beside(s.bias, s.rmse)),
            f"{number(s.rmse)} ± {percent((s.rmse_error or 0) / (s.rmse or 1), 1)}",
            percent(s.coverage, 1),
            number(s.mde),
            percent(s.power),
        ]
        for e in plan.effects
        for s in e.scenarios
    ]
    return Grid(
        ["effect", "scenario", "true effect", "bias", "RMSE", "coverage", "detectable", "power"],
        "llrrrrrr",
        rows,
    )


def _assumptions(plan: PlanRecord) -> Items:
    first = plan.scenarios[0]
    found = [
        f"{e.name} is {e.meaning}. Its estimator relies on this: {e.assumes}." for e in plan.effects
    ]
    found += [
        f"{e.name}: under the shape {shape!r}, which the study did not list, the interval covers "
        f"{percent(value)}."
        for e in plan.effects
        for shape, value in e.unlisted_coverage.items()
    ]
    found.append(
        f"The forecast has {count(len(plan.scenarios), 'scenario')}. The first has sd "
        f"{first.sd:.3g}, icc {first.icc:g}, network_variance_share "
        f"{first.network_variance_share:g}, baseline_r2 {first.baseline_r2:g}, a direct effect of "
        f"{first.direct:g} and spillover of {first.spillover:g}. A design-based analysis stays "
        "valid if these guesses are wrong."
    )
    return Items((*_low_power(plan), *found, *plan.notes))


def full(plan: PlanRecord, figures: dict[str, "Figure"], preanalysis: str) -> list[Block]:
    legend = (
        "Bias, standard error and RMSE (their combination) are for the scenario with the largest "
        "error. Coverage of the 95% interval and power are the lowest of any scenario. The "
        "detectable effect is the one found 80% of the time at the 5% level; power is at the size "
        "that you guessed."
    )
    draws = max((effect.draws for effect in plan.effects), default=0)
    return [
        Paragraph(prose.recommendation(plan), "lead"),
        _effects(plan),
        *[Paragraph(legend, "small")] * bool(plan.effects),
        *warning_blocks(plan.warnings),
        *section(
            "The design",
            _design_facts(plan),
            _arms(plan.design),
            chart(
                figures,
                "clusters",
                "Each circle is a cluster, with area in proportion to its units. Lines are the "
                "heaviest flows of spillover between clusters.",
            ),
            chart(figures, "map", "Units, colored by cluster."),
            chart(figures, "degrees", "How many neighbors the units have."),
        ),
        *section(
            "Error against the number of clusters",
            chart(
                figures,
                "error",
                "Left: each estimator's worst-scenario error on the designs screened. Right: bias "
                "and standard error. The screening uses few draws.",
            ),
        ),
        *section(
            "Power",
            chart(
                figures,
                "power",
                "The chance of a significant result at the 5% level, in the worst scenario.",
            ),
        ),
        *section(
            "Precision against cost",
            chart(figures, "cost", "The best allocation at each budget, on the plan's clusters."),
        ),
        *section("Beside your own designs", *_side_by_side(plan)),
        *section("The test for spillover", _focal_rules(plan)),
        *section(
            "Alternatives, and why each lost",
            _alternative_rows(plan.alternatives, bool(plan.design.cost)),
            _why_they_lost(plan),
            Paragraph("METIS is the usual program for cutting a network into clusters.", "small")
            if any(each.design and each.design.partition == "metis" for each in plan.alternatives)
            else None,
        ),
        *section(
            "Each scenario",
            _scenarios(plan),
            Paragraph(
                f"From {draws:,} simulated assignments; ± is the simulation's own error.", "small"
            )
            if draws
            else None,
        ),
        *section("Assumptions and notes", _assumptions(plan)),
        *section("For the pre-analysis plan", Paragraph(preanalysis)),
    ]
