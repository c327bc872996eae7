"""Forecast a candidate with each method that could answer each question."""

import gc
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.arrays import Floats
from planner.designs.experiment import Experiment
from planner.errors import IdentificationError
from planner.estimation.effects import Effect, Method
from planner.estimation.estimands import Estimand
from planner.estimation.views import CappedView, view_of
from planner.forecast.methods import MethodForecast, forecast_methods
from planner.optimization.problem import Candidate, Problem
from planner.streams import Seed

Tier = Literal["design_based", "any"]
MOST_FAILURES = 0.02  # The share of draws that may leave one side of a comparison empty.
HEAVY = 50_000  # Units, beyond which an estimator's arrays are worth freeing at once.
NEAR_TIE = 1.02  # In mean squared error.


@dataclass(frozen=True, eq=False)
class Pick:
    """A candidate with one option for each effect."""

    candidate: Candidate
    options: tuple[MethodForecast, ...]
    weights: tuple[float, ...]

    @property
    def errors(self) -> Floats:
        """The weighted sum of mean squared errors, by scenario."""
        return np.atleast_1d(
            sum(w * o.errors for w, o in zip(self.weights, self.options, strict=True))
        )

    @property
    def objective(self) -> float:
        return float(self.errors.max())

    @property
    def coverage(self) -> float:
        return min((option.coverage for option in self.options), default=1.0)

    @property
    def width(self) -> float:
        widths = [option.forecast.interval_width.max() / option.scale for option in self.options]
        return float(np.nan_to_num(np.dot(self.weights, np.square(widths)), nan=np.inf))

    @property
    def left_out(self) -> int:
        return sum(option.left_out for option in self.options)

    @property
    def design_based(self) -> bool:
        return all(option.design_based for option in self.options)

    @property
    def methods(self) -> tuple[tuple[Method, ...], ...]:
        return tuple((option.method,) for option in self.options)


@dataclass(frozen=True, eq=False)
class Evaluation:
    candidate: Candidate
    effects: tuple[Effect, ...]
    options: tuple[tuple[MethodForecast, ...], ...]  # By effect, best first.
    refusal: IdentificationError | None  # Why the first method that was refused, was.

    def allowed(self, tier: Tier) -> list[list[MethodForecast]]:
        return [
            [
                option
                for option in options
                if tier == "any"
                or effect.method.estimator is not None
                or (option.design_based and option.forecast.failure_rate <= MOST_FAILURES)
            ]
            for effect, options in zip(self.effects, self.options, strict=True)
        ]

    def shortlist(
        self, tier: Tier, most: int, within: float = np.inf
    ) -> tuple[tuple[Method, ...], ...]:
        """Give each effect's best few methods, of those within a factor of the least error."""
        return tuple(
            tuple(
                o.method
                for o in options[:most]
                if o.errors.max() <= within * options[0].errors.max()
            )
            for options in self.allowed(tier)
        )

    def pick(
        self, tier: Tier, coverage: float = 0.0, *, prefer_design: bool = False
    ) -> Pick | None:
        """Take each effect's best option in a tier that is predicted to cover."""
        chosen = []
        for options in self.allowed(tier):
            options = [option for option in options if coverage == 0 or option.coverage >= coverage]
            if prefer_design:
                options = [option for option in options if option.design_based] or options
            if not options:
                return None
            near = [o for o in options if o.errors.max() <= options[0].errors.max() * NEAR_TIE]
            widths = np.nan_to_num([o.forecast.interval_width.max() for o in near], nan=np.inf)
            chosen.append(near[int(np.argmax(widths <= widths.min() * (1 + 1e-9)))])
        return Pick(self.candidate, tuple(chosen), tuple(effect.weight for effect in self.effects))


@dataclass(frozen=True, eq=False)
class Request:
    candidate: Candidate
    seed: Seed
    draws: int
    intervals: bool = False
    methods: tuple[tuple[Method, ...], ...] | None = None  # By effect; None: all that could serve.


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


def evaluate(problem: Problem, request: Request) -> Evaluation:
    if problem.population.size > HEAVY:
        gc.collect()  # Estimators and their working models refer to each other.
    candidate = request.candidate
    experiment = Experiment(problem.population, candidate.design, candidate.survey)
    asked = dict(zip(problem.effects, request.methods or (), strict=False))
    forecasts = forecast_methods(
        experiment,
        problem.model,
        problem.effects,
        lambda estimand: asked[estimand.effect] if asked else methods_for(problem, estimand),
        seed=request.seed,
        draws=request.draws,
        intervals=request.intervals,
    )
    ranked = tuple(tuple(sorted(options, key=_rank)) for options in forecasts.by_effect)
    return Evaluation(candidate, problem.effects, ranked, forecasts.refusal)


def _rank(option: MethodForecast) -> tuple[bool, float]:
    # Rounded, so that methods that give the same weights keep their order on every machine.
    return option.forecast.failure_rate > MOST_FAILURES, float(f"{option.errors.max():.9g}")
