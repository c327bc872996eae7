"""What every variance estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, divide, pattern_of
from planner.estimation.estimator import Estimator
from planner.estimation.weighting import Weighting
from planner.population.network import Sets


@dataclass(frozen=True, eq=False)
class Spread:
    """Estimated variances, as draws x columns; NaN where none can be given."""

    variance: Floats
    df: Floats  # Draws x 1; infinite for a normal interval.
    notes: dict[str, Bools] = field(default_factory=dict)  # Warnings, and the draws they concern.


class Variance(ABC):
    """Built once for an estimator, so that what depends on the plan alone is reused."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.experiment = estimator.experiment
        self.design = estimator.experiment.design
        self.small_sample = estimator.method.small_sample

    @property
    def by_mean(self) -> bool:
        """Whether `of` needs each mean's influence apart."""
        return False

    @abstractmethod
    def of(self, weighting: Weighting, influence: Floats) -> Spread: ...

    @cached_property
    def reach(self) -> Sets:
        """The lots on which each unit's weight or outcome depends."""
        lots = len(self.design.lot_stratum)
        sources = [view.sets for view in self.estimator.views if view is not None]
        if self.estimator.estimand.mapping is None or not sources:
            sources.insert(0, self.experiment.population.network.neighborhoods)
        reach, *others = (
            sets.among(self.design.eligible).touching(self.design.lot, lots)
            for sets in dict.fromkeys(sources)
        )
        own_only = all(other.sizes.max() <= 1 for other in others)
        if own_only and self.estimator.estimand.effect.key is None:
            return reach
        members = sum((other.members[other.row] for other in others), reach.members[reach.row])
        return Sets(pattern_of(sparse.csr_array(members)), np.arange(len(reach.row)))


def from_sampling(weighting: Weighting, influence: Floats) -> Floats | float:
    """Bound the variance that a survey sample or attrition adds, for forms that leave it out."""
    sampling = weighting.draws.sampling
    if sampling is None:
        return 0.0
    return (influence**2 * (1 - divide(1.0, sampling))[:, None, :]).sum(axis=2)


def normal(weighting: Weighting) -> Floats:
    """Give the degrees of freedom of a normal interval."""
    return np.full((len(weighting.draws), 1), np.inf)
