"""Notices about switchbacks."""

from planner.reports.blocks import count, listed
from planner.reports.notices.registry import words

MORE_SPELLS = "Raise periods.count, or shorten periods.spell."


@words
def carry_over_assumed(lags: int) -> str:
    return (
        f"A treatment is taken to carry over for at most {count(lags, 'period')}. The estimate is "
        "biased if it lasts longer. State periods.carry_over; 0 if each period starts afresh."
    )


@words
def carried_over_assumed(share: float) -> str:
    return (
        f"The realistic scenarios take {share:.0%} of an effect to come from earlier periods. "
        "State model.carried_over if you have a guess."
    )


@words
def no_period_terms(effect: str, share: float) -> str:
    return (
        f"{effect}: one cluster holds {share:.0%} of the effect's units, so the others cannot show "
        "what each period was like. Spells are compared with those near them, and what a period "
        'does to all clusters counts as noise. Split that cluster, or set average = "clusters".'
    )


@words
def too_few_spells() -> str:
    return "No interval is given, because the terms for clusters and time use up the spells."


@words
def few_independent_spells(fewest: int) -> str:
    return (
        f"The interval is wide for its standard error, since the spells leave under {fewest} "
        "degrees of freedom. Spells count for less in small clusters, and where carry-over or ties "
        "join them."
    )


@words
def plan_with_too_few_spells(effect: str) -> str:
    return f"{effect}: there are too few spells for an interval. {MORE_SPELLS}"


@words
def covariates_do_not_switch(effect: str, covariates: tuple[str, ...]) -> str:
    return (
        f"{effect} is not adjusted for {listed(list(covariates))}. A switchback compares each "
        "cluster with itself, which takes out what does not change between periods."
    )


@words
def borders_seldom_compared() -> str:
    return "units on the borders of many clusters have few others to be compared with"


@words
def borders_count_less(effect: str, share: float) -> str:
    return (
        f"{effect}: some units are tied to nearly every cluster, so when they are fully exposed "
        f"few others are left to show what the period was like. {share:.0%} of the effect's weight "
        "goes to other units, which is a bias if their effect differs. Use more clusters, or one."
    )
