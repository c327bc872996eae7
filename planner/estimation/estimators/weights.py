"""The steps that estimators which weight by a view have in common."""

from dataclasses import replace

import numpy as np

from planner.arrays import divide
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.estimation.estimators.base import Estimator
from planner.estimation.weighting import Weighting


def inverse_probability_weights(estimator: Estimator, draws: Assignments) -> Weighting:
    """Weight each unit by its share of the target, its view's ratio and its sampling weight."""
    parts = np.empty((len(draws), *estimator.targets.shape))
    for place, view in enumerate(estimator.views):
        assert view is not None
        np.multiply(view.ratio(draws), estimator.targets[place], out=parts[:, place])
    if draws.sampling is not None:
        parts *= draws.sampling[:, None, :]
    return Weighting(draws, estimator.coefficients, parts, failed=np.zeros(parts.shape[:2], bool))


def normalized_weights(estimator: Estimator, draws: Assignments) -> Weighting:
    """Scale each mean's weights to add up to its target's, as Hájek does."""
    raw = inverse_probability_weights(estimator, draws)
    totals = estimator.targets.sum(axis=1)
    mass = divide(raw.parts.sum(axis=2), totals)
    np.multiply(raw.parts, divide(1.0, mass)[:, :, None], out=raw.parts)
    failed = (mass == 0) & (totals > 0) & (estimator.coefficients != 0)
    return replace(raw, failed=failed, mass=mass)


def assumed_by_weights(estimand: Estimand, method: Method, *, variance_needs_counts: bool) -> str:
    """Say what weighting by design relies on."""
    effect = estimand.effect
    experiment = estimand.experiment
    if effect.assumption is not None:
        return effect.assumption
    if method.weights == "exposure":
        return "outcomes depend on own treatment and the number of treated neighbors"
    if method.weights == "capped":
        return "spillover follows the network, and rarely exposed units are like the others"
    if not effect.all_or_none:
        if variance_needs_counts and experiment.population.network.degree.any():
            return "for the interval, others' treatments matter only through their cluster's count"
        as_designed = not experiment.design.clustered and not effect.has_policy
        if effect.own_cluster_only or as_designed:
            return "the randomization alone; the interval needs spillover to follow the network"
    return "spillover travels only along the network's ties"
