"""The text of a pre-analysis plan: the sample-size section, and what else is registered."""

from planner.estimation.estimators.registry import traits_of
from planner.estimation.variances.registry import VARIANCES
from planner.keys.settings import Settings
from planner.records.plan import DesignSummary, EffectForecast, PlanRecord, TestForecast
from planner.reports import (
    amendment,
    compliers,
    decay,
    levels,
    prose,
    rounds,
    sample_size,
    scales,
)
from planner.reports.blocks import Block, Paragraph, listed, section
from planner.reports.passages import Passage, as_blocks, as_text, passage
from planner.reports.plan_outcomes import adjustment, registered_outcomes

_ROUNDED = {"random": "at random", "nearest": "to the nearest", "down": "down"}


def text(plan: PlanRecord, settings: Settings) -> str:
    return as_text(
        [
            *sample_size.what_is_planned(plan, settings),
            *_beyond_sample_size(plan, settings),
            *sample_size.what_it_can_find(plan, settings),
        ]
    )


def report_sections(plan: PlanRecord, settings: Settings) -> list[Block]:
    joined = Paragraph("preanalysis.txt joins these paragraphs to those on sample size.", "small")
    further = as_blocks(_beyond_sample_size(plan, settings))
    return [
        *section("Sample size", *as_blocks(sample_size.passages(plan, settings))),
        *section("For the pre-analysis plan", joined, *further),
    ]


def _beyond_sample_size(plan: PlanRecord, settings: Settings) -> list[Passage]:
    analysis = _analysis(plan, settings) if plan.effects else []
    if plan.spillover_test is not None:
        analysis.append(_spillover_test(plan.spillover_test))
    return [
        *passage("Analysis", [*rounds.registered(plan), *analysis]),
        *passage("Registered outcomes", [], registered_outcomes(plan, settings)),
        *passage("Randomization", _draw(plan, settings)),
        *passage("Amendments", map(amendment.described, plan.amendments)),
    ]


def _draw(plan: PlanRecord, settings: Settings) -> list[str]:
    design = plan.design
    sentences = []
    shares = [*design.saturations, *(share for arm in design.arms for share in arm.values())]
    if any(0 < share < 1 for share in shares):
        sentences.append(_second_stage(design, settings))
    if settings.design.hashed:
        sentences.append(
            "Production will assign by a hash of each cluster's label or user's id. Users who are "
            "not listed will be assigned by the same rule, each on their own."
        )
    if design.accepted_allocations:
        sentences.append(
            f"The allocation will be one of {design.accepted_allocations:,} balanced ones, which "
            "the analysis takes into account."
        )
    sentences.append(
        f"The draw is fixed by a public seed and the plan's fingerprint, {plan.fingerprint}. "
        "The fingerprint covers the design, not the estimators, which this text registers."
    )
    return sentences


def _second_stage(design: DesignSummary, settings: Settings) -> str:
    if design.second_stage != "complete":
        return "Units will be treated independently."
    place = " in each stratum" if design.strata > 1 else ""
    if design.randomizes == "clusters":
        place = " in each cluster"
    rounded = _ROUNDED[settings.design.rounding]
    what = "get each treatment" if design.arms else "be treated"
    return f"A fixed number of units will {what}{place}, rounded {rounded}."


def _analysis(plan: PlanRecord, settings: Settings) -> list[str]:
    sentences = []
    covariates = [name for name in (settings.units.baseline, *settings.units.covariates) if name]
    # A method that names no covariates of its own takes all that the study lists.
    takes_all = [effect for effect in plan.effects if effect.covariates is None]
    if covariates and any(traits_of(each.estimator).adjusts_for_covariates for each in takes_all):
        sentences.append(f"Covariates are {listed(covariates)}.")
    if lifts := [effect.name for effect in plan.effects if effect.relative]:
        sentences.append(
            f"We will report {listed(lifts)} as a lift: the change as a share of the mean that it "
            "is compared with."
        )
    for effect in plan.effects:
        if (scale := prose.scale_asked(effect)) != "difference" and not effect.relative:
            sentences.append(f"We will report {effect.name} as {scales.defined(scale)}.")
        if effect.first_stage is not None:
            sentences.append(compliers.registered(effect.name, effect.first_stage))
    if plan.refused:
        names = listed([effect.name for effect in plan.refused])
        sentences.append(f"The design cannot identify {names}, which we will not estimate.")
    sentences += [
        f"For {effect.name}, {prose.widened(effect.max_spillover)}."
        for effect in plan.effects
        if effect.max_spillover
    ]
    sentences += decay.registered(
        [it.radius_rule for it in settings.effects if it.ring == 2], plan.level
    )
    sentences += [
        f"We will test whether {first} differs from {second}."
        for first, second in settings.analysis.differences
    ]
    on_compliers = any(effect.first_stage for effect in plan.effects)
    subject = "Otherwise analysis" if on_compliers else "Analysis"
    sentences.append(f"{subject} is by assignment{_inference(plan, settings)}.")
    return sentences


def _inference(plan: PlanRecord, settings: Settings) -> str:
    """Name only the kinds of interval that are used, and for which effects if they differ."""
    kinds: dict[str, list[str]] = {}
    for effect in plan.effects:
        if effect.interval_width is not None:
            kinds.setdefault(_interval_kind(effect, settings), []).append(effect.name)
    if not kinds:
        return ""
    share = levels.exactly(plan.level.confidence)
    intervals = [
        f"{share} {kind}" + ("" if len(names) == len(plan.effects) else f" for {listed(names)}")
        for kind, names in kinds.items()
    ]
    return f", with {', '.join(intervals)}, and {adjustment(settings)}"


def _interval_kind(effect: EffectForecast, settings: Settings) -> str:
    variance = VARIANCES[effect.variance]
    if variance.inverts_test:
        return "intervals by redrawing the assignment"
    if settings.analysis.small_sample and variance.has_degrees_of_freedom:
        return "t intervals with small-sample corrections"
    return "normal intervals"


def _spillover_test(test: TestForecast) -> str:
    if test.method == "two_arm":
        return "Spillover will be tested by comparing individual with cluster randomization."
    return (
        f"Spillover will be tested by a conditional randomization test on {test.focal_units:,} "
        f"focal units, fixed in the plan, with the statistic {test.statistic}."
    )
