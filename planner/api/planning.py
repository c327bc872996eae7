"""The verb `optimize`: from a study to a plan."""

import threading

from planner.api.arguments import require_seed
from planner.api.plan import Plan
from planner.api.study import Study, resolved
from planner.errors import InputError, LimitError
from planner.execution import running
from planner.files.formats import v1
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.limits import UnmetLimitsError
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.registry import EVERY_PROPOSER, STATED_ONLY
from planner.optimization.recommendation import recommend
from planner.optimization.rivals import typed_in
from planner.reports.notices import word, word_all
from planner.reports.plan_record import PlanContext, plan_record
from planner.study.declaration import declare
from planner.study.problem import comparisons_of, problem_of, spillover_test_of


def optimize(
    study: Study,
    seed: int = 0,
    effort: str = "normal",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cancel: threading.Event | None = None,
) -> Plan:
    """Choose all that the study leaves open, and forecast the result.

    `effort` is "quick", "normal" or "thorough". `workers` sets the number of threads, and
    `scheduler` is the address of a Dask scheduler; neither changes the plan. Setting `cancel` from
    another thread stops the work with a CancelledError.
    """
    if effort not in EFFORTS:
        raise InputError(f"The effort is {effort!r}. Use {', '.join(EFFORTS)}.")
    require_seed(seed)
    with running(workers, scheduler, cancel):
        return _plan(study, int(seed), effort, EVERY_PROPOSER)


def plan_stated(study: Study) -> Plan:
    """Forecast the one design that a study states whole, and choose only its estimators."""
    with running():
        return _plan(study, 0, "quick", STATED_ONLY)


def _plan(study: Study, seed: int, effort: str, proposers: Proposers) -> Plan:
    source = resolved(study)
    settings = source.settings
    search = Search(EFFORTS[effort], seed)
    with source.naming_units():
        problem = problem_of(source, settings.design)
        try:
            recommended = recommend(problem, search, proposers, spillover_test_of(source))
        except UnmetLimitsError as error:
            raise LimitError(word(error.why)) from None
        compared = [
            typed_in(problem, search, recommended.winner, keys.name, problem_of(source, keys))
            for keys in comparisons_of(source)
        ]
    candidate = recommended.winner.candidate
    declaration = declare(
        source,
        candidate.design,
        candidate.survey,
        recommended.test.focal if recommended.test else None,
        individual=candidate.partition.kind == "none",
        own_clusters=candidate.partition.kind == "own",
    )
    context = PlanContext(
        name=settings.name,
        fingerprint=v1.fingerprint(declaration),
        seed=seed,
        effort=effort,
        network=source.inputs.network.description,
        notes=word_all([*source.notes, *source.model_notes]),
        warnings=word_all(source.warnings),
    )
    return Plan(plan_record(context, recommended, compared), study, declaration)
