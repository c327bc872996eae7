"""Estimators that fit outcomes on covariates, own treatment and treated neighbors."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Array, Floats
from planner.designs.two_stage import Draws
from planner.errors import IdentificationError
from planner.estimation.estimator import Estimator, Hajek
from planner.estimation.expectations import expect, has_formula
from planner.estimation.views import EventView
from planner.estimation.weighting import Fit, Weighting
from planner.exposures.shapes import Shape, doses

UNITS_PER_SLOPE = 20  # With fewer, covariates get one slope for all, not one in each condition.


class WorkingModel(ABC):
    """Features that are the same in every draw, then features that the treatments set."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.estimand = estimator.estimand
        self.population = estimator.experiment.population
        self.target = self.estimand.target(estimator.members & estimator.experiment.frame)
        known = self.population.covariates
        self.covariates = self.standardized(
            np.empty((0, len(self.target))) if known is None else known.T
        )

    def standardized(self, columns: Floats) -> Floats:
        """Center and scale on the effect's units, and drop what is constant there."""
        centered = columns - (columns @ self.target)[:, None]
        spread = np.sqrt(centered**2 @ self.target)
        varying = spread > 1e-12 * np.abs(columns).max(axis=1, initial=0)
        return centered[varying] / spread[varying, None]

    def slopes_for(self, conditions: int) -> Floats:
        """Return the covariates that get a slope of their own in each condition."""
        room = (self.target > 0).sum() >= UNITS_PER_SLOPE * conditions * len(self.covariates)
        return self.covariates if room else self.covariates[:0]

    @cached_property
    def static(self) -> Floats:
        return np.vstack([np.ones(len(self.target)), self.covariates])

    @abstractmethod
    def dynamic(self, draws: Draws) -> list[Array]: ...

    @abstractmethod
    def expected(self, place: int) -> list[Array]:
        """Give the dynamic features' values by unit under one of the means."""

    @cached_property
    def targets(self) -> Floats:
        return np.array(
            [
                [(values * target).sum() for values in (*self.static, *self.expected(place))]
                for place, target in enumerate(self.estimator.targets)
            ]
        )

    def fit(self, draws: Draws) -> Fit:
        dynamic = self.dynamic(draws)
        features = np.empty((len(draws), len(self.static) + len(dynamic), len(self.target)))
        features[:, : len(self.static)] = self.static
        for place, values in enumerate(dynamic, len(self.static)):
            features[:, place] = values
        measured = True if draws.sampling is None else draws.sampling > 0
        return Fit.least_squares(features, np.atleast_2d(self.target * measured), self.targets)


class ResponseModel(WorkingModel):
    """Own treatment and doses of spillover."""

    def __init__(
        self, estimator: Estimator, shapes: tuple[Shape, ...], *, interaction: bool, slopes: bool
    ) -> None:
        super().__init__(estimator)
        network = self.population.network
        self.shapes = shapes if network.degree.any() else ()
        self.crossed = self.shapes if interaction and not network.bipartite else ()
        by_own = np.vstack([self.static[:1], self.slopes_for(2)[: None if slopes else 0]])
        self.by_own = by_own[:0] if network.bipartite else by_own

    @cached_property
    def static(self) -> Floats:
        # Doses grow with degree, and so may outcomes: without it the two would be confounded.
        degree = self.population.network.degree
        ties = self.standardized(np.vstack([degree, degree > 0]).astype(float))
        return np.vstack([np.ones(len(degree)), self.covariates, ties])

    def dynamic(self, draws: Draws) -> list[Array]:
        dose = doses(self.population.network, draws, self.shapes)
        return [
            *(draws.treated * values for values in self.by_own),
            *(dose[shape] for shape in self.shapes),
            *(draws.treated * dose[shape] for shape in self.crossed),
        ]

    def expected(self, place: int) -> list[Array]:
        mean = self.estimator.means[place]
        found = expect(self.estimand, mean, self.population.network, self.shapes)
        return [
            *(found.own * values for values in self.by_own),
            *(found.dose[shape] for shape in self.shapes),
            *(found.both[shape] for shape in self.crossed),
        ]


