"""What every variance estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from planner.arrays import Bools, Floats, Ints, divide
from planner.estimation.estimators.base import Estimator
from planner.estimation.functionals import Linearization
from planner.estimation.variances.inversion import Inversion
from planner.estimation.weighting import Weighting
from planner.notices import Notice
from planner.population.network import Sets


@dataclass(frozen=True, eq=False)
class VarianceEstimate:
    variance: Floats  # Draws x columns; NaN where none can be given.
    df: Floats  # Draws x 1; infinite for a normal interval.
    notices: dict[Notice, Bools] = field(default_factory=dict)  # With the draws that each concerns.


class Variance(ABC):
    """Built once for an estimator, so that what depends on the plan alone is reused."""

    description: ClassVar[str]  # For the methods paragraph: "using ...".
    gives_interval: ClassVar[bool] = True
    inverts_test: ClassVar[bool] = False  # Its interval comes from `invert`, and not from a t.
    has_degrees_of_freedom: ClassVar[bool] = True  # A bound has none, so its interval is normal.
    any_dependence: ClassVar[bool] = False  # It does not take lots to be nearly independent.
    needs_design_weights: ClassVar[bool] = False
    needs_counts: ClassVar[bool] = False  # Others may matter only through their cluster's count.
    from_stated_bound: ClassVar[bool] = False  # It rests on a figure in the outcome's units.
    published_over_all_arms: ClassVar[bool] = False  # Its paper takes every arm's mean together.

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.experiment = estimator.experiment
        self.design = estimator.experiment.design
        self.interference = estimator.estimand.interference
        self.small_sample = estimator.method.small_sample

    @property
    def by_mean(self) -> bool:
        """Whether `of` needs each mean's influence apart."""
        return False

    @property
    def lots(self) -> Ints:
        """By unit: the nearly independent sets that it counts."""
        return self.experiment.home_lot

    @abstractmethod
    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate: ...

    def invert(
        self, weighting: Weighting, linearized: Linearization, influence: Floats
    ) -> Inversion:
        """Give the test whose inversion is the interval, if it `inverts_test`."""
        raise NotImplementedError

    @classmethod
    def affordable(cls, estimator: Estimator) -> bool:
        """Say whether it can be computed within its limits. If not, it is no default."""
        return True

    def for_forecast(self) -> Self:
        """Give a form that is quicker, and the same on average over many outcomes."""
        return self

    def scores(self, weighting: Weighting, influence: Floats) -> Floats | None:
        """Give the terms, as draws x columns x terms, of which `covariance` is a form.

        A variance that is a bound, or whose form differs from one effect to another, has none.
        """
        return None

    def covariance(self, scores: Floats) -> Floats:
        """Give draws x columns x columns. The columns may come from different effects."""
        return scores @ scores.mT

    def among_means(self, weighting: Weighting, outcomes: Floats) -> Floats | None:
        """Give the means' covariance, if it has one, for one column: draws x means x means."""
        return None

    @cached_property
    def reach(self) -> Sets:
        """The lots on which each unit's weight or outcome depends."""
        views = [view for view in self.estimator.views if view is not None]
        sources = [view.sets for view in views]
        settled = views and all(view.settles_outcome for view in views)
        if not views and self.interference.key_sets is not None:
            sources.append(self.interference.neighborhoods)
        if self.interference.mapping is None or not settled:
            sources.insert(0, self.experiment.population.network.neighborhoods)
        reach, *others = (self.experiment.lots_of(sets) for sets in dict.fromkeys(sources))
        own_only = all(other.sizes.max() <= 1 for other in others)
        if own_only and not self.interference.keyed:
            return reach
        for other in others:
            reach = reach.joined(other)
        return reach


def from_sampling(weighting: Weighting, influence: Floats) -> Floats | float:
    """Bound the variance that a survey sample or attrition adds, for forms that leave it out."""
    sampling = weighting.draws.sampling
    if sampling is None:
        return 0.0
    unsampled = 1 - divide(1.0, sampling)
    variance: Floats = (influence**2 * unsampled[:, None, :]).sum(axis=2)
    return variance


def normal(weighting: Weighting) -> Floats:
    """Give the degrees of freedom of a normal interval."""
    return np.full((len(weighting.draws), 1), np.inf)


def every_draw(weighting: Weighting) -> Bools:
    return np.ones(len(weighting.draws), bool)
