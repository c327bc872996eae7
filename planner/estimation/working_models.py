"""Models of outcomes in covariates, own treatment and treated neighbors, fitted to each draw."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property

import numpy as np

from planner.arrays import Array, Floats, Ints
from planner.designs.assignments import Assignments
from planner.effects.interference import Mean
from planner.effects.scales import is_of_events
from planner.estimation.adjustment import eligibility_features, known_features, means_by, strata_of
from planner.estimation.estimators.base import Estimator
from planner.estimation.expectations import expect
from planner.estimation.views.base import EventView
from planner.estimation.weighting import Fit
from planner.exposures.mapping import Exposure, describe
from planner.exposures.shapes import Shape, doses
from planner.memo import Memo

# With fewer units than this for each slope, fitting the slopes adds more error than it removes.
# Covariates then get one slope for all, and not one in each condition.
UNITS_PER_SLOPE = 20
MOST_LEVELS = 40  # Strata that get a level each. The time of a fit grows with their square.


class WorkingModel(ABC):
    """Features that are the same in every draw, then features that the treatments set."""

    def __init__(self, estimator: Estimator) -> None:
        # The estimator holds the model. Holding it in turn would keep both alive after their use.
        self.estimand = estimator.estimand
        self.means = estimator.means
        self.views = estimator.views
        self.targets_by_mean = estimator.targets
        self.population = estimator.experiment.population
        self.method = estimator.method
        key = (WorkingModel, estimator.measurable.tobytes(), self.method.covariates)
        self._shared: Memo = self.estimand.memo.get(key, Memo)  # With the estimand's other models.
        self.target = self._shared.get("target", lambda: self.estimand.target(estimator.measurable))
        self.intercept = self._shared.get("intercept", lambda: np.ones((1, len(self.target))))
        self.covariates = self._shared.get("covariates", self._covariates)

    def _covariates(self) -> Floats:
        columns = list(self.population.named_covariates.values())
        if self.method.covariates is not None:
            known = known_features(self.estimand.experiment)
            # A check on another network may lack a covariate that comes from the ties.
            columns = [known[name] for name in self.method.covariates if name in known]
        return self.standardized(np.array(columns).reshape(-1, len(self.target)))

    def standardized(self, columns: Floats) -> Floats:
        """Center and scale on the effect's units, and drop what is constant there."""
        centered = columns - (columns @ self.target)[:, None]
        sd = np.sqrt(centered**2 @ self.target)
        varying = sd > 1e-12 * np.abs(columns).max(axis=1, initial=0)
        scaled: Floats = centered[varying] / sd[varying, None]
        return scaled

    def by_condition(self, conditions: int) -> Floats:
        """Return the features that get a coefficient of their own in each condition."""
        few = (self.target > 0).sum() < UNITS_PER_SLOPE * conditions * len(self.covariates)
        if few or self.method.common_slopes:
            return self.intercept
        if is_of_events(self.estimand.effect.reported_as) and not self._has_levels:
            # Every slope on events scales with their rate, that between strata too.
            return np.vstack([self.intercept, self.covariates, self.by_stratum])
        return self._shared.get("slopes", lambda: np.vstack([self.intercept, self.covariates]))

    @cached_property
    def by_stratum(self) -> Floats:
        """The covariates' means by stratum. Beside them, the slopes are those within strata.

        Only those bear on a comparison within strata, and they can differ much from the others.
        """
        stratum = self._stratum
        if stratum is not None and self._has_levels:
            strata = np.unique(stratum[self.target > 0])
            return np.equal(stratum, strata[1:, None]).astype(float)
        if stratum is None or not len(self.covariates):
            return self.intercept[:0]
        return means_by(stratum, self.covariates, self.target)

    @property
    def _stratum(self) -> Ints | None:
        return None if self.method.covariates is None else strata_of(self.estimand)

    @property
    def _has_levels(self) -> bool:
        """Weights by exposure leave the arms uneven within a stratum, so its level counts too."""
        experiment, stratum = self.estimand.experiment, self._stratum
        if stratum is None or not (experiment.design.clustered and experiment.crossing):
            return False
        return len(np.unique(stratum[self.target > 0])) <= MOST_LEVELS

    @cached_property
    def static(self) -> Floats:
        return np.vstack([self.intercept, self.covariates, self.by_stratum])

    @property
    def term_names(self) -> list[str]:
        """The names of the dynamic features, if their coefficients are worth reporting."""
        return []

    @property
    def fit_weights(self) -> Floats:
        return self.target

    @abstractmethod
    def dynamic(self, draws: Assignments) -> list[Array]: ...

    @abstractmethod
    def expected(self, place: int) -> list[Array]:
        """Give the dynamic features' values by unit under one of the means."""

    @cached_property
    def targets(self) -> Floats:
        """Means x features: each feature's average under each mean."""
        rows = []
        for place, target in enumerate(self.targets_by_mean):
            features = (*self.static, *self.expected(place))
            rows.append([np.broadcast_to(feature, target.shape) @ target for feature in features])
        return np.array(rows)

    def fit(self, draws: Assignments, least_spread: float = 0.0) -> Fit:
        dynamic = self.dynamic(draws)
        features = np.empty((len(draws), len(self.static) + len(dynamic), len(self.target)))
        features[:, : len(self.static)] = self.static
        for place, values in enumerate(dynamic, len(self.static)):
            features[:, place] = values
        weights = self.fit_weights[None]
        if draws.sampling is not None:
            weights = weights * (draws.sampling > 0)
        return Fit.least_squares(features, weights, self.targets, least_spread)


