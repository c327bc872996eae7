"""The regression of outcomes on a dose that a column records."""

from functools import cached_property

import numpy as np

from planner.arrays import Array, Floats
from planner.designs.assignments import Assignments
from planner.effects.recorded import RecordedPoint
from planner.estimation.adjustment import means_by
from planner.estimation.estimators.base import Estimator
from planner.estimation.working_models import WorkingModel


class RecordedModel(WorkingModel):
    """The dose, own treatment and covariates, with the mean of each in the unit's stratum.

    Those means give the slopes that a level for each stratum would (Mundlak 1978), at a cost that
    does not grow with the number of strata.
    """

    def __init__(self, estimator: Estimator) -> None:
        super().__init__(estimator)
        self.points = [mean for mean in self.means if isinstance(mean, RecordedPoint)]
        self.dose = np.nan_to_num(self.points[0].recorded.values)

    @cached_property
    def static(self) -> Floats:
        return np.vstack([self.intercept, self.covariates])

    def dynamic(self, draws: Assignments) -> list[Array]:
        own = self.population.own_treatment(draws.treated)
        weights = self.target * (1 if draws.sampling is None else draws.sampling > 0)
        return [self.dose, own, *self._by_stratum(own, np.broadcast_to(weights, own.shape))]

    def expected(self, place: int) -> list[Array]:
        design = self.estimand.experiment.design
        own: Floats = np.zeros(self.population.size)
        if not self.population.network.bipartite:
            own = design.treatment_probabilities()
        dose = np.full(len(own), self.points[place].dose)
        return [dose, own, *self._by_stratum(own, self.target)]

    def _by_stratum(self, own: Array, weights: Floats) -> list[Array]:
        stratum = self.estimand.stratum
        if not stratum.any():
            return []
        features = (self.dose, own.astype(float), *self.covariates)
        return [means_by(stratum, each, weights) for each in features]
