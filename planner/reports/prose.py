"""Designs in words."""

import math
from collections.abc import Sequence

from planner.designs.mixes import in_percent
from planner.estimation.validity import VALIDITIES
from planner.records.plan import DesignSummary, EffectForecast, PlanRecord, Validity
from planner.records.results import EffectEstimate, ScheduleRecord
from planner.records.scales import Scale
from planner.reports import levels, methods, regions, rollouts, rounds, scales, terms, treatments
from planner.reports.blocks import count, listed, number, percent

UNEQUAL = 2 / 3  # With fewer effective clusters than this share of them, their count misleads.
MATERIAL_BIAS = 0.5  # In standard errors. It moves a power of 80% down to 63%, or up to 91%.

_FIRST_STAGES = {"bernoulli": " by a coin for each", "constrained": " under a balance constraint"}
_UNSIGNED: tuple[Scale, ...] = ("difference", "relative")
_RESTS_ON = {"assumption": "an assumption", "model": "a model of the outcomes"}


def arm_name(saturation: float) -> str:
    if saturation == 0:
        return "untreated"
    if saturation == 1:
        return "fully treated"
    return f"with {in_percent(saturation)} treated"


def _arm_names(design: DesignSummary) -> list[str]:
    return [*map(treatments.given, design.arms)] or [*map(arm_name, design.saturations)]


def _within_strata(design: DesignSummary) -> str:
    return f" within {count(design.strata, 'stratum')}" if design.strata > 1 else ""


def actions(design: DesignSummary) -> str:
    """Say what to randomize and measure, in words that can follow "We will"."""
    if design.rollout is not None:
        drawing = rollouts.randomizing(design, design.rollout, _within_strata(design))
        return f"{drawing}, and {rollouts.measuring(design, design.rollout)}"
    return f"{_randomizing(design)}, and {_measuring(design)}"


def what_to_do(design: DesignSummary) -> str:
    words = actions(design)
    return f"{words[0].upper()}{words[1:]}."


def _randomizing(design: DesignSummary) -> str:
    strata = _within_strata(design)
    if design.regions is not None:
        return regions.randomizing(design, design.regions, strata)
    if design.randomizes == "individuals" and design.arms:
        return (
            f"give {treatments.to_individuals(design)} of the eligible units, picked individually "
            f"at random{strata}"
        )
    if design.randomizes == "individuals":
        return (
            f"treat {count(design.treated, 'unit')} ({design.saturations[0]:.0%} of the "
            f"eligible), picked individually at random{strata}"
        )
    fractional = any(isinstance(clusters, float) for clusters in design.arm_clusters)
    about = "about " if fractional or design.first_stage == "bernoulli" else ""
    arms = [
        f"{about}{clusters:,.0f} {name}"
        for name, clusters in zip(_arm_names(design), design.arm_clusters, strict=True)
    ]
    how = _FIRST_STAGES.get(design.first_stage, "")
    clusters = count(design.clusters, "cluster")
    if (effective := design.effective_clusters) and effective < UNEQUAL * design.clusters:
        clusters += f" (as informative as {effective:,.0f} of equal size)"
    return f"randomize {clusters}{how}{strata}, {listed(arms)}"


def _measuring(design: DesignSummary) -> str:
    units = count(design.units, "unit")
    if design.measure == "everyone":
        return f"measure all {units} in the trial"
    text = f"measure about {design.measured:,.0f} of the {units}"
    if design.buffer is not None:
        text += f", none within {design.buffer:,g} m of another cluster"
    elif design.measures_cores:
        text += ", those deepest inside their clusters"
    if design.measure == "weighted":
        text += ", sampled after the draw at higher rates where they count for more"
    return text


def cluster_sizes(design: DesignSummary) -> str:
    smallest, median, largest = design.cluster_sizes
    if smallest == largest:
        return f"Each cluster holds {count(largest, 'eligible unit')}."
    text = f"Clusters hold {smallest:,} to {largest:,} eligible units, with a median of {median:g}"
    if not design.effective_clusters:
        return f"{text}."
    # Kish's effective number is the number of clusters over one plus the squared variation.
    variation = math.sqrt(max(design.clusters / design.effective_clusters - 1, 0))
    return f"{text} and a coefficient of variation of about {variation:.2f}."


