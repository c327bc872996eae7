"""What each unit would see, on average, under the policy and conditions of a mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from planner import streams
from planner.arrays import Bools, Floats, Ints, divide
from planner.designs.arms import Arms
from planner.designs.assignments import CONTROL, Assignments
from planner.designs.law import Law
from planner.designs.lottery import simulated
from planner.effects.dose import PointOnLine
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.exposures.shapes import Shape, all_linear, dose_at, dose_within, doses
from planner.memo import Memo
from planner.population.network import Network
from planner.streams import block_sizes

# An effect averages over units, so its simulation error goes by draws x units: about 0.1% of a
# dose's spread at a million. The limits keep the time down, and some draws for every condition.
SIMULATED_CELLS = 1_000_000
FEWEST_DRAWS = 16
MOST_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Expected:
    """By unit: its own treatment, its dose in each shape, and their product."""

    own: Floats
    dose: dict[Shape, Floats]
    both: dict[Shape, Floats]


class _Asked(NamedTuple):
    network: Network
    shapes: tuple[Shape, ...]
    take_up: float
    key: Ints | None
    condition: int | None

    def counts(self, own: int | None) -> bool:
        """Say whether an own condition is the treatment that is asked about."""
        return bool(own) if self.condition is None else own == self.condition


def has_formula(estimand: Estimand, mean: Mean) -> bool:
    """Say whether doses that are linear in the treatments have a closed-form expectation."""
    if mean.cell is not None or mean.own_cluster:
        return False
    return mean.own is None or estimand.interference.own_is_self


def expect(
    estimand: Estimand,
    mean: Mean,
    network: Network,
    shapes: tuple[Shape, ...],
    take_up: float = 1.0,
    key: Ints | None = None,
    condition: int | None = None,
) -> Expected:
    """Give the expectations exactly if a formula exists, and else from a fixed simulation.

    With `key`, that slot's treatment stands for the unit's own, which a bipartite study lacks.
    With `condition`, only that one of several treatments counts.
    """
    asked = _Asked(network, shapes, take_up, key, condition)
    known: dict[Mean, Expected] = estimand.memo.get(
        (network, shapes, take_up, key is None, condition), dict
    )
    if mean in known:
        return known[mean]
    if isinstance(mean, PointOnLine):
        known |= _along_lines(estimand, asked)
        return known[mean]
    linear = all_linear(shapes) and key is None
    if take_up == 1 and has_formula(estimand, mean) and (linear or _is_certain(mean)):
        known[mean] = _by_formula(mean, asked, estimand.memo)
        return known[mean]
    # The means under one law share its draws.
    law = _law(estimand, mean)
    means = [each for each in dict.fromkeys([mean, *estimand.means]) if _law(estimand, each) is law]
    for each, expected in _by_simulation(estimand, means, asked).items():
        known.setdefault(each, expected)
    return known[mean]


def _is_certain(mean: Mean) -> bool:
    return mean.policy.require_arms("A mean at a saturation").all_or_nothing


def _by_formula(mean: Mean, asked: _Asked, memo: Memo) -> Expected:
    network, shapes, _, key, condition = asked
    policy = mean.policy
    arms = policy.require_arms("A mean at a saturation")
    counted = policy if condition is None else policy.of_condition(condition)
    # The planning model and each working model ask for shapes that overlap.
    known: Memo = memo.get((_by_formula, policy, network, condition), Memo)
    chance = known.get(None, counted.treatment_probabilities)
    dose = {shape: known.get(shape, partial(dose_at, network, shape, chance)) for shape in shapes}
    if network.bipartite:
        own = np.zeros(network.size) if key is None else np.where(key >= 0, chance[key], 0)
        return Expected(own, dose, {shape: own * dose[shape] for shape in shapes})
    own = chance if mean.own is None else np.full(network.size, float(asked.counts(mean.own)))
    if arms.all_or_nothing and ((own == 1).all() or not own.any()):  # The products need no room.
        return Expected(own, dose, dose if own.any() else dict.fromkeys(shapes, own))
    if not arms.fixed_counts or arms.all_or_nothing:
        return Expected(own, dose, {shape: own * dose[shape] for shape in shapes})
    # With a fixed count, a unit's own treatment moves the chances of the rest of its cluster.
    between_two = _covariance(arms, condition if mean.own is None else mean.own, condition)
    both = {}
    for shape in shapes:
        from_cluster = dose_within(network, shape, arms.cluster, policy.eligible.astype(float))
        covariance = between_two[arms.cluster] * policy.eligible * from_cluster
        if mean.own is None:
            both[shape] = own * dose[shape] + covariance
        else:
            dose[shape] = dose[shape] + divide(covariance, policy.marginals()[:, mean.own])
            both[shape] = own * dose[shape]
    return Expected(own, dose, both)


def _covariance(arms: Arms, one: int | None, other: int | None) -> Floats:
    """Give, by cluster, that of two slots having these conditions. None: any but control."""
    sign = (-1) ** [one, other].count(None)
    one, other = one or CONTROL, other or CONTROL
    rates = arms.rates_by_condition[:, 0]
    covariance = arms.pair_rates_of(one, other)[:, 0] - rates[:, one] * rates[:, other]
    return np.where(arms.sizes >= 2, sign * covariance, 0)


def _by_arm(mean: Mean) -> bool:
    return mean.own_cluster and mean.arm is not None


def _law(estimand: Estimand, mean: Mean) -> Law:
    if mean.region is not None:
        return mean.region.law
    return estimand.experiment.design if _by_arm(mean) else mean.policy


def _simulated(estimand: Estimand, law: Law, asked: _Asked) -> Iterator[tuple[Assignments, Floats]]:
    """Give batches of draws, and what was seen in them as rows x draws x units.

    The rows are ones, own treatment, each dose, and each own x dose.
    """
    network, shapes, take_up, key, condition = asked
    rng = streams.EXPECTED_DOSES.rng()
    size = max(network.size, network.treatment_size)
    count = int(np.clip(SIMULATED_CELLS // size, FEWEST_DRAWS, MOST_DRAWS))
    for batch in block_sizes(count, network.size):
        draws = law.draw(simulated(rng, batch))
        received = draws.as_received(take_up, rng).of(condition)
        own = estimand.experiment.population.own_treatment(received.treated, key)
        dose = doses(network, received, shapes)
        by_shape = [dose[shape] for shape in shapes]
        products = [own * each for each in by_shape]
        yield draws, np.stack([np.ones(own.shape), own, *by_shape, *products])


def _along_lines(estimand: Estimand, asked: _Asked) -> dict[Mean, Expected]:
    """A point's weights average one, so its expectation is the plain mean plus a covariance."""
    network, shapes = asked.network, asked.shapes
    points = [mean for mean in estimand.means if isinstance(mean, PointOnLine)]
    plain = np.zeros((2 + 2 * len(shapes), network.size))
    weighted = {point: np.zeros_like(plain) for point in points}
    for draws, seen in _simulated(estimand, points[0].policy, asked):
        plain += seen.sum(axis=1)
        for point, total in weighted.items():
            total += np.einsum("vdu,du->vu", seen, point.surprise.ratio_at(point.dose, draws))
    count = plain[0]
    average = plain / count
    return {
        point: _by_row((average + (total - total[0] * average) / (count - 1))[1:], shapes)
        for point, total in weighted.items()
    }


