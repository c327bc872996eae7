"""Notices about a plan and its alternatives."""

from collections.abc import Mapping

from planner.estimation.detection import NOTHING_TO_REDRAW
from planner.records.level import Level
from planner.reports import levels, terms
from planner.reports.blocks import count, listed
from planner.reports.notices.registry import words

NAMED_STRATA = 10

# A method under its design.


@words
def units_left_out(effect: str, left_out: int, members: int) -> str:
    return (
        f"{effect}: {count(left_out, 'unit')} can never reach what is compared and "
        f"{'is' if left_out == 1 else 'are'} left out. The effect refers to the other {members:,}."
    )


@words
def units_rarely_seen(effect: str, rare: int, members: int) -> str:
    return (
        f"{effect}: {rare:,} of {members:,} units, usually the best connected, will almost never "
        "be seen in a compared condition. If they respond differently from the rest, the estimate "
        "will miss that."
    )


@words
def drift_since_baseline(effect: str, multiple: float) -> str:
    return (
        f"{effect}: any drift since the baseline is taken for an effect, multiplied by "
        f"{multiple:.3g}. Measure the baseline just before treatment, in the same way as the "
        "outcome."
    )


@words
def unequal_treatment_probabilities(effect: str) -> str:
    return (
        f"{effect}: treatment probabilities differ, which biases the estimate if spillover links "
        "units with different ones."
    )


@words
def strata_lost_an_arm(effect: str, outcome: str, strata: tuple[str, ...], left_out: bool) -> str:
    names = [repr(name) for name in strata[:NAMED_STRATA]]
    if len(strata) > NAMED_STRATA:
        names.append(f"{len(strata) - NAMED_STRATA:,} more")
    who, them = ("the stratum", "it") if len(strata) == 1 else ("the strata", "them")
    text = f"{effect} on {outcome}: in {who} {listed(names)}, an arm has no outcome."
    if left_out:
        return f"{text} The estimate leaves {them} out, and compares within the other strata."
    return f"{text} The estimate keeps the other units there, so it also compares across strata."


@words
def monte_carlo_probabilities(effect: str, typical: float, largest: float) -> str:
    return (
        f"{effect}: exposure probabilities come from Monte Carlo, with a relative error of "
        f"{typical:.1%} for the typical unit and {largest:.0%} at most."
    )


# The plan's warnings.


@words
def no_design_based_option(identified: bool, network_known: bool, refusal: str | None) -> str:
    lacking = "predicted to cover" if identified else "identified"
    text = (
        f"No design-based option is {lacking} here, so the plan recommends the best that remains."
    )
    if not network_known:
        return f"{text} Weighting by design needs the network."
    return f"{text} {refusal}" if refusal else text


@words
def plan_without_interval(effect: str, needs_bounds: bool) -> str:
    if needs_bounds:
        remedy = (
            "State analysis.effect_bound and analysis.max_degree, or groups that spillover cannot "
            "leave."
        )
    else:
        remedy = "It needs at least two clusters in each compared arm."
    return f"{effect}: the analysis will give no interval. {remedy}"


@words
def coverage_below_floor(effect: str, coverage: float, floor: float, level: Level) -> str:
    return (
        f"{effect}: the {levels.interval(level)} is predicted to cover only {coverage:.1%} of the "
        f"time in the worst scenario, below limits.min_coverage ({levels.exactly(floor)})."
    )


@words
def guess_on_other_side(effect: str, side: str) -> str:
    return (
        f'{effect}: your guesses put it on the side that analysis.side = "{side}" does not test, '
        "in at least one scenario, so the test would not find it. Check their signs and the "
        "effect's scale, or test both sides."
    )


@words
def detect_beyond_room(effect: str) -> str:
    return (
        f"{effect}: `detect` would take the outcome below zero, or a risk above one, in at least "
        "one scenario, so its power means little. Lower `detect`, or check model.mean and the "
        "signs of your guesses."
    )


@words
def detectable_beyond_room(effect: str) -> str:
    return (
        f"{effect}: the detectable effect would take the outcome below zero, or a risk above one, "
        "in at least one scenario. No effect in that direction is surely detected. Enlarge the "
        "study."
    )


@words
def power_below_limit(effect: str, detect: float, power: float, wanted: float) -> str:
    return (
        f"{effect}: the power to detect {detect:g} is only {power:.0%} in the worst scenario, "
        f"below limits.power ({levels.exactly(wanted)}). Solve for the budget or the "
        "clusters that would suffice, or ask for a larger effect."
    )


