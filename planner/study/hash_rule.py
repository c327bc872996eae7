"""A hash plan's rule for users who are not in its table, and how far its analysis follows them."""

from typing import Literal

from planner.designs import hashed
from planner.errors import InputError
from planner.estimation.estimators.registry import traits_of
from planner.files.declaration import Declaration
from planner.notices import Notice, notice
from planner.study.registration import Registration

# What an analysis of new users would need, and no one knows of them.
Lacking = Literal["ties", "sample", "past", "position"]


def lacking_of_new_users(plan: Registration) -> Lacking | None:
    """Give None if new users can be analyzed."""
    study, survey, record = plan.study, plan.declaration.survey, plan.record
    periods = study.settings.periods
    if study.population.network.bipartite:
        return "ties"
    if survey.is_sample or survey.frame is not None or (periods and periods.sample == "fresh"):
        return "sample"
    effects = [*record.effects, *(it for outcome in record.outcomes for it in outcome.effects)]
    if any(traits_of(effect.estimator).needs_past for effect in effects):
        return "past"
    return None if study.population.points is None else "position"


def require_own_labels(declaration: Declaration) -> None:
    """A cluster whose label is a new user's would share that user's arm."""
    for label in declaration.labels.clusters:
        if label.startswith(hashed.NEW):
            raise InputError(
                f'With design.assignment = "hash", labels that begin with {hashed.NEW!r} are kept '
                f"for new users, and a cluster is labelled {label!r}. Rename it."
            )


def rule_in_words(plan: Registration) -> Notice:
    design = plan.declaration.design
    arms = design.require_arms("A hash")
    return notice(
        "hash_rule",
        key="design.assignment",
        clustered=design.clustered,
        chances=tuple(hashed.arm_chances(design).tolist()),
        saturations=arms.saturations,
        names=arms.names,
        lacking=lacking_of_new_users(plan),
    )
