"""What is said of outcomes, estimates, tests for spillover and simulations."""

from collections.abc import Mapping, Sequence

from planner.analysis.groups import Group
from planner.records.results import Interval, SimulatedEffect
from planner.reports.groups import group_name
from planner.reports.notices.registry import words


@words
def rows_not_in_study(*, table: str, rows: int, where: str) -> str:
    return (
        f"{table}: {rows:,} rows are for ids that are not in the study, and are not used ({where})."
    )


@words
def beyond_outcome_range(*, outcome: str) -> str:
    return (
        f"{outcome} goes beyond analysis.outcome_range, so no bounds for missing outcomes use it."
    )


@words
def outcomes_missing(*, outcome: str, units: int, rates: Mapping[Group, float]) -> str:
    by_group = ", ".join(f"{rate:.0%} at {group_name(group)}" for group, rate in rates.items())
    return (
        f"{outcome} is missing for {units:,} units ({by_group}). Respondents stand in for them, "
        "which assumes that within an arm and treatment they are missing at random."
    )


@words
def clusters_lost(*, outcome: str, clusters: int) -> str:
    return f"{outcome}: {clusters:,} clusters have no outcome at all."


@words
def outside_sample(*, outcome: str, units: int) -> str:
    return (
        f"{outcome}: {units:,} units have an outcome but were not in the survey sample, and are "
        "not used."
    )


@words
def about_estimate(*, effect: str, outcome: str, concern: str) -> str:
    return f"{effect} on {outcome}: {concern}"


@words
def single_cluster_in_arm() -> str:
    return "No interval is given, because a compared arm has a single cluster with outcomes."


@words
def may_undercover(*, reasons: Sequence[str]) -> str:
    return f"the interval may cover less than 95% of the time, because {' and '.join(reasons)}."


@words
def model_disagrees(*, model_based: float, design_based: Interval) -> str:
    return (
        f"the model-based estimate ({model_based:.3g}) disagrees with the design-based one "
        f"({design_based.estimate:.3g}, interval {design_based.ci_low:.3g} to "
        f"{design_based.ci_high:.3g}). The model may be wrong."
    )


@words
def focal_outcomes_missing(*, units: int) -> str:
    return (
        f"{units:,} focal units have no outcome. The test assumes that others' treatments did not "
        "cause that."
    )


@words
def too_few_redraws(*, smallest_p_value: float) -> str:
    return f"The design has so few redraws that p cannot fall below {smallest_p_value:.2g}."


@words
def forecast_missed(*, simulated: SimulatedEffect) -> str:
    return (
        f"{simulated.name}: in the scenario {simulated.scenario!r} the simulated RMSE is "
        f"{simulated.rmse:.3g}, and the forecast was {simulated.predicted_rmse:.3g}."
    )
