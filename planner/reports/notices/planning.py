"""Notices about a plan and its alternatives."""

from planner.reports.notices.registry import words

# A method under its design.


@words
def units_left_out(effect: str, left_out: int, members: int) -> str:
    return (
        f"{effect}: {left_out:,} units can never reach what is compared and are left out. The "
        f"effect refers to the other {members:,}."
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
def monte_carlo_probabilities(effect: str, typical: float, largest: float) -> str:
    return (
        f"{effect}: exposure probabilities come from Monte Carlo, with a relative error of "
        f"{typical:.1%} for the typical unit and {largest:.0%} at most."
    )
