"""Trace the gap between predicted and achieved precision to its causes.

The standard error is recomputed under the planning model as one planned thing after another is
replaced by what was observed. The steps multiply, and what they leave is the remainder.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner import streams
from planner.arrays import Floats, renumber
from planner.designs.assignments import Assignments
from planner.estimation.missing import among_respondents
from planner.estimation.procedure import Procedure
from planner.forecast.model import PlanningModel
from planner.forecast.noise import Covariance, Noise, factors_of
from planner.forecast.over_periods import Persistence
from planner.streams import block_sizes

TYPICAL_LOSSES = 8  # Patterns of attrition to average over; each costs one set of weights.

GapCause = Literal["draw", "attrition", "variance", "icc", "network_share", "levels", "first_stage"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One planned figure replaced by the observed one.

    The figures are: for the draw, the estimate's sd in the average draw and in this one; for
    attrition, the share missing; for the variance, the outcome's sd; for the levels, the mean
    that a ratio is over; and else the named figure.
    """

    cause: GapCause
    factor: float  # On the standard error.
    planned: float
    observed: float
    communities: float = 0.0  # The part of a planned network share that was for communities.


def trace(
    procedure: Procedure,
    model: PlanningModel,
    *,
    planned: Noise,
    observed: Noise,
    drawn: Assignments,
    weights: Floats,
    predicted: float | None,
    lost: float,
) -> list[Step]:
    """`drawn` is the draw before attrition, and `weights` are those after the share `lost` left.

    `predicted` is the forecast's standard deviation of the estimate; without it, this draw is not
    set against the average one. `model` carries the groups that the observed correlation is in.
    """
    network, group = model.network, model.population.group
    region = None if model.regions is None else model.regions.region
    # The factors depend on the plan alone, and take longer to set up than to use.
    key = (factors_of, network, None if group is None else group.tobytes())
    one, periods = model.in_a_period, model.population.periods
    if one is not None and periods is not None:
        network, group = one.network, None if group is None else renumber(group[: periods.listed])
    factors = procedure.estimand.memo.get(key, lambda: factors_of(network, group, region=region))
    adjusted = procedure.estimator.traits.adjusts_for_baseline

    def covariance(noise: Noise) -> Covariance:
        in_a_period = Covariance.of(factors, [noise])
        if one is None or periods is None:
            return in_a_period
        # The data are not asked how noise persists, so that stays as planned.
        over_time = Persistence(factors, periods.count, [planned])
        return Covariance(over_time.factors, over_time.spread(in_a_period.variances))

    def std_error(weights: Floats, noise: Noise) -> float:
        """Average the variance over rows of weights."""
        variance = covariance(noise).variance_of(weights[:, None, :])[:, 0]
        if not adjusted:
            # What is known of a unit then stays in the outcome, as noise of the unit's own.
            variance += noise.sd**2 * noise.explained * (weights**2).sum(axis=1)
        return float(np.sqrt(variance.mean()))

    # The data are not asked what covariates and degree explain, so these keep their planned share
    # of what the baseline leaves.
    left = (1 - observed.baseline_r2) / (1 - planned.baseline_r2)
    with_sd = replace(
        planned,
        sd=observed.sd,
        baseline_r2=observed.baseline_r2,
        covariates_r2=planned.covariates_r2 * left,
        degree_r2=planned.degree_r2 * left,
    )
    # What a cluster's units have in common includes what they share with their region.
    in_common = observed.icc + (observed.region_icc or 0.0)
    with_icc = replace(
        with_sd,
        icc=observed.icc,
        region_icc=observed.region_icc,
        network_share=min(planned.network_share, 1 - in_common),
    )
    after_draw = std_error(_weights_as_planned(procedure, model, drawn), planned)
    after_attrition = std_error(weights[None], planned)
    after_sd = std_error(weights[None], with_sd)
    after_icc = std_error(weights[None], with_icc)
    with_network = replace(with_icc, network_share=observed.network_share, community_share=0)
    after_network = std_error(weights[None], with_network)
    of_draw = []
    if predicted is not None:
        factor = _factor(predicted, after_draw)
        of_draw.append(Step(cause="draw", factor=factor, planned=predicted, observed=after_draw))
    return [
        *of_draw,
        Step(
            cause="attrition",
            factor=_factor(after_draw, after_attrition),
            planned=model.attrition,
            observed=lost,
        ),
        Step(
            cause="variance",
            factor=_factor(after_attrition, after_sd),
            planned=planned.sd,
            observed=observed.sd,
        ),
        Step(
            cause="icc",
            factor=_factor(after_sd, after_icc),
            planned=planned.icc + (planned.region_icc or 0.0),
            observed=in_common,
        ),
        Step(
            cause="network_share",
            factor=_factor(after_icc, after_network),
            planned=planned.network_share + planned.community_share,
            observed=observed.network_share,
            communities=planned.community_share,
        ),
    ]


def _factor(before: float, after: float) -> float:
    return after / before if before else 1.0


def _weights_as_planned(procedure: Procedure, model: PlanningModel, drawn: Assignments) -> Floats:
    """Give this draw's weights under typical patterns of the planned attrition, one to a row."""
    if not model.attrition:
        return procedure.weigh_realized(drawn).weights
    stays = model.stays(TYPICAL_LOSSES, streams.TYPICAL_ATTRITION.rng())
    estimator = procedure.estimator
    rows = []
    done = 0
    for size in block_sizes(TYPICAL_LOSSES, model.population.size):
        repeated = drawn[np.zeros(size, np.int64)]
        responded = stays[done : done + size]
        thinned = among_respondents(procedure.experiment, repeated, responded, estimator.members)
        rows.append(estimator.weigh(thinned).weights)
        done += size
    return np.concatenate(rows)
