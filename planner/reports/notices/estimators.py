"""What an estimator says of itself, whatever the outcomes."""

from planner.reports.notices.registry import words


@words
def policy_has_no_say(effect: str) -> str:
    return (
        f"{effect}: the policy does not change this effect, because its levels settle the whole "
        "exposure. Leave a component out of the levels to average over it under the policy, or "
        "use `key_set`."
    )


@words
def others_held_fixed(effect: str) -> str:
    return (
        f"{effect}: from baselines, own treatment is changed with everyone else's held fixed. "
        "Other estimators hold the cluster's count fixed, so that the treated have one treated "
        "neighbor fewer. The two differ by about one neighbor's spillover."
    )


@words
def eligibility_not_held_fixed(effect: str) -> str:
    return (
        f"{effect}: this plan registered a regression that does not adjust for who can be treated. "
        "Whatever sets those units or their neighbors apart is counted as an effect, so rely on "
        "the design-based estimate beside it."
    )


@words
def variance_is_a_bound() -> str:
    return (
        "The standard error is a bound that holds for any effects along the network, so the "
        "interval is conservative. It is often twice as wide as need be, or more."
    )


@words
def effects_of_units_are_noise() -> str:
    return (
        "The standard error counts lasting differences between the units' changes as noise, so the "
        "interval can be too wide. It can be too narrow if a few treatments have most of the "
        "effect; the variance 'overlap_bound' allows for that."
    )


@words
def differences_are_noise() -> str:
    return (
        "The standard error counts lasting differences between the clusters' changes as noise, so "
        "the interval is conservative."
    )
