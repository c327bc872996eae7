"""What each unit would see, on average, under the policy and conditions of a mean."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Bools, Floats, batch_sizes, divide
from planner.designs.lottery import simulated
from planner.designs.two_stage import Draws
from planner.estimation.estimands import Estimand, Mean
from planner.exposures.shapes import Shape, doses, mean_degree
from planner.population.network import Network


@dataclass(frozen=True, eq=False)
class Expected:
    """By unit: its own treatment, its dose in each shape, and their product."""

    own: Floats
    dose: dict[Shape, Floats]
    both: dict[Shape, Floats]


def has_formula(estimand: Estimand, mean: Mean) -> bool:
    """Say whether doses that are linear in the treatments have a closed-form expectation."""
    own_is_self = (
        estimand.effect.key is None and not estimand.experiment.population.network.bipartite
    )
    return mean.cell is None and not mean.own_cluster and (mean.own is None or own_is_self)


def expect(
    estimand: Estimand,
    mean: Mean,
    network: Network,
    shapes: tuple[Shape, ...],
    take_up: float = 1.0,
) -> Expected:
    """Give the expectations exactly if a formula exists, and else from a fixed simulation."""
    key = (mean, network, shapes, take_up)
    if key not in estimand.memo:
        linear = set(shapes) <= {"linear", "count"} or mean.policy.all_or_nothing
        exact = linear and take_up == 1 and has_formula(estimand, mean)
        estimand.memo[key] = (
            _by_formula(estimand, mean, network, shapes)
            if exact
            else _by_simulation(estimand, mean, network, shapes, take_up)
        )
    expected: Expected = estimand.memo[key]
    return expected


def _by_formula(
    estimand: Estimand, mean: Mean, network: Network, shapes: tuple[Shape, ...]
) -> Expected:
    law = mean.policy
    chance = law.treatment_probabilities()
    dose = {shape: values[0] for shape, values in doses(network, chance[None], shapes).items()}
    if network.bipartite:
        return Expected(np.zeros(network.size), dose, {s: np.zeros(network.size) for s in shapes})
    own = chance if mean.own is None else np.full(network.size, float(mean.own))
    if law.counts is None or law.all_or_nothing:
        return Expected(own, dose, {shape: own * dose[shape] for shape in shapes})
    # With a fixed count, a unit's own treatment moves the chances of the rest of its cluster.
    clusters, rate = np.arange(law.clusters), law.rates[:, 0]
    two = np.minimum(law.sizes, 2)
    covariance = np.where(two == 2, np.exp(law.log_pattern(clusters, two, two)[:, 0]) - rate**2, 0)
    both = {}
    for shape in shapes:
        near = network.within(law.cluster, law.eligible * 1.0, share=shape == "linear")
        near = near / (1 if shape == "linear" else mean_degree(network))
        moved = covariance[law.cluster] * law.eligible * near
        if mean.own is not None:
            dose[shape] = dose[shape] + divide(moved, chance if mean.own else chance - 1)
        both[shape] = own * dose[shape] + (moved if mean.own is None else 0)
    return Expected(own, dose, both)


def _by_simulation(
    estimand: Estimand, mean: Mean, network: Network, shapes: tuple[Shape, ...], take_up: float
) -> Expected:
    experiment = estimand.experiment
    by_arm = mean.own_cluster and mean.arm is not None
    law = experiment.design if by_arm else mean.policy
    rng = np.random.default_rng(0)
    totals = np.zeros((2, 1 + 2 * len(shapes), network.size))  # Given the conditions, and not.
    hits, count = np.zeros(network.size), int(np.clip(1_000_000 // network.size, 16, 4000))
    for size in batch_sizes(count, network.size):
        draws = law.draw(simulated(rng, size))
        received = draws.treated
        if take_up < 1:
            received = received & (rng.random(received.shape) < take_up)
        own, dose = experiment.population.own_treatment(received), doses(network, received, shapes)
        met = _conditions_met(estimand, mean, draws, by_arm)
        hits += met.sum(axis=0)
        for row, values in enumerate(
            [own, *(dose[s] for s in shapes), *(own * dose[s] for s in shapes)]
        ):
            totals[0, row] += (values * met).sum(axis=0)
            totals[1, row] += values.sum(axis=0)
    if hits.any():
        averages = np.where(
            hits > 0, divide(totals[0], hits), totals[0].sum(axis=1, keepdims=True) / hits.sum()
        )
    else:  # As for the untreated when everyone else is treated: set the unit apart.
        averages = totals[1] / count
        averages[0] = (mean.own or 0) * take_up
        averages[1 + len(shapes) :] = averages[0] * averages[1 : 1 + len(shapes)]
    return Expected(
        averages[0],
        dict(zip(shapes, averages[1:], strict=False)),
        dict(zip(shapes, averages[1 + len(shapes) :], strict=True)),
    )


def _conditions_met(estimand: Estimand, mean: Mean, draws: Draws, by_arm: bool) -> Bools:
    met = np.ones((len(draws), len(estimand.key)), bool)
    if by_arm:
        met &= draws.arms[:, estimand.experiment.design.cluster[estimand.key]] == mean.arm
    if mean.own is not None:
        met &= estimand.key_treated(draws) == mean.own
    if estimand.mapping is not None:
        met &= estimand.mapping.cells(draws.treated) == mean.cell
    return met