class ResponseModel(WorkingModel):
    """Own treatment and doses of spillover."""

    def __init__(
        self, estimator: Estimator, shapes: tuple[Shape, ...], *, interaction: bool, slopes: bool
    ) -> None:
        """`slopes` lets the covariates' slopes differ between the treated and the untreated."""
        super().__init__(estimator)
        network = self.population.network
        design = estimator.experiment.design
        self.shapes = shapes if network.degree.any() else ()
        self.crossed = self.shapes if interaction and not network.bipartite else ()
        if network.bipartite:
            self.by_own: Floats = self.intercept[:0]
        else:
            self.by_own = self.by_condition(design.conditions) if slopes else self.intercept
        # Each of several treatments has terms of its own.
        self.treatments = design.each_treatment

    @cached_property
    def static(self) -> Floats:
        if self.method.covariates is not None and not self.estimand.experiment.crossing:
            return super().static  # A unit's degree then has no say in its chance of any dose.
        return self._shared.get("with degree", self._with_degree)

    def _with_degree(self) -> Floats:
        # Doses grow with degree, and so may outcomes: without it the two would be confounded.
        degree = self.population.network.degree
        ties = self.standardized(np.vstack([degree, degree > 0]).astype(float))
        return np.vstack([self.intercept, self.covariates, self.by_stratum, ties])

    def dynamic(self, draws: Assignments) -> list[Array]:
        return [term for each in self.treatments for term in self._seen(draws.of(each))]

    def _seen(self, draws: Assignments) -> list[Array]:
        dose = doses(self.population.network, draws, self.shapes)
        return [
            *(draws.treated * values for values in self.by_own),
            *(dose[shape] for shape in self.shapes),
            *(draws.treated * dose[shape] for shape in self.crossed),
        ]

    def expected(self, place: int) -> list[Array]:
        mean = self.means[place]
        return [term for each in self.treatments for term in self._expected(mean, each)]

    def _expected(self, mean: Mean, treatment: int | None) -> list[Array]:
        network = self.population.network
        expected = expect(self.estimand, mean, network, self.shapes, condition=treatment)
        return [
            *(expected.own * values for values in self.by_own),
            *(expected.dose[shape] for shape in self.shapes),
            *(expected.both[shape] for shape in self.crossed),
        ]


