"""An estimator, a functional and a variance: the one path from outcomes to intervals.

The forecast calls it with many draws, and the analysis with one.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from planner import streams
from planner.arrays import Floats, any_in_row, divide
from planner.designs.assignments import Assignments
from planner.designs.lottery import simulated
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.scales import RATIO_SCALES
from planner.effects.take_up import TakeUp, take_up_of
from planner.errors import IdentificationError
from planner.estimation import bias_bound
from planner.estimation.estimators.base import Estimator
from planner.estimation.estimators.registry import DEFAULT_ESTIMATOR, ESTIMATORS
from planner.estimation.fieller import Fieller
from planner.estimation.functionals import (
    DifferenceOfRatios,
    Functional,
    LinearContrast,
    Linearization,
    LogLift,
    PerTakeUp,
)
from planner.estimation.inference import Inference
from planner.estimation.power import normal_reach
from planner.estimation.skew import WORTH_A_WORD, allows_for_skew, stretch_for_skew
from planner.estimation.validity import further_assumptions, validity_of
from planner.estimation.variances.base import Variance
from planner.estimation.variances.cluster_hac import ClusterHac
from planner.estimation.variances.registry import (
    FOR_ANY_DEPENDENCE,
    FOR_ANY_SIZE,
    FOR_REGIONS,
    VARIANCES,
)
from planner.estimation.weighting import Weighting
from planner.memo import Memo, contents_of, forget_cached
from planner.notices import notice
from planner.records.plan import Validity
from planner.records.scales import Scale

# A draw before and after attrition. At a million units, each takes a quarter of a gigabyte.
WEIGHTINGS_KEPT = 2

AnyVariance = TypeVar("AnyVariance", bound=Variance)


class Procedure:
    """Building one raises IdentificationError if the method cannot answer the question."""

    def __init__(self, estimand: Estimand, method: Method, *, rehearse: bool = True) -> None:
        """Some refusals come to light only when weights are formed, so it rehearses on one draw."""
        self.estimand = estimand
        self.experiment = estimand.experiment
        self.take_up: TakeUp | None = None  # What the effect is divided by, if it is on compliers.
        if estimand.effect.compliers:
            self.take_up = take_up_of(estimand.effect, estimand.interference, estimand.means)
        estimator_name = method.estimator or DEFAULT_ESTIMATOR
        self.estimator = ESTIMATORS[estimator_name](estimand, method)
        variance_name = _variance_for(self.estimator)
        if VARIANCES[variance_name].published_over_all_arms and not method.small_sample:
            self.estimator = ESTIMATORS[estimator_name](estimand, method, other_arms=True)
        # Its copies share these, and so do the outcomes and the looks at one trial.
        self.memo = Memo()
        self._weightings = Memo(WEIGHTINGS_KEPT)
        self.variance = self._built(VARIANCES[variance_name])
        self.method = replace(method, estimator=estimator_name, variance=variance_name)
        self.functional: Functional = LinearContrast(self.estimator.coefficients[None])
        if rehearse:
            self.estimator.weigh(self.experiment.draw(simulated(streams.TYPICAL_DRAW.rng(), 1)))

    @cached_property
    def assumes(self) -> str:
        """What the estimate and its interval rely on, in words."""
        own = self.estimator.assumes(variance_needs_counts=self.variance.needs_counts)
        if self.allows_for_bias and not self.estimator.traits.uses_network:
            most = self.method.max_spillover
            own = f"spillover follows the network, is alike for all units, and is at most {most:g}"
        return "; ".join([own, *further_assumptions(self.estimator)])

    @cached_property
    def validity(self) -> Validity:
        return validity_of(self.estimator)

    @cached_property
    def allows_for_bias(self) -> bool:
        """Whether the interval is widened by the bias that a stated bound on spillover allows."""
        has_ties = bool(self.experiment.population.network.degree.any())
        return self.method.max_spillover is not None and has_ties and self.validity != "design"

    @property
    def cluster_hac(self) -> ClusterHac:
        """The variance on which the checks beside an estimate rest, whichever is its own."""
        return self._built(ClusterHac)

    def _built(self, variance: type[AnyVariance]) -> AnyVariance:
        return self.memo.get(variance, lambda: variance(self.estimator))

    def weigh_realized(self, draw: Assignments) -> Weighting:
        """Weigh the one draw of a trial, once for all the outcomes with the same respondents."""
        # Batches that differ only in who was measured share a memo, so it stands for the rest.
        key = (draw.memo, contents_of(draw.sampling))
        return self._weightings.get(key, lambda: self.estimator.weigh(draw))

    def forget(self) -> None:
        """Free the arrays that it keeps for further outcomes. It can make them again."""
        estimand = self.estimand
        for memo in (self.memo, self._weightings, estimand.memo, estimand.interference.memo):
            memo.clear()
        for part in (self.variance, self.estimator, *filter(None, self.estimator.views)):
            forget_cached(part)

    def for_forecast(self) -> Self:
        procedure = copy.copy(self)
        procedure.variance = self.variance.for_forecast()
        return procedure

    def as_reported(self, *, ratio: bool, relative: bool = False) -> Self:
        """Return the procedure for the effect's own scale and compliers, or else for its lift."""
        effect = self.estimand.effect
        if not effect.compliers:
            return self.on_scale("relative" if relative else effect.reported_as, ratio=ratio)
        if relative:
            raise IdentificationError(
                "An effect on compliers is a difference, and has no lift. Leave out --relative."
            )
        if self.estimator.traits.from_baseline or self._rests_on_stated_figures:
            raise IdentificationError(
                "A baseline's mean, and bounds in the outcome's units, do not carry over to "
                "take-up. Use the estimator 'hajek' without them, or remove `compliers`."
            )
        return self.reporting(PerTakeUp(self.on_scale("difference", ratio=ratio).functional))

    def on_scale(self, scale: Scale, *, ratio: bool) -> Self:
        """Return the procedure for the effect of assignment, on a ratio outcome or a plain one."""
        coefficients = self.estimator.coefficients
        if not (ratio or scale in RATIO_SCALES):
            is_plain = isinstance(self.functional, LinearContrast)
            return self if is_plain else self.reporting(LinearContrast(coefficients[None]))
        if ratio and self.estimator.traits.from_baseline:
            raise IdentificationError(
                "The estimator 'baseline' cannot take a ratio outcome. Use 'hajek'."
            )
        if self._rests_on_stated_figures:
            raise IdentificationError(
                "Bounds and errors that are stated in the outcome's units do not carry over to a "
                "ratio or a lift. Report the difference."
            )
        totals = self.estimator.targets.sum(axis=1)
        if scale in RATIO_SCALES:
            return self.reporting(LogLift(coefficients, totals, RATIO_SCALES[scale]))
        return self.reporting(DifferenceOfRatios(coefficients, totals))

    @property
    def _rests_on_stated_figures(self) -> bool:
        method = self.method
        return bool(
            self.variance.from_stated_bound
            or method.outcome_slack
            or (method.max_spillover and self.allows_for_bias)
            or method.baseline_mean_std_error
        )

    def reporting(self, functional: Functional) -> Self:
        """The copy shares all the work that was done for the design."""
        procedure = copy.copy(self)
        procedure.functional = functional
        return procedure

    def infer(self, weighting: Weighting, *variables: Floats) -> Inference:
        """Estimate from the functional's variables, each draws x columns x units."""
        if isinstance(self.functional, PerTakeUp):
            return self._per_take_up(self.functional, weighting, variables)
        linearized = self.functional.at(weighting, variables)
        estimate = linearized.estimate()
        influence = (
            linearized.influence_by_mean() if self.variance.by_mean else linearized.influence()
        )
        estimated = self.variance.of(weighting, influence)
        variance = estimated.variance + self.estimator.stated_variance(weighting)
        level = self.method.level
        stretch = self._stretch_for_skew(weighting, linearized)
        variance = variance * stretch**2
        notices = estimated.notices
        inversion = bias = None
        if self.variance.inverts_test:
            inversion = self.variance.invert(weighting, linearized, influence)
            inversion = replace(inversion, squares=inversion.squares * stretch**2)
            # The standard error is the one that the interval's width implies.
            variance = (inversion.ends.mean(axis=0) / normal_reach(level)) ** 2
            endless = any_in_row(np.isnan(variance))
            notices = {notice("too_few_assignments", level=level): endless}
        raised = any_in_row((stretch > WORTH_A_WORD) & ~np.isnan(variance))
        if raised.any():
            notices = notices | {notice("raised_for_skew"): raised}
        if self.allows_for_bias and self.method.max_spillover:
            bias = bias_bound.largest_bias(self.estimator, weighting, self.method.max_spillover)
        return Inference(
            inversion=inversion,
            bias=bias,
            functional=self.functional,
            level=level,
            estimate=estimate,
            variance=np.where(np.isnan(estimate), np.nan, variance),
            df=estimated.df,
            notices=notices,
            influence=influence,
        )

    def _per_take_up(
        self, functional: PerTakeUp, weighting: Weighting, variables: Sequence[Floats]
    ) -> Inference:
        outcome, *denominator, take_up = variables
        by_assignment = self.reporting(functional.effect)
        linearized = functional.at(weighting, variables)
        fieller = Fieller(
            infer=lambda values: by_assignment.infer(weighting, values, *denominator),
            outcome=outcome,
            take_up=take_up,
            estimate=linearized.estimate(),
            denominator=functional.first_stage(linearized.means)[0],
        )
        residual = fieller.at_estimate
        by_unit = tuple(range(2, residual.influence.ndim))
        per_take_up = np.expand_dims(divide(1.0, fieller.denominator), by_unit)
        return replace(
            residual,
            functional=functional,
            fieller=fieller,
            estimate=fieller.estimate,
            variance=np.where(np.isnan(fieller.estimate), np.nan, fieller.std_error**2),
            influence=residual.influence * per_take_up,
        )

    @cached_property
    def _allows_for_skew(self) -> bool:
        return allows_for_skew(self.estimator, self.variance.lots)

    def _stretch_for_skew(self, weighting: Weighting, linearized: Linearization) -> Floats:
        if not self._allows_for_skew:
            return np.ones((1, 1))
        outcome = linearized.as_one_outcome
        return stretch_for_skew(weighting, outcome, self.variance.lots, self.method.level)

    def require_all_means(self, weighting: Weighting) -> None:
        """Refuse a realized draw in which something that is compared was never seen."""
        if weighting.failed.any():
            mean = self.estimator.means[int(weighting.failed[0].argmax())]
            raise IdentificationError(self.estimator.why_failed(mean))

    def require_defined(self, weighting: Weighting, *variables: Floats) -> None:
        """Refuse realized outcomes of which no ratio or lift can be taken."""
        self.functional.require_defined(self.functional.at(weighting, variables).means)


def _variance_for(estimator: Estimator) -> str:
    """Give the stated variance or the default, if it holds under the design's dependence."""
    stated = estimator.method.variance
    design = estimator.experiment.design
    if design.regions is not None and (stated or estimator.default_variance) not in FOR_REGIONS:
        if stated is None:
            return FOR_ANY_SIZE
        raise IdentificationError(
            f"The variance {stated!r} does not allow for what a region shares. Leave it out, or "
            f"use one of {', '.join(FOR_REGIONS)}."
        )
    if design.dependence.coupling != "joint":
        if stated is None and not VARIANCES[estimator.default_variance].affordable(estimator):
            return FOR_ANY_SIZE
        return stated or estimator.default_variance
    name = stated or FOR_ANY_DEPENDENCE
    if None in estimator.views or not VARIANCES[name].any_dependence:
        raise IdentificationError(
            f"Under the design {design.kind!r}, distant units may depend on each other. Use an "
            f"estimator that weights by design, with the variance {FOR_ANY_DEPENDENCE!r}."
        )
    return name
