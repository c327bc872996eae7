"""Designs and methods in words, with their sources."""

from collections.abc import Iterable

from planner.estimation.procedure import ESTIMATORS
from planner.records.plan import DesignSummary, EffectForecast, PlanRecord
from planner.records.results import EffectEstimate, ScheduleRecord
from planner.reports.blocks import count, listed, number, percent

HE = "He and Tchetgen Tchetgen"
_WEIGHTS = {
    "capped": ", with no weight above a twentieth of the population (or 50)",
    "conditional": f", with conditional weights ({HE})",
    "cluster": ", with weights on the arms of neighboring clusters (Leung 2025)",
    "exposure": f", with exposure-level weights ({HE})",
    "marginal": f", with marginal weights ({HE})",
}
_SOURCES = {
    "horvitz_thompson": " (Aronow and Samii 2017)",
    "hajek": f" (Aronow and Samii 2017; {HE})",
    "assisted": " (a working regression, plus the Hájek mean of its residuals)",
    "baseline": " (Yu, Airoldi, Borgs and Chayes)",
}
_VARIANCES = {
    "cluster_hac": f"a variance that allows for dependence within and across clusters ({HE})",
    "cluster_hac_corrected": f"a variance corrected for complete randomization ({HE})",
    "network_hac": f"a variance over overlapping neighborhoods ({HE})",
    "pairwise": "the conservative pairwise variance (Aronow and Samii 2017)",
    "cauchy_schwarz": "the Cauchy-Schwarz variance bound (Lu, Shi and Ding)",
    "neyman": "Neyman's variance within strata",
    "two_stage": "the two-stage variance (Hudgens and Halloran 2008)",
    "between_clusters": "the variance between clusters",
    "treated_clusters": "the variance among treated clusters",
    "overlap_bound": "a variance bound from overlapping neighborhoods",
    "effect_bound": "a variance bound from stated limits on effects",
    "none": "no variance, as none is honest with an unknown network",
}


def estimator_name(name: str) -> str:
    return " and ".join(
        ESTIMATORS[part].title if part in ESTIMATORS else part for part in name.split(" and ")
    )


def arm_name(saturation: float) -> str:
    if saturation in (0, 1):
        return "fully treated" if saturation else "untreated"
    return f"with {saturation * 100:.3g}% treated"


def what_to_do(design: DesignSummary) -> str:
    strata = f" within {count(design.strata, 'stratum')}" * (design.strata > 1)
    if design.randomizes == "individuals":
        action = (
            f"Treat {count(design.treated, 'unit')} ({design.saturations[0]:.0%} of the "
            f"eligible), picked individually at random{strata}"
        )
    else:
        about = "about " * (
            design.first_stage == "bernoulli"
            or any(isinstance(n, float) for n in design.arm_clusters)
        )
        arms = [
            f"{about}{n:,.0f} {arm_name(s)}"
            for s, n in zip(design.saturations, design.arm_clusters, strict=True)
        ]
        how = {"bernoulli": " independently", "constrained": " under a balance constraint"}.get(
            design.first_stage, ""
        )
        action = f"Randomize {count(design.clusters, 'cluster')}{how}{strata}, {listed(arms)}"
    if design.measure == "everyone":
        return f"{action}, and measure all {count(design.units, 'unit')} in the trial."
    cores = ", those deepest inside their clusters" if design.measures_cores else ""
    return (
        f"{action}, and measure about {design.measured:,.0f} of the "
        f"{count(design.units, 'unit')}{cores}."
    )


def what_it_detects(plan: PlanRecord) -> str:
    sizes = [f"{number(e.mde)} for {e.name}" for e in plan.effects if e.mde is not None]
    parts = [f"detect an effect of {listed(sizes)} with 80% power"] * bool(sizes)
    parts += [
        f"estimate {e.name} with a typical error of {number(e.rmse)}, but no interval"
        for e in plan.effects
        if e.mde is None
    ]
    if (test := plan.spillover_test) is not None and test.power is not None:
        parts.append(f"find the assumed spillover {percent(test.power)} of the time")
    return (
        f"In the worst scenario it can {listed(parts)}."
        if parts
        else "It cannot test for spillover."
    )


def what_it_costs(design: DesignSummary) -> str:
    if not design.cost:
        return (
            f"It takes about {design.treated:,.0f} treatments and {design.measured:,.0f} "
            "measurements; the study gives no costs."
        )
    if design.cost_high - design.cost < 0.5:
        return f"It costs {design.cost:,.0f}."
    return (
        f"It costs about {design.cost:,.0f}, and in almost no draw more than "
        f"{design.cost_high:,.0f}."
    )


def recommendation(plan: PlanRecord) -> str:
    return " ".join([what_to_do(plan.design), what_it_detects(plan), what_it_costs(plan.design)])


def design_as_run(design: DesignSummary, schedule: ScheduleRecord) -> str:
    strata = f" within {count(design.strata, 'stratum')}" * (design.strata > 1)
    if design.randomizes == "individuals":
        return (
            f"{schedule.treated:,} of {count(schedule.units, 'unit')} were assigned to treatment "
            f"individually at random{strata}."
        )
    arms = listed([f"{arm.clusters:,} {arm_name(arm.saturation)}" for arm in schedule.arms])
    return f"{count(design.clusters, 'cluster')} were randomized{strata}: {arms}."


def methods(effects: Iterable[EffectForecast | EffectEstimate], verb: str) -> str:
    """Describe each effect's estimator once; `verb` is "is" or "will be"."""
    sentences = [
        f"The effect {e.name} ({e.meaning}) {verb} estimated by the {estimator_name(e.estimator)} "
        f"estimator{_SOURCES.get(e.estimator, '')}{_WEIGHTS.get(e.weights or '', '')}, "
        f"using {_VARIANCES.get(e.variance, e.variance)}. It relies on this: {e.assumes}."
        for e in effects
    ]
    return " ".join(dict.fromkeys(sentences))
