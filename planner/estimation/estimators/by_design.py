"""The estimators that weight each unit by the chance of what it saw."""

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

from planner.arrays import Floats
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.adjustment import adjusted
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.weights import (
    assumed_by_weights,
    inverse_probability_weights,
    normalized_weights,
)
from planner.estimation.expectations import has_formula
from planner.estimation.validity import rarely_seen
from planner.estimation.views.base import View
from planner.estimation.views.choice import cap_binds, view_of
from planner.estimation.weighting import Fit, Weighting
from planner.estimation.working_models import ConditionModel, ResponseModel, WorkingModel
from planner.memo import Memo

# Multiples of the smallest weight. With equal arms, the first leaves whole the weight of a unit
# that touches three clusters, and the second that of one that touches five.
CAPS = (4.0, 16.0)
LINEAR_SHAPES = ("linear", "count")  # Their expectations have a formula under any policy.
# The model alone speaks for the units that are never fully exposed, so it must be able to bend.
SHAPES_TO_EXTRAPOLATE = (*LINEAR_SHAPES, "convex", "any")
# A slope fitted to a smaller sum of squares errs by over ten standard deviations of the outcome.
# Without it, the weighted residuals still carry what it would have explained.
LEAST_SPREAD = 0.01


class ByDesign(Estimator):
    def view(self, mean: Mean) -> View:
        if self.method.weights == "capped" and not self.traits.shift_invariant:
            raise IdentificationError(
                "Capped weights must be normalized. Use the estimator 'hajek'."
            )
        return view_of(self.estimand, mean, self.method.weights or "marginal", self.method.cap)

    @property
    def design_based(self) -> bool:
        return self.method.weights != "exposure"

    def assumes(self, *, variance_needs_counts: bool) -> str:
        return assumed_by_weights(
            self.estimand, self.method, variance_needs_counts=variance_needs_counts
        )


class HorvitzThompson(ByDesign):
    """Outcomes weighted by the ratio of policy to design: unbiased, but not shift-invariant."""

    traits = Traits(
        title="Horvitz-Thompson",
        source="Aronow and Samii 2017",
        weights_by_design=True,
        shift_invariant=False,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        # Its error grows with the outcomes' level, so a forecast at a mean of zero flatters it.
        # A ratio divides its weights' total out, which makes it Hájek's estimate.
        return [method] if circumstances.mean_stated and not circumstances.ratio else []

    @property
    def default_variance(self) -> str:
        # The pairwise form needs each outcome to be settled by the event that its unit is seen in.
        tied = self.experiment.population.network.degree.any()
        settled = not tied or all(view and view.settles_outcome for view in self.views)
        events = all(view and view.is_event for view in self.views)
        return "pairwise" if settled and events else "cluster_hac"

    def weigh(self, draws: Assignments) -> Weighting:
        return inverse_probability_weights(self, draws)


class Hajek(ByDesign):
    """Each mean's weights are scaled to sum to one."""

    traits = Traits(
        title="Hájek",
        source="Aronow and Samii 2017; He and Tchetgen Tchetgen",
        weights_by_design=True,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        if adjusted(estimand, method).covariates:
            # Only in case the assisted estimator falls short.
            return [] if _needs_a_cap(estimand, method) else [method]
        return _plain_and_capped(estimand, method)

    def weigh(self, draws: Assignments) -> Weighting:
        return normalized_weights(self, draws)


class Assisted(ByDesign):
    """A working model's exact mean under each policy, plus the Hájek mean of its residuals.

    The weights keep the design's guarantee when the model is wrong.
    """

    traits = Traits(
        title="model-assisted",
        source="a working regression, plus the Hájek mean of its residuals",
        weights_by_design=True,
        adjusts_for_covariates=True,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        method = adjusted(estimand, method)
        if not _spills_across(estimand):
            # A count of treated neighbors would only spend a cluster on the clusters' sizes.
            contained = replace(method, shapes=("linear",))
            return [contained] if method.covariates else []
        if estimand.effect.all_or_none:
            return _plain_and_capped(estimand, replace(method, shapes=SHAPES_TO_EXTRAPOLATE))
        return [replace(method, shapes=LINEAR_SHAPES, interaction=True)]

    @cached_property
    def model(self) -> WorkingModel:
        if not all(has_formula(self.estimand, mean) for mean in self.means):
            return ConditionModel(self)
        method = self.method
        if method.covariates is None:  # It was asked for by name.
            return ResponseModel(self, LINEAR_SHAPES, interaction=True, slopes=True)
        return ResponseModel(self, method.shapes, interaction=method.interaction, slopes=True)

    @property
    def adjusts_for(self) -> Floats:
        return self.model.static

    def weigh(self, draws: Assignments) -> Weighting:
        return replace(normalized_weights(self, draws), fit=self._fit(draws))

    def _fit(self, draws: Assignments) -> Fit:
        """Estimators that differ only in their cap or variance share one fit to each batch."""
        least_spread = 0.0 if self.method.covariates is None else LEAST_SPREAD
        # Batches that differ only in who was measured share a memo, and so cannot keep it there.
        if draws.sampling is not None or not self.estimand.effect.all_or_none:
            return self.model.fit(draws, least_spread)
        method = replace(self.method, weights=None, cap=None, variance=None)
        # A fit goes when its batch does, or when the estimand forgets: a trial's draw outlives it.
        by_batch: WeakKeyDictionary[Memo, Memo] = self.estimand.memo.get(Fit, WeakKeyDictionary)
        fits = by_batch.setdefault(draws.memo, Memo())
        key = (method, self.left_out, len(self.means))
        return fits.get(key, lambda: self.model.fit(draws, least_spread))


def _spills_across(estimand: Estimand) -> bool:
    effect = estimand.effect
    return not effect.by_exposure and effect.regions is None and estimand.experiment.crossing


def _may_cap(estimand: Estimand, method: Method) -> bool:
    return method.weights is None and estimand.effect.all_or_none and _spills_across(estimand)


def _needs_a_cap(estimand: Estimand, method: Method) -> bool:
    """Say whether a unit would swamp the estimate in draws too rare for a forecast to meet."""
    # A stated variance may be one that has no form for capped weights.
    if method.variance is not None or not _may_cap(estimand, method):
        return False
    try:
        return bool(rarely_seen(Hajek(estimand, Method("hajek"))).any())
    except IdentificationError:
        return False  # The plain weights are tried, so that their refusal is heard.


def _plain_and_capped(estimand: Estimand, method: Method) -> list[Method]:
    if not _may_cap(estimand, method):
        return [method]
    caps = [cap for cap in CAPS if cap_binds(estimand, cap)]
    capped = [replace(method, weights="capped", cap=cap) for cap in caps]
    return capped if capped and _needs_a_cap(estimand, method) else [method, *capped]
