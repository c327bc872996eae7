"""The procedures by which a trial's effects are estimated under the design as it was run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from planner.analysis.inquiry import Inquiry
from planner.analysis.results import Refusal
from planner.analysis.trial import Realization, Trial
from planner.effects.effect import Effect
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.procedure import Procedure
from planner.execution import stop_if_cancelled
from planner.forecast.method_notices import method_notices
from planner.notices import Notice

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Question:
    """An effect's procedure under the design as it was run, and what is always said of it."""

    procedure: Procedure
    notices: tuple[Notice, ...]


def questions_of(trial: Trial, realization: Realization) -> tuple[list[Question], list[Refusal]]:
    as_planned = realization.experiment is trial.experiment
    questions = []
    refusals = []
    for effect, method in trial.analyses:
        stop_if_cancelled()
        build = partial(_question, effect, method, realization)
        reusable = as_planned and not effect.conditional_on_arms
        try:
            questions.append(trial.procedures.get(effect, build) if reusable else build())
        except IdentificationError as error:
            refusals.append(Refusal(effect=effect, error=error))
    return questions, refusals


def _question(effect: Effect, method: Method, realization: Realization) -> Question:
    experiment = realization.experiment
    if effect.conditional_on_arms:
        experiment = experiment.given_arms(realization.draw)
    procedure = Procedure(Estimand(effect, experiment), method)
    return Question(procedure, tuple(method_notices(procedure)))


def each_comparison(
    inquiry: Inquiry, answer: Callable[[Question], Answer]
) -> tuple[dict[str, Answer], dict[str, IdentificationError]]:
    """Answer each comparison by assignment, or say why not; both by the effect's name."""
    questions, refusals = questions_of(inquiry.trial, inquiry.realization)
    answers = {}
    errors = {each.effect.name: each.error for each in refusals}
    for question in questions:
        effect = question.procedure.estimand.effect
        if not effect.is_contrast:
            continue
        try:
            if effect.compliers:
                raise IdentificationError("An effect on compliers is left to `planner analyze`.")
            answers[effect.name] = answer(question)
        except IdentificationError as error:
            errors[effect.name] = error
    return answers, errors