@words
def draws_fail(effect: str, share: float) -> str:
    return (
        f"{effect}: in {share:.0%} of draws one side of the comparison is empty, and there is no "
        "estimate."
    )


@words
def lift_often_undefined(effect: str, share: float) -> str:
    return (
        f"{effect}: in {share:.0%} of draws the estimated mean on one side is not above zero, and "
        'the analysis can give no lift. Set scale = "difference".'
    )


@words
def unlisted_shapes(effect: str, coverage: Mapping[str, float]) -> str:
    short = [
        f"{share:.0%} of the time under {shape!r} ({terms.SHAPES[shape]})"
        for shape, share in coverage.items()
    ]
    return (
        f"{effect}: under shapes of spillover that the study does not list, the interval would "
        f"cover only {' and '.join(short)}. Add any that is plausible to model.shape."
    )


@words
def dominant_cluster(share: float, effect: str | None) -> str:
    units = "the units" if effect is None else f"the units that {effect} is about"
    return (
        f"One cluster dominates: it holds {share:.0%} of {units}, which makes the interval wide. "
        'Split it, or average over clusters (average = "clusters").'
    )


@words
def thin_strata(thin: int, strata: int) -> str:
    return (
        f"{thin} of {strata} strata can have fewer than two clusters in an arm, so the spread "
        "within them cannot be estimated. The standard error uses the spread across strata, which "
        "errs on the safe side."
    )


@words
def inseparable_pairs(pairs: int) -> str:
    which = "one pair of clusters nearly always shares"
    if pairs > 1:
        which = f"{pairs:,} pairs of clusters nearly always share"
    return f"Under the constraint, {which} an arm. Raise design.constrained."


@words
def few_allocations(accepted: int) -> str:
    return (
        f"Only {accepted} allocations are accepted, which limits a randomization test. Raise "
        "design.constrained."
    )


@words
def clusters_unmeasured(clusters: int) -> str:
    return (
        f"No unit can be measured in {count(clusters, 'cluster')}, as when one lies wholly in the "
        "buffer. Such a cluster is randomized and paid for, but gives no data. Narrow the buffer, "
        "or raise limits.min_cluster_size."
    )


@words
def only_cores(measured: int, sampled: bool) -> str:
    among = "a sample of " if sampled else ""
    return (
        f"Only the cluster cores are measured: {among}the {measured:,} units deepest inside their "
        "clusters. The estimate is biased if the others, who often have more ties, respond "
        'differently. A plan with no buffer, and no design.measure = "core", does not assume this.'
    )


@words
def no_test() -> str:
    return NOTHING_TO_REDRAW


# The plan's notes.


@words
def clustering_not_worth_it() -> str:
    return (
        "Clustering is not worth it here: it would cost more in variance than it removes in bias."
    )


@words
def typed_design_won(name: str) -> str:
    return (
        f"The plan is your design {name!r}, with any keys of [design]: the search found none that "
        "is better."
    )


@words
def treated_share_strays(
    target: float, in_all: tuple[float, float], in_a_wave: tuple[float, float] | None
) -> str:
    text = (
        f"On average {target:.0%} of the eligible units in the trial are treated, and in 99 draws "
        f"of 100 from {in_all[0]:.0%} to {in_all[1]:.0%}"
    )
    if in_a_wave is not None:
        text += f"; within one wave, from {in_a_wave[0]:.0%} to {in_a_wave[1]:.0%}"
    return f'{text}. To narrow that, balance the draw on "size" (design.balance).'


@words
def outcome_side_taken(competition: float) -> str:
    return (
        "The plan randomizes the outcome units, such as buyers, and the schedule lists them. A "
        "treated one must get the treated version of every treatment unit that it deals with. "
        f"The forecast takes competition to explain {competition:.0%} of the gap between treated "
        "and untreated, and the estimate does not correct for it."
    )


@words
def treatment_side_hopeless() -> str:
    return (
        "The schedule will list the outcome units, since no design on the treatment units could "
        "find the effect. If only those can be treated, state a design for them, such as "
        "design.saturations = [0, 1]. Otherwise state your own guess of model.competition."
    )


@words
def competition_unused() -> str:
    return (
        "model.competition was not used, since the outcome units were not considered for "
        "randomizing. That needs global effects, every treatment unit eligible, limits that carry "
        "over, and no design, costs or method of analysis stated."
    )


