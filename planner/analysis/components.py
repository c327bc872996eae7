"""What an estimate is made of: the covariance of its means, and its regression's terms."""

from dataclasses import replace

import numpy as np

from planner.analysis.estimates import Estimate
from planner.arrays import Floats, Ints
from planner.estimation.procedure import Procedure
from planner.estimation.weighting import Weighting
from planner.records.results import RegressionTerm

MOST_MEANS = 16  # Each takes a pass over the units, and a larger table would not be read.


def outcomes_of(estimate: Estimate) -> Floats:
    """Give one value for each unit, as one draw and one column."""
    outcomes: Floats = np.nan_to_num(estimate.observed.linearized)[None, None]
    return outcomes


def covariance_of_means(estimate: Estimate, places: Ints) -> Floats | None:
    """Give He and Tchetgen Tchetgen's covariance of some of an effect's means, where it holds."""
    procedure = estimate.procedure
    estimator = procedure.estimator
    if (
        len(places) > MOST_MEANS
        or np.isnan(estimate.inference.variance).any()
        or estimator.traits.from_baseline
        or procedure.experiment.design.dependence.coupling == "joint"
    ):
        return None
    outcomes = outcomes_of(estimate)
    matrix = procedure.variance.among_means(estimate.weighting, outcomes)
    if matrix is None:
        matrix = procedure.cluster_hac.among_means(estimate.weighting, outcomes)
    totals = estimator.targets[places].sum(axis=1)
    covariance: Floats = matrix[0][np.ix_(places, places)] / np.outer(totals, totals)
    return None if np.isnan(covariance).any() else covariance


def regression_terms(estimate: Estimate) -> tuple[RegressionTerm, ...]:
    """Estimate each named coefficient of the regression, in the outcome's units."""
    procedure = estimate.procedure
    terms = procedure.estimator.terms(estimate.weighting)
    if not terms or estimate.observed.is_ratio:
        return ()
    # Redraws and a bound on spillover are made for the effect, and not for a coefficient.
    method = replace(procedure.method, variance="cluster_hac", max_spillover=None)
    plain = procedure.estimand.memo.get(
        (regression_terms, method), lambda: Procedure(procedure.estimand, method)
    )
    outcomes = outcomes_of(estimate)
    return tuple(
        _term(name, plain, weighting, outcomes)
        for name, weighting in terms.items()
        if not weighting.failed.any()
    )


def _term(
    name: str, procedure: Procedure, weighting: Weighting, outcomes: Floats
) -> RegressionTerm:
    inference = procedure.infer(weighting, outcomes)
    interval = inference.interval()
    return RegressionTerm(
        term=name,
        estimate=interval.estimate.item(),
        std_error=interval.std_error.item(),
        ci_low=interval.low.item(),
        ci_high=interval.high.item(),
        p_value=inference.p_value.item(),
    )
