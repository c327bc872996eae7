"""An estimator with its variance: the one path from assignments and outcomes to intervals.

The forecast calls it with many draws, and the analysis with one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from planner.arrays import Floats, divide
from planner.designs.lottery import simulated
from planner.errors import IdentificationError
from planner.estimation.baseline import Baseline
from planner.estimation.effects import Method
from planner.estimation.estimands import Estimand
from planner.estimation.estimator import Difference, Estimator, Hajek, HorvitzThompson
from planner.estimation.variances import additive, hac, neyman, pairwise
from planner.estimation.variances.base import Spread, Variance
from planner.estimation.weighting import Weighting
from planner.estimation.working_models import Assisted, Regression

ESTIMATORS: dict[str, type[Estimator]] = {
    "difference": Difference,
    "horvitz_thompson": HorvitzThompson,
    "hajek": Hajek,
    "assisted": Assisted,
    "regression": Regression,
    "baseline": Baseline,
}
VARIANCES: dict[str, type[Variance]] = {
    "cluster_hac": hac.ClusterHac,
    "cluster_hac_corrected": hac.CorrectedHac,
    "network_hac": hac.NetworkHac,
    "pairwise": pairwise.Pairwise,
    "cauchy_schwarz": pairwise.CauchySchwarz,
    "neyman": neyman.Neyman,
    "two_stage": neyman.TwoStage,
    "between_clusters": neyman.BetweenClusters,
    "treated_clusters": additive.TreatedClusters,
    "overlap_bound": additive.OverlapBound,
    "effect_bound": additive.EffectBound,
    "none": additive.NoVariance,
}


@dataclass(frozen=True, eq=False)
class Inference:
    """Estimates with their errors, as draws x columns."""

    estimate: Floats
    spread: Spread
    influence: Floats  # As the variance took it.

    @cached_property
    def std_error(self) -> Floats:
        return np.sqrt(self.spread.variance)

    def quantile(self, probability: float) -> Floats:
        return special.stdtrit(self.spread.df, probability)

    @cached_property
    def half_width(self) -> Floats:
        """Half of the 95% interval."""
        return self.quantile(0.975) * self.std_error

    @cached_property
    def detectable(self) -> Floats:
        """The effect that a 5% two-sided test finds 80% of the time, at this standard error."""
        return self.half_width + self.quantile(0.8) * self.std_error

    @property
    def p_value(self) -> Floats:
        size = np.abs(self.estimate)
        statistic = np.where(size > 0, divide(size, self.std_error, np.inf), 0 * self.std_error)
        return 2 * special.stdtr(self.spread.df, -statistic)


class Procedure:
    """Building one raises IdentificationError if the method cannot answer the question."""

    def __init__(self, estimand: Estimand, method: Method) -> None:
        kind = ESTIMATORS[method.estimator or "hajek"]
        self.estimator = kind(estimand, method)
        name = method.variance or self.estimator.default_variance
        if not method.small_sample and name.startswith("cluster_hac"):
            self.estimator.add_companions()
        self.method = replace(method, estimator=method.estimator or "hajek", variance=name)
        self.estimand = estimand
        self.experiment = estimand.experiment
        self.variance = VARIANCES[name](self.estimator)
        # Some refusals come to light only when weights are formed.
        self.estimator.weigh(self.experiment.draw(simulated(np.random.default_rng(0), 1)))

    def infer(self, weighting: Weighting, outcomes: Floats) -> Inference:
        """Estimate from outcomes given as draws x columns x units."""
        by_mean = self.variance.by_mean
        influence = (weighting.influence_by_mean if by_mean else weighting.influence)(outcomes)
        spread = self.variance.of(weighting, influence)
        spread = replace(spread, variance=spread.variance + self.stated_error(weighting))
        return Inference(weighting.estimates(outcomes), spread, influence)

    def stated_error(self, weighting: Weighting) -> Floats | float:
        """Give the variance that comes from an estimated baseline mean."""
        if not isinstance(self.estimator, Baseline):
            return 0.0
        total = weighting.weights.sum(axis=1, keepdims=True)
        return (total * self.method.baseline_mean_std_error) ** 2

    def require_all_means(self, weighting: Weighting) -> None:
        """Refuse a realized draw in which something that is compared was never seen."""
        if not weighting.failed.any():
            return
        if isinstance(self.estimator, Regression):
            raise IdentificationError(
                "Among the units with an outcome, treatment and treated neighbors do not vary "
                "enough to fit the regression. Check that every arm has outcomes."
            )
        label = self.estimator.means[int(weighting.failed[0].argmax())].label
        raise IdentificationError(
            f"No unit with an outcome was seen as [{label}], so that side of the comparison is "
            "empty. Check that the data cover every arm."
        )
