"""Settle each effect's estimator and variance on one design.

Each effect is settled alone, on draws that depend on nothing but the design and the seed. So no
effect's method depends on which others are listed. Intervals are slow to forecast, so only the
methods that the rules would pick are checked.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.effects.effect import Effect
from planner.effects.method import Method
from planner.forecast.methods import MethodForecast
from planner.optimization import method_rules
from planner.optimization.candidate import Candidate
from planner.optimization.evaluation import Entry, Evaluation, Request, Strategy, evaluate
from planner.optimization.method_rules import Demands, weakness
from planner.optimization.problem import Problem
from planner.streams import Seed

MOST_CHECKED = 5  # Methods. If so many fail to cover, the fault is the design's.

Check = Callable[[Sequence[Method]], Sequence[MethodForecast]]


@dataclass(frozen=True, eq=False)
class Settled:
    strategy: Strategy
    cheapest: Strategy  # Each effect's least error, among the methods not found to fall short.
    errors: Evaluation  # Of every method, on the same draws.


def settle(
    problem: Problem, task: tuple[Candidate, Seed, int, Evaluation | None]
) -> Settled | None:
    """Give None if some effect has no method on this candidate.

    The task ends with every method's forecast on these draws, if that is already known.
    """
    candidate, seed, draws, known = task
    errors = known or evaluate(problem, Request(Entry(candidate), seed, draws, intervals=False))
    if not all(errors.by_effect):
        return None

    def checker(effect: Effect) -> Check:
        def check(methods: Sequence[Method]) -> Sequence[MethodForecast]:
            request = Request(Entry(candidate, (tuple(methods),)), seed, draws, intervals=True)
            return evaluate(replace(problem, effects=(effect,)), request).by_effect[0]

        return check

    chosen, cheapest = zip(
        *(
            settle_effect(tried, checker(effect), problem.demands)
            for effect, tried in zip(problem.effects, errors.by_effect, strict=True)
        ),
        strict=True,
    )
    return Settled(
        strategy=Strategy(candidate, chosen),
        cheapest=Strategy(candidate, cheapest),
        errors=errors,
    )


def settle_effect(
    tried: Sequence[MethodForecast], check: Check, demands: Demands
) -> tuple[MethodForecast, MethodForecast]:
    """Give the method that the rules prefer among those that cover, and the one of least error."""
    options = list(tried)
    if np.isinf(demands.tolerance):  # The strongest validity is taken even if it falls short.
        strongest = method_rules.preferred(options, demands).ranked_as
        options = [each for each in options if each.ranked_as == strongest]
    checked: dict[MethodForecast, MethodForecast] = {}
    while options:
        pick = method_rules.preferred(options, demands)
        best = method_rules.preferred(options, replace(demands, tolerance=1.0))
        # The best must cover too, if a stronger method was passed over on its account.
        passed_over = any(weakness(each.ranked_as) < weakness(pick.ranked_as) for each in options)
        needed = [pick, best] if passed_over else [pick]
        unchecked = [each for each in needed if each not in checked]
        if not unchecked or (len(checked) >= MOST_CHECKED and pick in checked):
            instead = _far_more_precise(checked[pick], checked.values(), demands.floor)
            return (checked[pick], best) if instead is None else (instead, instead)
        if len(checked) >= MOST_CHECKED:
            break
        method = unchecked[0]
        checked[method] = _with_best_variance(method, check, demands.floor)
        if not checked[method].covers(demands.floor):
            options.remove(method)
    fallback = method_rules.closest_to_covering(list(checked.values()), demands)
    return fallback, fallback


def _far_more_precise(
    passed: MethodForecast, checked: Iterable[MethodForecast], floor: float
) -> MethodForecast | None:
    rivals = [
        each
        for each in checked
        if method_rules.FAR_NOISIER * each.worst_error < passed.worst_error
        and method_rules.covers_as_well(each, passed, floor)
    ]
    return next(iter(method_rules.by_error(rivals)), None)


def _with_best_variance(tried: MethodForecast, check: Check, floor: float) -> MethodForecast:
    """Take the narrowest form that covers; if none does, the first of those that come closest."""
    short: list[MethodForecast] = []
    for group in tried.variances:
        forms = check([replace(tried.method, variance=name) for name in group])
        if covering := [each for each in forms if each.covers(floor)]:
            return method_rules.narrowest(covering, floor)
        short += forms
    least = method_rules.nearly_best([each.coverage for each in short], short[0].method.level)
    return next((each for each in short if each.coverage >= least), tried)
