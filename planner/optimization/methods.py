"""The methods that a study leaves open for an effect."""

from dataclasses import replace

from planner.estimation.effects import Effect, Method
from planner.estimation.estimands import Estimand
from planner.estimation.views import CappedView, view_of
from planner.optimization.problem import Problem


def methods_for(problem: Problem, estimand: Estimand) -> list[Method]:
    """List the methods that the study leaves open for an effect."""
    effect, population = estimand.effect, problem.population
    method = replace(effect.method, interaction=any(s.interaction for s in problem.model.scenarios))
    if method.estimator == "regression":
        return _regressions(problem, method, effect)
    if method.estimator is not None:
        return [method]
    found = _by_design(problem, estimand, method)
    if method.weights is not None or method.variance in ("pairwise", "cauchy_schwarz"):
        return found
    if effect.mapping is None:
        found.insert(0, replace(method, estimator="difference"))
    has_baseline = population.baseline is not None or method.baseline_mean is not None
    if has_baseline and not population.network_known:
        found.append(replace(method, estimator="baseline"))
    # A question that the stated arms never put is refused, not answered by extrapolation.
    put = problem.stated.saturations is None or all(m.arm is not None for m in estimand.means)
    may_model = effect.mapping is None and (put or effect.kind == "global")
    if population.network.degree.any() and (may_model or not problem.design_based):
        found += _regressions(problem, method, effect)
    return found


def _by_design(problem: Problem, estimand: Estimand, method: Method) -> list[Method]:
    crossing = estimand.mapping is None and estimand.experiment.crossing
    names = ["hajek", *["assisted"] * (crossing or problem.population.covariates is not None)]
    found = [replace(method, estimator=name) for name in names]
    if crossing and estimand.effect.kind == "global" and method.weights is method.variance is None:
        views = (view_of(estimand, mean, "capped") for mean in estimand.means)
        if any(isinstance(view, CappedView) and view.binds for view in views):
            found += [replace(each, weights="capped") for each in found]
    return found + [replace(method, estimator="horvitz_thompson")] * problem.mean_stated


def _regressions(problem: Problem, method: Method, effect: Effect) -> list[Method]:
    """Offer a regression on the first listed shape, and one on all of them."""
    shapes = problem.model.shapes
    if {"linear", "convex"} <= set(shapes):  # These two already span the concave shape.
        shapes = tuple(shape for shape in shapes if shape != "concave")
    sets = dict.fromkeys([shapes[:1], shapes] if effect.mapping is None else [shapes[:1]])
    return [replace(method, estimator="regression", shapes=each) for each in sets]