class UnweightedResponseModel(ResponseModel):
    """The same for a regression, which has no weights to undo what the design left to no chance."""

    def __init__(self, estimator: Estimator) -> None:
        method = estimator.method
        super().__init__(estimator, method.shapes, interaction=method.interaction, slopes=False)

    @cached_property
    def by_eligibility(self) -> Floats:
        columns = list(eligibility_features(self.estimand.experiment).values())
        return self.standardized(np.array(columns).reshape(-1, len(self.target)))

    @property
    def is_confounded(self) -> bool:
        return len(self.by_eligibility) > 0 and not self.method.holds_eligibility_fixed

    @cached_property
    def static(self) -> Floats:
        if self.method.holds_eligibility_fixed and len(self.by_eligibility):
            return np.vstack([super().static, self.by_eligibility])
        return super().static


class ConditionModel(WorkingModel):
    """Covariates, with a level and slopes for each condition, if those exclude each other."""

    def _is_seen_as_designed(self, mean: Mean) -> bool:
        """Say whether a unit that is seen in this mean cannot also be seen in another."""
        if mean.cell is not None or mean.own_cluster:
            return True
        design, policy = self.estimand.experiment.design.arms, mean.policy.arms
        return design is not None and policy is not None and design.mixes == policy.mixes

    @cached_property
    def events(self) -> list[EventView]:
        views = list(dict.fromkeys(self.views))
        events = [view for view in views if isinstance(view, EventView)]
        exclusive = all(self._is_seen_as_designed(mean) for mean in self.means)
        return events if exclusive and len(events) == len(views) else []

    @cached_property
    def by_event(self) -> Floats:
        return self.by_condition(len(self.events))

    def dynamic(self, draws: Assignments) -> list[Array]:
        return [event.happened(draws) * values for event in self.events for values in self.by_event]

    def expected(self, place: int) -> list[Array]:
        view = self.views[place]
        return [
            values if event is view else np.zeros_like(values)
            for event in self.events
            for values in self.by_event
        ]


class OwnConditionModel(ConditionModel):
    """The same, for conditions that go by the unit's own arm and treatment alone."""

    def _is_seen_as_designed(self, mean: Mean) -> bool:
        return True


class SeparateFits(OwnConditionModel):
    """Ordinary least squares on the covariates, within each condition apart."""

    @cached_property
    def static(self) -> Floats:
        return self.intercept

    @cached_property
    def by_event(self) -> Floats:
        return np.vstack([self.intercept, self.covariates])

    @property
    def fit_weights(self) -> Floats:
        return np.sign(self.target)


class FactorialModel(WorkingModel):
    """Lu, Shi and Ding's partially saturated regression, for any mapping.

    The features are own treatment, each other component less its expectation, and their products.
    """

    def __init__(self, estimator: Estimator) -> None:
        super().__init__(estimator)
        self.mapping = self.estimand.interference.require_mapping()

    @cached_property
    def centers(self) -> dict[tuple[str, int], Floats]:
        chances = self.estimand.interference.probabilities.chances
        return {
            (name, value): chances[:, self.mapping.matching({name: value})].sum(axis=1)
            for name, count in self.mapping.components.items()
            for value in range(1, count)
            if name != "own"
        }

    @property
    def _has_own(self) -> bool:
        return "own" in self.mapping.components and not self.population.network.bipartite

    @property
    def term_names(self) -> list[str]:
        others = [describe({name: value}) for name, value in self.centers]
        if not self._has_own:
            return others
        return ["own", *others, *(f"own by {other}" for other in others)]

    def _features(self, exposure: Exposure, stated: Collection[str]) -> list[Array]:
        """A component that is not stated stays at its expectation."""
        others: list[Array] = [
            (exposure[name] == value) - center if name in stated else np.zeros_like(center)
            for (name, value), center in self.centers.items()
        ]
        if not self._has_own:
            return others
        own = exposure["own"]
        return [own, *others, *(own * values for values in others)]

    def dynamic(self, draws: Assignments) -> list[Array]:
        exposure = self.mapping.exposure(draws.treated)
        return self._features(exposure, stated=exposure)

    def expected(self, place: int) -> list[Array]:
        level = self.mapping.levels[self.means[place].cell or 0]
        stated = self.estimand.effect.stated_components
        exposure: Exposure = {name: np.array(value) for name, value in level.items()}
        return self._features(exposure, level if stated is None else stated)
