"""Designs in words."""

from planner.records.plan import DesignSummary, PlanRecord
from planner.records.results import ScheduleRecord
from planner.reports.blocks import count, listed, number, percent

_FIRST_STAGES = {"bernoulli": " independently", "constrained": " under a balance constraint"}


def arm_name(saturation: float) -> str:
    if saturation == 0:
        return "untreated"
    if saturation == 1:
        return "fully treated"
    return f"with {saturation * 100:.3g}% treated"


def _within_strata(design: DesignSummary) -> str:
    return f" within {count(design.strata, 'stratum')}" if design.strata > 1 else ""


def actions(design: DesignSummary) -> str:
    """Say what to randomize and measure, in words that can follow "We will"."""
    return f"{_randomizing(design)}, and {_measuring(design)}"


def what_to_do(design: DesignSummary) -> str:
    words = actions(design)
    return f"{words[0].upper()}{words[1:]}."


def _randomizing(design: DesignSummary) -> str:
    strata = _within_strata(design)
    if design.randomizes == "individuals":
        return (
            f"treat {count(design.treated, 'unit')} ({design.saturations[0]:.0%} of the "
            f"eligible), picked individually at random{strata}"
        )
    fractional = any(isinstance(clusters, float) for clusters in design.arm_clusters)
    about = "about " if fractional or design.first_stage == "bernoulli" else ""
    arms = [
        f"{about}{clusters:,.0f} {arm_name(saturation)}"
        for saturation, clusters in zip(design.saturations, design.arm_clusters, strict=True)
    ]
    how = _FIRST_STAGES.get(design.first_stage, "")
    return f"randomize {count(design.clusters, 'cluster')}{how}{strata}, {listed(arms)}"


def _measuring(design: DesignSummary) -> str:
    units = count(design.units, "unit")
    if design.measure == "everyone":
        return f"measure all {units} in the trial"
    cores = ", those deepest inside their clusters" if design.measures_cores else ""
    return f"measure about {design.measured:,.0f} of the {units}{cores}"


def what_it_detects(plan: PlanRecord, subject: str = "it") -> str:
    abilities = []
    sizes = [f"{number(each.mde)} for {each.name}" for each in plan.effects if each.mde is not None]
    if sizes:
        abilities.append(f"detect an effect of {listed(sizes)} with 80% power")
    abilities += [
        f"estimate {each.name} with a typical error of {number(each.rmse)}, but no interval"
        for each in plan.effects
        if each.mde is None
    ]
    test = plan.spillover_test
    if test is not None and test.power is not None:
        abilities.append(f"find the assumed spillover {percent(test.power)} of the time")
    if not abilities:
        return "It cannot test for spillover."
    return f"In the worst scenario {subject} can {listed(abilities)}."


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
    strata = _within_strata(design)
    if design.randomizes == "individuals":
        return (
            f"{schedule.treated:,} of {count(schedule.units, 'unit')} were assigned to treatment "
            f"individually at random{strata}."
        )
    arms = listed([f"{arm.clusters:,} {arm_name(arm.saturation)}" for arm in schedule.arms])
    return f"{count(design.clusters, 'cluster')} were randomized{strata}: {arms}."
