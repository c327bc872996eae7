"""What is said of effects on compliers, of counts, and of effects that are ratios."""

from planner.reports.blocks import count, number
from planner.reports.notices.registry import words


@words
def cluster_cv_as_icc(*, cv: float, icc: float) -> str:
    return f"model.cluster_cv of {cv:g} is an icc of {icc:.2g} at this mean."


@words
def ratio_often_undefined(*, effect: str, share: float) -> str:
    return (
        f"{effect}: in up to {share:.0%} of the simulated trials one side has no events, or "
        "nothing else, and the analysis can give no ratio. Follow more units, or for longer, or "
        'set scale = "difference".'
    )


@words
def take_up_not_guessed() -> str:
    return (
        "The forecast for compliers takes everyone to comply. State model.take_up: at a half, the "
        "detectable effect doubles."
    )


@words
def interval_unbounded(*, of: str, excluded: tuple[float, float] | None) -> str:
    rules_out = "no size at all"
    if excluded is not None:
        rules_out = f"only the sizes from {number(excluded[0])} to {number(excluded[1])}"
    return (
        f"the interval is unbounded, because the data do not show that assignment moves {of}. It "
        f"rules out {rules_out}, and the estimate and its standard error mean little. Report the "
        "effect of assignment."
    )


@words
def first_stage_weak(*, f_statistic: float, least: int) -> str:
    return (
        f"the first stage is weak (F = {f_statistic:.1f}, below {least}). The interval and p allow "
        "for that, so the interval is wide; the estimate may be biased, and its standard error "
        "misleads."
    )


@words
def take_up_unknown(*, units: int) -> str:
    return (
        f"take-up is not known for {count(units, 'unit')}. They are taken to be like the others "
        "with the same arm and assignment, or untreated if those are unassigned and all unknown."
    )


@words
def take_up_reversed(*, of: str) -> str:
    return (
        f"assignment moves {of} the wrong way. Check that the column which --received names is 1 "
        "for those who got the treatment."
    )


@words
def own_take_up_moves(*, change: float) -> str:
    return (
        f"own take-up also differs between the sides, by {number(change)}. Whatever that does to "
        "the outcome is counted here as spillover."
    )
