"""Forecast a candidate with each method that could answer each question."""

import gc
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.arrays import Floats
from planner.designs.experiment import Experiment
from planner.designs.lottery import simulated
from planner.errors import IdentificationError
from planner.estimation.effects import Effect, Method
from planner.estimation.estimands import Estimand
from planner.estimation.procedure import Procedure
from planner.estimation.views import CappedView, view_of
from planner.forecast.prediction import Forecast, Seed, predict
from planner.optimization.problem import Candidate, Problem

Tier = Literal["design_based", "any"]
MOST_FAILURES = 0.02  # The share of draws that may leave one side of a comparison empty.
HEAVY = 50_000  # Units, beyond which an estimator's arrays are worth freeing at once.
NEAR_TIE = 1.02  # In mean squared error.


@dataclass(frozen=True, eq=False)
class Option:
    """One method for one effect on one candidate."""

    method: Method
    design_based: bool
    assumes: str
    meaning: str
    left_out: int
    scale: float
    forecast: Forecast

    @property
    def errors(self) -> Floats:
        return self.forecast.mse / self.scale**2

    @property
    def coverage(self) -> float:
        return float(self.forecast.coverage.min())


@dataclass(frozen=True, eq=False)
class Pick:
    """A candidate with one option for each effect."""

    candidate: Candidate
    options: tuple[Option, ...]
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
    options: tuple[tuple[Option, ...], ...]  # By effect, best first.
    refusal: IdentificationError | None  # Why the first method that was refused, was.

    def allowed(self, tier: Tier) -> list[list[Option]]:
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


def estimand_for(effect: Effect, experiment: Experiment) -> Estimand:
    """Resolve an effect for planning; one that is given the arms gets a typical allocation."""
    if effect.given_arms:
        arms = experiment.design.first.draw(simulated(np.random.default_rng(0), 1))[0]
        experiment = replace(experiment, design=experiment.design.given_arms(arms))
    return Estimand(effect, experiment)


def evaluate(problem: Problem, request: Request) -> Evaluation:
    if problem.population.size > HEAVY:
        gc.collect()  # Estimators and their working models refer to each other.
    candidate = request.candidate
    experiment = Experiment(problem.population, candidate.design, candidate.survey)
    built: list[tuple[int, Procedure]] = []
    refusals: list[IdentificationError] = []
    for place, effect in enumerate(problem.effects):
        try:
            estimand = estimand_for(effect, experiment)
        except IdentificationError as error:
            refusals.append(_about(effect, error))
            continue
        for method in request.methods[place] if request.methods else methods_for(problem, estimand):
            try:
                built.append((place, Procedure(estimand, method)))
            except IdentificationError as error:
                refusals.append(_about(effect, error))
    procedures = [procedure for _, procedure in built]
    forecasts = predict(
        procedures, problem.model, request.seed, request.draws, intervals=request.intervals
    )
    options: list[list[Option]] = [[] for _ in problem.effects]
    for (place, procedure), forecast in zip(built, forecasts, strict=True):
        estimator = procedure.estimator
        if forecast.failure_rate == 1:
            reason = (
                "In no simulated draw was every side of the comparison seen. Change the design."
            )
            refusals.append(_about(problem.effects[place], IdentificationError(reason)))
            continue
        facts = (
            estimator.design_based,
            estimator.assumes,
            procedure.estimand.meaning,
            estimator.left_out,
        )
        options[place].append(Option(procedure.method, *facts, procedure.estimand.scale, forecast))
    ranked = tuple(tuple(sorted(found, key=_rank)) for found in options)
    return Evaluation(candidate, problem.effects, ranked, refusals[0] if refusals else None)


def _rank(option: Option) -> tuple[bool, float]:
    # Rounded, so that methods that give the same weights keep their order on every machine.
    return option.forecast.failure_rate > MOST_FAILURES, float(f"{option.errors.max():.9g}")


def _about(effect: Effect, error: IdentificationError) -> IdentificationError:
    return IdentificationError(
        f"The effect {effect.name!r} is not identified. {error}", error.units
    )
