"""What each unit would see, on average, under the policy and conditions of a mean."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Bools, Floats, batch_sizes, divide
from planner.designs.lottery import simulated
from planner.designs.two_stage import Design, Draws
from planner.estimation.estimands import Estimand, Mean
from planner.exposures.shapes import Shape, all_linear, dose_at, dose_within, doses
from planner.population.network import Network

SIMULATED_CELLS = 1_000_000  # Draws x units.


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
    found: dict[Mean, Expected] = estimand.memo.setdefault((network, shapes, take_up), {})
    if mean not in found:
        linear = all_linear(shapes) or mean.policy.all_or_nothing
        if linear and take_up == 1 and has_formula(estimand, mean):
            found[mean] = _by_formula(estimand, mean, network, shapes)
        else:
            # The means under one law share its draws.
            law = _law(estimand, mean)
            means = [m for m in dict.fromkeys([mean, *estimand.means]) if _law(estimand, m) is law]
            found |= _by_simulation(estimand, means, network, shapes, take_up) | found
    return found[mean]


def _by_formula(
    estimand: Estimand, mean: Mean, network: Network, shapes: tuple[Shape, ...]
) -> Expected:
    law = mean.policy
    chance = law.treatment_probabilities()
    dose = {shape: dose_at(network, shape, chance) for shape in shapes}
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
        near = dose_within(network, shape, law.cluster, law.eligible * 1.0)
        moved = covariance[law.cluster] * law.eligible * near
        if mean.own is not None:
            dose[shape] = dose[shape] + divide(moved, chance if mean.own else chance - 1)
        both[shape] = own * dose[shape] + (moved if mean.own is None else 0)
    return Expected(own, dose, both)


def _by_arm(mean: Mean) -> bool:
    return mean.own_cluster and mean.arm is not None


def _law(estimand: Estimand, mean: Mean) -> Design:
    return estimand.experiment.design if _by_arm(mean) else mean.policy


def _by_simulation(
    estimand: Estimand,
    means: list[Mean],
    network: Network,
    shapes: tuple[Shape, ...],
    take_up: float,
) -> dict[Mean, Expected]:
    law, rng = _law(estimand, means[0]), np.random.default_rng(0)
    count = int(np.clip(SIMULATED_CELLS // max(network.size, network.treatment_size), 16, 2000))
    # The last row is without conditions. Columns: the draws, own, each dose, each own x dose.
    totals = np.zeros((len(means) + 1, 2 + 2 * len(shapes), network.size))
    for size in batch_sizes(count, network.size):
        draws = law.draw(simulated(rng, size))
        received = draws.treated
        if take_up < 1:
            received = received & (rng.random(received.shape) < take_up)
        own, dose = (
            estimand.experiment.population.own_treatment(received),
            doses(network, Draws(draws.arms, received), shapes),
        )
        seen = np.stack(
            [np.ones(own.shape), own, *(dose[s] for s in shapes), *(own * dose[s] for s in shapes)]
        )
        totals[-1] += seen.sum(axis=1)
        for total, mean in zip(totals, means, strict=False):
            total += np.einsum("vdu,du->vu", seen, _conditions_met(estimand, mean, draws))
    return {
        mean: _averaged(total, totals[-1], (mean.own or 0) * take_up, shapes)
        for total, mean in zip(totals, means, strict=False)
    }


def _averaged(
    totals: Floats, unconditional: Floats, own: float, shapes: tuple[Shape, ...]
) -> Expected:
    hits, count = totals[0], len(shapes)
    if hits.any():
        typical = totals[1:].sum(axis=1, keepdims=True) / hits.sum()
        averages = np.where(hits > 0, divide(totals[1:], hits), typical)
    else:  # As for the untreated when everyone else is treated: set the unit apart.
        dose = unconditional[2 : 2 + count] / unconditional[0]
        averages = np.vstack([np.full(len(hits), own), dose, own * dose])
    return Expected(
        averages[0],
        dict(zip(shapes, averages[1 : 1 + count], strict=True)),
        dict(zip(shapes, averages[1 + count :], strict=True)),
    )


def _conditions_met(estimand: Estimand, mean: Mean, draws: Draws) -> Bools:
    met = np.ones((len(draws), len(estimand.key)), bool)
    if _by_arm(mean):
        met &= draws.arms[:, estimand.experiment.design.cluster[estimand.key]] == mean.arm
    if mean.own is not None:
        met &= estimand.key_treated(draws) == mean.own
    if estimand.mapping is not None:
        met &= estimand.cells(draws) == mean.cell
    return met