@words
def outcome_side_offered(ratio: float, competition: float) -> str:
    return (
        f"Randomizing the outcome units themselves would have {ratio:.2g} times the mean squared "
        f"error, at a competition of {competition:.0%}. If you could run that, state "
        "model.competition."
    )


@words
def hubs_held_out(hubs: int, ratio: float, share: float) -> str:
    return (
        f"{count(hubs, 'hub')} {'is' if hubs == 1 else 'are each'} tied to over 5% of the units. "
        "If hubs were neither treated nor counted (units.eligible, and a subgroup), the mean "
        f"squared error would be {ratio:.2f} times as large. The effect would then leave out their "
        f"own outcomes, and their {share:.0%} of the others' exposure."
    )


@words
def some_enrolled(enrolled: int, clusters: int) -> str:
    return (
        f"The plan enrols {enrolled:,} of {clusters:,} clusters, picked at random across their "
        "range of sizes. The effects refer to the enrolled clusters."
    )


@words
def tests_use_part_of_sample() -> str:
    return (
        "Randomization tests can use about a quarter of the weighted sample; estimates and "
        'intervals use all of it. If such tests matter most, set design.measure = "random".'
    )


@words
def constraint_not_credited(effect: str) -> str:
    return (
        f"{effect}: the interval takes no credit for the constrained draw, so it may be "
        'conservative. Only the variance "redraw" does.'
    )


@words
def wide_interval(effect: str, times: float) -> str:
    return (
        f"{effect}: the interval is predicted to be {times:.1f} times as wide as it would be if "
        "the true error were known. The usual causes are few clusters, few allowed allocations, "
        "or a variance that can only be bounded."
    )


@words
def saturation_from_plan(effect: str, meaning: str) -> str:
    return f"{effect} states no saturation. In this plan it means: {meaning}."


# Why an alternative lost. These are clauses, which are joined into a sentence.


@words
def more_error(ratio: float, better: Mapping[str, float]) -> str:
    return f"its mean squared error is {ratio:.2f} times the plan's{_though(better)}"


@words
def less_power(power: float, planned: float, better: Mapping[str, float]) -> str:
    return f"its least power is {power:.0%}, and the plan's {planned:.0%}{_though(better)}"


def _though(better: Mapping[str, float]) -> str:
    gains = [f"{1 - ratio:.0%} less error for {name}" for name, ratio in better.items()]
    return f", though it has {listed(gains)}" if gains else ""


@words
def is_the_plan() -> str:
    return "it is the plan"


@words
def covers_less(coverage: float, level: Level) -> str:
    share = levels.coverage(coverage, level)
    return f"its {levels.interval(level)} would cover {share} of the time"


@words
def needs_exact_guess(stated: bool) -> str:
    if stated:
        return "its interval would fall short if spillover were twice your guess"
    return "its interval would fall short under a larger spillover, and model.spillover is unknown"


@words
def assumes_more(assumes: str) -> str:
    return f"it assumes {assumes}"


@words
def leaves_more_out(left_out: int) -> str:
    return f"it leaves {count(left_out, 'unit')} out"


@words
def costs_more() -> str:
    return "the plan reaches the target at less cost"


@words
def cluster_too_large(share: float) -> str:
    return f"its largest cluster holds {share:.1%} of the units (limits.max_cluster_share)"


@words
def cluster_too_small(units: int) -> str:
    return f"its smallest cluster holds {count(units, 'unit')} (limits.min_cluster_size)"


@words
def too_few_clusters(clusters: int) -> str:
    return f"it has {count(clusters, 'cluster')} (limits.min_clusters)"


@words
def too_many_arms(arms: int) -> str:
    return f"it has {arms} arms (limits.max_arms)"


@words
def too_many_treated(share: float) -> str:
    return f"it treats {share:.1%} of the eligible units (limits.max_treated_share)"


@words
def too_many_measured(measured: float) -> str:
    return f"it measures {measured:,.0f} units (limits.max_measured)"


@words
def over_budget(cost: float) -> str:
    return f"it can cost {cost:,.0f} (limits.budget)"


# Why there is no design at all.


@words
def candidate_breaks(name: str, why: str) -> str:
    return f"With {terms.design_name(name)}: {why}."


@words
def no_design_meets_limits(keys: tuple[str, ...], examples: tuple[str, ...]) -> str:
    named = ", ".join(f"limits.{key}" for key in keys) or "too few clusters for the arms"
    return " ".join([f"No design meets the limits ({named}).", *examples, "Relax one of them."])


@words
def design_refused(refusal: str) -> str:
    return refusal
