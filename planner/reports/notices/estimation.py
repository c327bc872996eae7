"""Notices about an estimator, its variance and its interval."""

from planner.records.level import Level
from planner.reports import levels
from planner.reports.notices.registry import words

# Why an interval may cover less than it should. Each follows "because".


@words
def few_effective_units(fewest: int) -> str:
    return f"one side rests on fewer than {fewest} effective units"


@words
def few_independent_clusters() -> str:
    return "very few independent clusters carry it"


@words
def few_effective_events(fewest: int) -> str:
    return f"one side has fewer than {fewest} effective events"


@words
def one_slope_for_a_far_ratio(times: int) -> str:
    return (
        f"the two sides differ over {times}-fold but share the covariates' slopes, which can bias "
        "a ratio or make its interval too wide; compare the estimator 'hajek'"
    )


@words
def one_holds_the_spread(of_units: bool) -> str:
    return f"one {'unit' if of_units else 'cluster'} holds over half of the outcome's variation"


@words
def best_connected_unseen() -> str:
    return "the best-connected units are almost never seen"


@words
def well_connected_unrepresented(share: float) -> str:
    return (
        f"well-connected units are seldom fully exposed, so {share:.0%} of the effect is "
        "extrapolated from the others"
    )


@words
def cores_stand_for_others(share: float) -> str:
    return f"only cluster cores are measured, so {share:.0%} of the effect is extrapolated"


@words
def forecast_falls_short(coverage: float) -> str:
    return f"on this design the plan predicted a coverage of {coverage:.1%} in its worst scenario"


@words
def units_drawn_jointly() -> str:
    return "the design ties units' treatments together, so the estimate may be far from normal"


@words
def rests_on_assumption(assumes: str) -> str:
    return f"it assumes {assumes}"


# What a variance had to do in place of its formula.


@words
def no_honest_interval() -> str:
    return (
        "No interval is given: with an unknown network none is honest. State "
        "analysis.effect_bound and analysis.max_degree, or groups that spillover cannot leave."
    )


@words
def too_few_assignments(level: Level) -> str:
    return (
        "No interval is given: the design has too few assignments for a randomization test to "
        f'reject any effect {levels.at(level)}. Use variance = "neyman" or "cluster_hac".'
    )


@words
def effects_vary_between_clusters() -> str:
    return (
        "One side's clusters differ far more than the other's, as when the effect varies between "
        "clusters. That counts as noise, so the interval may be conservative for these clusters."
    )


@words
def raised_for_skew() -> str:
    return (
        "The outcome is skewed and rests on few clusters or units, so the standard error was "
        "raised by up to a tenth. The usual one would be too small too often."
    )


@words
def pairs_counted_often() -> str:
    return (
        "Too many pairs of units depend on a common cluster to list, so a pair counts once for "
        "each cluster that it shares. The standard error leans to the safe side."
    )


@words
def negative_correction() -> str:
    return (
        "The correction for complete randomization made the variance negative, so the "
        "uncorrected one (cluster_hac) is reported."
    )


@words
def kernel_bounded() -> str:
    return (
        "The network is too large to form the positive part of its kernel, so a sparse bound "
        "stands in. The standard error leans to the safe side."
    )


@words
def pairs_too_rare(pairs: int) -> str:
    return (
        f"{pairs:,} pairs of exposures are too rare for Monte Carlo to tell from impossible "
        "ones. They were bounded as if impossible."
    )


@words
def negative_pairwise_variance() -> str:
    return "The pairwise variance was negative in this draw, so cluster_hac is reported."
