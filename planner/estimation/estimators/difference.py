"""The difference in means."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Ints, divide
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.weights import assumed_by_weights, normalized_weights
from planner.estimation.sums import sum_by
from planner.estimation.views.base import View
from planner.estimation.views.events import OwnView, UnweightedCellView
from planner.estimation.weighting import Weighting


class DifferenceInMeans(Estimator):
    """Means by the unit's own arm and treatment, taken within strata; neighbors are ignored."""

    traits = Traits(
        title="difference in means", uses_network=False, within_strata=True, usual_practice=True
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        return [] if estimand.effect.by_exposure else [method]

    def view(self, mean: Mean) -> View:
        interference = self.estimand.interference
        if mean.cell is not None:
            return UnweightedCellView(interference, mean, mean.cell)
        if mean.arm is not None:
            return OwnView(interference, mean)
        if self.estimand.effect.all_or_none:
            # Without such arms, the treated stand for everyone treated, and the rest for no one.
            return OwnView(interference, replace(mean, own=int(mean.saturation == 1)))
        raise IdentificationError(
            f"No arm of the design shows [{mean.label}], so there is no mean to take. "
            "Add that saturation."
        )

    @property
    def design_based(self) -> bool:
        effect = self.estimand.effect
        if effect.by_exposure:
            return False
        of_arms = all(mean.arm is not None for mean in self.means)
        if of_arms and (effect.own_cluster_only or not self.experiment.design.clustered):
            return True
        return self.experiment.population.network_known and not self.experiment.crossing

    def assumes(self, *, variance_needs_counts: bool) -> str:
        if self.estimand.effect.by_exposure:
            return "units that are more often exposed have the same outcomes as the others"
        if self.design_based:
            return assumed_by_weights(
                self.estimand, self.method, variance_needs_counts=variance_needs_counts
            )
        return (
            "no spillover between clusters" if self.experiment.design.clustered else "no spillover"
        )

    @cached_property
    def _stratum(self) -> Ints:
        dependence = self.experiment.design.dependence
        return dependence.stratum[dependence.lot[self.estimand.interference.key]]

    @cached_property
    def _stratified(self) -> bool:
        return bool(self._stratum.any()) and not self.estimand.effect.by_exposure

    @property
    def default_variance(self) -> str:
        return "neyman" if self._stratified and not self.experiment.crossing else "cluster_hac"

    def weigh(self, draws: Assignments) -> Weighting:
        weighting = normalized_weights(self, draws)
        if not self._stratified:
            return weighting
        strata = int(self._stratum.max()) + 1
        seen = sum_by(self._stratum, strata, weighting.parts)
        due = sum_by(self._stratum, strata, self.targets)
        # A draw that leaves a stratum without one of the arms is taken whole instead.
        whole = ((seen == 0) & (due > 0)).any(axis=(1, 2), keepdims=True)
        scale = np.where(whole, 1, divide(due, seen))
        return replace(weighting, parts=weighting.parts * scale.take(self._stratum, axis=2))
