"""Notices about what the planner assumed or chose unasked."""

from planner.reports.notices.registry import words


def _listed(names: tuple[str, ...]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


@words
def scenarios_added(added: int, typical: dict[str, object], replayed: tuple[str, ...]) -> str:
    parts = []
    if typical:
        values = ", ".join(
            f"{key} = {value:g}" if isinstance(value, float) else f'{key} = "{value}"'
            for key, value in typical.items()
        )
        parts.append(f"realistic outcomes ({values})")
    if replayed:
        parts.append(f"the real values of {_listed(replayed)}")
    what = _listed(tuple(parts or ["other shapes of spillover"]))
    scenarios = "One more scenario has" if added == 1 else f"{added} more scenarios have"
    return (
        f"A guess that is left out is taken as unknown. {scenarios} {what}. If you know a "
        "value, state it in [model]."
    )


@words
def too_few_clusters_to_adjust(effect: str, covariates: tuple[str, ...]) -> str:
    return (
        f"The effect {effect!r} is not adjusted for {_listed(covariates)}: there are too few "
        "clusters or measured units to fit more slopes. List the best predictors first."
    )


@words
def covariates_do_not_vary(effect: str, covariates: tuple[str, ...]) -> str:
    return (
        f"The effect {effect!r} is not adjusted for {_listed(covariates)}: all the units that it "
        "is about have the same value."
    )


@words
def estimator_does_not_adjust(
    effect: str, estimator: str, covariates: tuple[str, ...], stated: bool
) -> str:
    why = "no adjusted estimator was predicted to cover with as few assumptions"
    if stated:
        why = "the study asks for that method. Leave it out, or use 'assisted' or 'cuped'"
    return (
        f"The effect {effect!r} is not adjusted for {_listed(covariates)}. Its estimator is "
        f"{estimator!r}, because {why}."
    )


@words
def clustering_pays_from(spillover: float, ruled_out: bool) -> str:
    if not spillover:
        return "These clusters have less error than individual randomization at any spillover."
    condition = f"treating all of a unit's neighbors moved its outcome by {spillover:.2g} or more."
    if ruled_out:
        return (
            "The plan takes the study's word that there is no spillover. Clustering would pay if "
            + condition
        )
    return f"Clusters would have less error than individual randomization if {condition}"


@words
def icc_after_baseline(icc: float, of_baseline: float) -> str:
    return (
        f"model.icc, {icc:g}, is taken to be what is left after adjusting for the baseline, whose "
        f"own icc is {of_baseline:.2f}. If your guess is for the raw outcome, lower it: the "
        "forecast then misses most of what adjusting and matching gain. The scenario that replays "
        "the baseline shows that gain."
    )


@words
def not_replayed(column: str, rate: float, mean: float) -> str:
    return (
        f"The real values of {column} are not replayed: their rate, {rate:.2g}, is far from the "
        f"outcome's, {mean:.2g}. If they are the same measure, check model.mean."
    )
