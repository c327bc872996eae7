"""The difference in means, adjusted for covariates: CUPED (Deng, Xu, Kohavi and Walker 2013)."""

from dataclasses import replace
from functools import cached_property

from planner.arrays import Floats
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Method
from planner.estimation.adjustment import adjusted, strata_of
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.difference import DifferenceInMeans
from planner.estimation.views.base import View
from planner.estimation.weighting import Weighting
from planner.estimation.working_models import OwnConditionModel


class AdjustedDifference(Estimator):
    """It compares the units that a difference in means does, and assumes what that does."""

    traits = Traits(
        title="adjusted difference in means",
        source="CUPED; Deng, Xu, Kohavi and Walker 2013",
        uses_network=False,
        adjusts_for_covariates=True,
        within_strata=True,
        usual_practice=True,
    )

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        self._unadjusted = DifferenceInMeans(estimand, method, other_arms=other_arms)
        super().__init__(estimand, method, other_arms=other_arms)

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        method = adjusted(estimand, method)
        # With no strata and no tie between clusters, the assisted estimator is this one.
        differs = estimand.experiment.crossing or strata_of(estimand) is not None
        return [method] if differs and method.covariates and not estimand.effect.by_exposure else []

    @classmethod
    def when_named(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        return [adjusted(estimand, method)]

    def view(self, mean: Mean) -> View:
        return self._unadjusted.view(mean)

    @property
    def design_based(self) -> bool:
        return self._unadjusted.design_based

    def assumes(self, *, variance_needs_counts: bool) -> str:
        return self._unadjusted.assumes(variance_needs_counts=variance_needs_counts)

    @cached_property
    def model(self) -> OwnConditionModel:
        return OwnConditionModel(self)

    @property
    def adjusts_for(self) -> Floats:
        return self.model.static

    def weigh(self, draws: Assignments) -> Weighting:
        return replace(self._unadjusted.weigh(draws), fit=self.model.fit(draws))
