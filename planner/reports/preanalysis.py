"""A paragraph for a pre-analysis plan."""

from planner.keys.settings import Settings
from planner.records.plan import PlanRecord
from planner.reports import prose
from planner.reports.blocks import listed


def paragraph(plan: PlanRecord, settings: Settings) -> str:
    design, action = plan.design, prose.what_to_do(plan.design)
    sentences = [f"The study covers {plan.network}.", f"We will {action[0].lower()}{action[1:]}"]
    if any(0 < saturation < 1 for saturation in design.saturations):
        fixed = design.second_stage == "complete"
        rounding = {"random": "at random", "nearest": "to the nearest", "down": "down"}[
            settings.design.rounding
        ]
        sentences.append(
            "A fixed number of units will be treated in each "
            f"{'cluster' if design.randomizes == 'clusters' else 'stratum'}, rounded {rounding}."
            if fixed
            else "Units will be treated independently."
        )
    if design.accepted_allocations:
        sentences.append(
            f"The allocation will be one of {design.accepted_allocations:,} balanced ones, which "
            "the analysis takes into account."
        )
    sentences.append(
        f"The draw is fixed by a public seed and the plan's fingerprint, {plan.fingerprint}."
    )
    if plan.effects:
        sentences.append(prose.methods(plan.effects, "will be"))
        covariates = list(filter(None, (settings.units.baseline, *settings.units.covariates)))
        if covariates and any(
            effect.estimator in ("assisted", "regression") for effect in plan.effects
        ):
            sentences.append(f"Covariates are {listed(covariates)}.")
        kind = (
            "t intervals with leverage corrections"
            if settings.analysis.small_sample
            else "normal intervals"
        )
        sentences.append(
            f"Analysis is by assignment, with 95% {kind}, and Holm's adjustment across effects "
            "and outcomes."
        )
    if (test := plan.spillover_test) is not None:
        sentences.append(
            "Spillover will be tested by comparing individual with cluster randomization."
            if test.method == "two_arm"
            else (
                "Spillover will be tested by a conditional randomization test on "
                f"{test.focal_units:,} focal units, fixed in the plan, with the statistic "
                f"{test.statistic}."
            )
        )
    return " ".join(
        [*sentences, prose.what_it_detects(plan).replace(" it can ", " the design can ")]
    )