def size(effect: EffectForecast, value: float | None) -> str:
    return scales.size(effect.scale, value)


def way_sought(effect: EffectForecast) -> str | None:
    """Give "rise" or "fall" where a size has no sign. A ratio or an efficacy shows its own."""
    return effect.looks_for if effect.scale in _UNSIGNED else None


def to_detect(effect: EffectForecast) -> str:
    """Give the size to detect, with what the figure alone would not show."""
    amount = size(effect, effect.detect)
    if effect.scale not in _UNSIGNED:
        return f"{scales.with_article(effect.scale)} of {amount}"
    way = way_sought(effect)
    return amount if way is None else f"a {way} of {amount}"


def scale_asked(effect: EffectForecast) -> Scale:
    """Give the scale of the analysis, which a forecast without the outcome's level is not on."""
    return effect.reported_as or ("relative" if effect.relative else "difference")


def _detectable(effect: EffectForecast) -> str:
    if effect.scale != "difference":
        sized = f"{scales.with_article(effect.scale)} of {size(effect, effect.mde)}"
        return f"{sized} for {effect.name}"
    if effect.first_stage is not None:
        return f"an effect on compliers of {number(effect.mde)} for {effect.name}"
    if scale_asked(effect) != "difference":
        return f"a difference of {number(effect.mde)}, in the outcome's units, for {effect.name}"
    return f"an effect of {number(effect.mde)} for {effect.name}"


def _detectable_sizes(effects: Sequence[EffectForecast]) -> str:
    if any(effect.first_stage or scale_asked(effect) != "difference" for effect in effects):
        return listed([_detectable(effect) for effect in effects])
    return "an effect of " + listed([f"{number(each.mde)} for {each.name}" for each in effects])


def _only_estimated(effect: EffectForecast) -> str:
    lacking = "no interval" if effect.interval_width is None else "no size that it surely detects"
    return (
        f"estimate {effect.name} with a typical error of {size(effect, effect.rmse)}, but {lacking}"
    )


def what_it_detects(plan: PlanRecord, subject: str = "it") -> str:
    level = plan.level
    at = "" if level.tests_as_usual else f" {levels.at(level)}"
    power = levels.with_power(level) + at
    abilities = []
    effects = treatments.as_tested(plan.effects)
    if detected := [each for each in effects if each.mde is not None]:
        allowing = treatments.allowing(effects)
        abilities.append(f"detect {_detectable_sizes(detected)} {power}{allowing}")
    abilities += [_only_estimated(each) for each in effects if each.mde is None]
    test = plan.spillover_test
    if test is not None and test.power is not None:
        abilities.append(
            f"find the assumed spillover {percent(test.power)} of the time{'' if detected else at}"
        )
    if not abilities:
        return "It cannot test for spillover."
    sentences = [f"In the worst scenario {subject} can {listed(abilities)}."]
    if biases := [words for each in detected if (words := _material_bias(each))]:
        sentences.append(f"That leaves out bias, which is predicted to reach {listed(biases)}.")
    return " ".join(sentences)


def _material_bias(effect: EffectForecast) -> str:
    """Give the largest bias of any scenario, if the detectable effect misleads without it."""
    biases = [(each.bias or 0.0, each.std_error) for each in (effect, *effect.scenarios)]
    if not any(error and abs(bias) > MATERIAL_BIAS * error for bias, error in biases):
        return ""
    largest = max((bias for bias, _ in biases), key=abs)
    words = f"{size(effect, largest)} for {effect.name}"
    if effect.power is None or effect.detect is not None:
        return words
    return f"{words} (with it, power at the guessed size is {percent(effect.power)})"


def what_it_costs(plan: PlanRecord) -> str:
    design = plan.design
    times_measured = 1 if plan.rounds is None else plan.rounds.before + plan.rounds.after
    if not design.cost:
        treatment = "treatment" if design.rollout is None else "treated unit-period"
        return (
            f"It takes about {count(design.treated, treatment)} and "
            f"{count(design.measured * times_measured, 'measurement')}; the study gives no costs."
        )
    if design.cost_high - design.cost < 0.5:
        return f"It costs {design.cost:,.0f}."
    return f"It costs about {design.cost:,.0f}, and hardly ever more than {design.cost_high:,.0f}."


