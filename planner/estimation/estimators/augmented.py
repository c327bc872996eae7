"""Inverse probability weights on the residuals of a regression within each compared condition."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Floats
from planner.designs.assignments import Assignments
from planner.effects.interference import Mean
from planner.errors import IdentificationError
from planner.estimation.estimators.base import Traits
from planner.estimation.estimators.by_design import ByDesign
from planner.estimation.estimators.weights import inverse_probability_weights
from planner.estimation.views.base import View
from planner.estimation.views.events import CERTAIN
from planner.estimation.weighting import Weighting
from planner.estimation.working_models import SeparateFits


class Augmented(ByDesign):
    """Lu, Shi and Ding's remark 3.1. Unlike `assisted`, it never scales weights or pools slopes."""

    traits = Traits(
        title="augmented inverse probability",
        source="Lu, Shi and Ding, remark 3.1",
        weights_by_design=True,
        adjusts_for_covariates=True,
    )

    def view(self, mean: Mean) -> View:
        view = super().view(mean)
        if not view.is_event:
            raise IdentificationError(
                "The estimator 'augmented' fits the units that are seen in each compared "
                f"condition, and in [{mean.label}] a unit counts by degrees. Use 'assisted', or "
                'for an effect of the design\'s arms, scope = "own_cluster".'
            )
        return view

    @cached_property
    def model(self) -> SeparateFits:
        model = SeparateFits(self)
        in_some = np.sum([event.chance for event in model.events], axis=0)
        in_several = np.flatnonzero((in_some > 1 + CERTAIN) & (model.target > 0))
        if len(in_several):
            raise IdentificationError(
                "The estimator 'augmented' fits each compared condition apart, and "
                f"{len(in_several):,} units that no treatment reaches are in all of them. Use "
                "'assisted', or a subgroup without those units.",
                in_several[:1].tolist(),
            )
        return model

    @property
    def adjusts_for(self) -> Floats:
        return self.model.by_event

    def why_failed(self, mean: Mean) -> str:
        return (
            f"The units with an outcome that were seen as [{mean.label}] are too few, or too "
            "alike, to fit the covariates. List fewer covariates, or use the estimator 'assisted'."
        )

    @property
    def why_never(self) -> str:
        return (
            "In every simulated draw, some compared condition had too few units, or too alike, to "
            "fit the covariates. List fewer covariates, or use the estimator 'assisted'."
        )

    def weigh(self, draws: Assignments) -> Weighting:
        fit = self.model.fit(draws)
        failed = ~fit.reaches(fit.targets) & (self.coefficients != 0)
        return replace(inverse_probability_weights(self, draws), fit=fit, failed=failed)