def _by_simulation(estimand: Estimand, means: list[Mean], asked: _Asked) -> dict[Mean, Expected]:
    network, shapes = asked.network, asked.shapes
    law = _law(estimand, means[0])
    in_all_draws = np.zeros((2 + 2 * len(shapes), network.size))
    totals = {mean: np.zeros_like(in_all_draws) for mean in means}
    for draws, seen in _simulated(estimand, law, asked):
        in_all_draws += seen.sum(axis=1)
        for mean, total in totals.items():
            total += np.einsum("vdu,du->vu", seen, _conditions_met(estimand, mean, draws))
    return {
        mean: _averaged(total, in_all_draws, asked.counts(mean.own) * asked.take_up, shapes)
        for mean, total in totals.items()
    }


def _averaged(
    totals: Floats, in_all_draws: Floats, own: float, shapes: tuple[Shape, ...]
) -> Expected:
    hits = totals[0]
    count = len(shapes)
    if hits.any():
        typical = totals[1:].sum(axis=1, keepdims=True) / hits.sum()
        averages = np.where(hits > 0, divide(totals[1:], hits), typical)
    else:  # As for the untreated when everyone else is treated: set the unit apart.
        dose = in_all_draws[2 : 2 + count] / in_all_draws[0]
        averages = np.vstack([np.full(len(hits), own), dose, own * dose])
    return _by_row(averages, shapes)


def _by_row(averages: Floats, shapes: tuple[Shape, ...]) -> Expected:
    count = len(shapes)
    return Expected(
        own=averages[0],
        dose=dict(zip(shapes, averages[1 : 1 + count], strict=True)),
        both=dict(zip(shapes, averages[1 + count :], strict=True)),
    )


def _conditions_met(estimand: Estimand, mean: Mean, draws: Assignments) -> Bools:
    interference = estimand.interference
    met = np.ones((len(draws), len(interference.key)), bool)
    if _by_arm(mean):
        arms = estimand.experiment.design.require_arms("A mean by arm")
        met &= arms.of(draws)[:, arms.cluster[interference.key]] == mean.arm
    if mean.region is not None and (regions := mean.region.law.regions) is not None:
        met &= regions.levels(draws)[:, regions.of_slot[interference.key]] == mean.region.level
    if mean.own is not None:
        met &= interference.key_condition(draws) == mean.own
    if mean.cell is not None:
        met &= interference.cells(draws) == mean.cell
    return met