class ConditionModel(WorkingModel):
    """Covariates, with a level and slopes for each condition, if those exclude each other."""

    @cached_property
    def events(self) -> list[EventView]:
        views = list(dict.fromkeys(self.estimator.views))
        events = [view for view in views if isinstance(view, EventView)]
        exclusive = self.estimand.mapping is not None or all(
            mean.own_cluster
            or mean.policy.saturations == self.estimator.experiment.design.saturations
            for mean in self.estimator.means
        )
        return events if exclusive and len(events) == len(views) else []

    @cached_property
    def by_event(self) -> Floats:
        return np.vstack([self.static[:1], self.slopes_for(len(self.events))])

    def dynamic(self, draws: Draws) -> list[Array]:
        return [event.happened(draws) * values for event in self.events for values in self.by_event]

    def expected(self, place: int) -> list[Array]:
        view = self.estimator.views[place]
        return [values * (event is view) for event in self.events for values in self.by_event]


class FactorialModel(WorkingModel):
    """Lu, Shi and Ding's partially saturated regression, for any mapping.

    The features are own treatment, each other component less its expectation, and their products.
    """

    @cached_property
    def centers(self) -> dict[tuple[str, int], Floats]:
        mapping, chances = self.estimand.mapping, self.estimand.probabilities.chances
        assert mapping is not None
        return {
            (name, value): chances[:, mapping.matching({name: value})].sum(axis=1)
            for name, count in mapping.components.items()
            for value in range(1, count)
            if name != "own"
        }

    def _features(self, exposure: dict[str, Array], stated: set[str]) -> list[Array]:
        others = [
            (exposure[name] == value) - center if name in stated else 0 * center
            for (name, value), center in self.centers.items()
        ]
        if "own" not in exposure or self.population.network.bipartite:
            return others
        return [exposure["own"], *others, *(exposure["own"] * values for values in others)]

    def dynamic(self, draws: Draws) -> list[Array]:
        assert self.estimand.mapping is not None
        exposure = self.estimand.mapping.exposure(draws.treated)
        return self._features(exposure, set(exposure))

    def expected(self, place: int) -> list[Array]:
        mapping, effect = self.estimand.mapping, self.estimand.effect
        assert mapping is not None
        level = mapping.levels[self.estimator.means[place].cell or 0]
        in_policy = effect.level is not None and effect.policy is effect.versus_policy is None
        stated = {*(effect.level or ()), *(effect.versus_level or ())} if in_policy else set(level)
        return self._features({name: np.array(value) for name, value in level.items()}, stated)


class Assisted(Hajek):
    """A working model's exact mean under each policy, plus the Hájek mean of its residuals.

    The weights keep the design's guarantee when the model is wrong.
    """

    title = "model-assisted"

    @cached_property
    def model(self) -> WorkingModel:
        if all(has_formula(self.estimand, mean) for mean in self.means):
            return ResponseModel(self, ("linear", "count"), interaction=True, slopes=True)
        return ConditionModel(self)

    def weigh(self, draws: Draws) -> Weighting:
        return replace(super().weigh(draws), fit=self.model.fit(draws))


class Regression(Estimator):
    """The working model alone: the most precise when it is right, and biased when it is not."""

    title = "regression"

    @cached_property
    def model(self) -> WorkingModel:
        if self.estimand.mapping is not None:
            return FactorialModel(self)
        if not self.experiment.population.network_known:
            raise IdentificationError(
                "A regression on treated neighbors needs the network. Give one, or use the "
                "estimator 'baseline'."
            )
        method = self.method
        return ResponseModel(self, method.shapes, interaction=method.interaction, slopes=False)

    @property
    def design_based(self) -> bool:
        return False

    @property
    def assumes(self) -> str:
        if self.estimand.mapping is not None:
            return "the exposure's components add up, apart from interacting with own treatment"
        shapes = " or ".join(self.method.shapes)
        return f"spillover has the shape {shapes}, and the same size for every unit"

    def weigh(self, draws: Draws) -> Weighting:
        fit = self.model.fit(draws)
        wanted = self.coefficients @ fit.targets
        reached = wanted @ (fit.inverse @ (fit.weighted @ fit.features.mT))
        lost = np.abs(reached - wanted).max(axis=1, keepdims=True) > 1e-6
        parts = np.zeros((len(draws), *self.targets.shape))
        return Weighting(draws, self.coefficients, parts, lost & (self.coefficients != 0), fit=fit)