def recommendation(plan: PlanRecord) -> str:
    to_do = [what_to_do(plan.design), *rounds.instruction(plan)]
    return " ".join([*to_do, what_it_detects(plan), what_it_costs(plan)])


def design_assumes(effect: EffectForecast | EffectEstimate) -> str:
    """Say what a design-based estimate still needs."""
    if effect.reach is None:
        return f"relies on this: {effect.assumes}"
    return f"assumes that {terms.REACHES[effect.reach]}"


def what_the_design_assumes(plan: PlanRecord) -> str:
    needs: dict[str, list[str]] = {}
    for effect in plan.effects:
        if effect.validity == "design":
            needs.setdefault(design_assumes(effect), []).append(effect.name)
    return " ".join(
        f"The analysis {need}."
        if len(names) == len(plan.effects)
        else f"For {listed(names)}, the analysis {need}."
        for need, names in needs.items()
    )


def widened(max_spillover: float) -> str:
    return (
        "the interval is widened, and p raised, for the bias that spillover of up to "
        f"{max_spillover:g} could cause (analysis.max_spillover)"
    )


def assumptions(plan: PlanRecord) -> list[str]:
    """Say what the estimates need beyond the network."""
    assumed: dict[tuple[Validity, str], list[str]] = {}
    for effect in plan.effects:
        if effect.validity != "design":
            assumed.setdefault((effect.validity, effect.assumes), []).append(effect.name)
    return [
        f"For {listed(names)}, the plan rests on {_RESTS_ON[validity]}: {assumes}."
        for (validity, assumes), names in assumed.items()
    ]


def what_is_assumed(plan: PlanRecord) -> str:
    """Say those, and what it would cost to need less."""
    sentences = assumptions(plan)
    return " ".join([*sentences, *_cost_of_assuming_less(plan)]) if sentences else ""


def _cost_of_assuming_less(plan: PlanRecord) -> list[str]:
    stronger = next((each for each in plan.alternatives if each.role == "fewer_assumptions"), None)
    if stronger is None:
        own = max(VALIDITIES.index(effect.validity) for effect in plan.effects)
        if any(
            all(VALIDITIES.index(effect.validity) < own for effect in each.effects)
            for each in plan.alternatives
            if each.effects
        ):
            return ["An alternative assumes less, and the report says why it lost."]
        # Format 1 never looked for one.
        return ["No option that assumes less was found."] if plan.format_version > 1 else []
    estimators = methods.titles(effect.estimator for effect in stronger.effects)
    text = f"The best option that assumes less ({estimators})"
    if stronger.relative_mse is None:
        return [f"{text} is among the alternatives."]
    text += f" has {number(stronger.relative_mse)} times the mean squared error"
    known = [effect.coverage for effect in stronger.effects if effect.coverage is not None]
    if len(known) < len(stronger.effects):
        return [f"{text}, and gives no interval."]
    return [f"{text}, and its interval covers {percent(min(known))} of the time."]


def design_as_run(design: DesignSummary, schedule: ScheduleRecord) -> str:
    strata = _within_strata(design)
    if schedule.regions:
        return regions.as_run(schedule.regions, strata)
    if design.rollout is not None:
        return f"The design was to {rollouts.randomizing(design, design.rollout, strata)}."
    if design.randomizes == "individuals" and design.arms:
        return (
            f"{count(schedule.units, 'unit')} were randomized individually{strata}: "
            f"{treatments.as_assigned(schedule)}."
        )
    if design.randomizes == "individuals":
        return (
            f"{schedule.treated:,} of {count(schedule.units, 'unit')} were assigned to treatment "
            f"individually at random{strata}."
        )
    names = _arm_names(design) if design.arms else [arm_name(it.saturation) for it in schedule.arms]
    arms = listed(
        [f"{arm.clusters:,} {name}" for arm, name in zip(schedule.arms, names, strict=True)]
    )
    drawn = count(design.clusters, "cluster")
    if (new := sum(arm.clusters for arm in schedule.arms) - design.clusters) > 0:
        drawn += f" and {count(new, 'new user')}"
    return f"{drawn} were randomized{strata}: {arms}."
