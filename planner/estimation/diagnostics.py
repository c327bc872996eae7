"""How much of an estimate rests on how few."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.designs.sampler import relative_error
from planner.estimation.estimator import Estimator, HorvitzThompson
from planner.estimation.procedure import Procedure
from planner.estimation.sums import sum_by
from planner.estimation.views import EventView
from planner.estimation.weighting import Weighting

FEWEST_EFFECTIVE = 10  # Units on a side; below this a normal approximation is not to be trusted.
FEWEST_EVENTS = 5
FEWEST_DF = 2.5
MOST_UNSEEN_TIES = 0.005  # Spillover may grow with the count, so rare units matter by their ties.


def effective_count(weights: Floats) -> Floats:
    """Give Kish's number of equally weighted units that would be as precise."""
    return divide(np.abs(weights).sum(axis=-1) ** 2, (weights**2).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Concentration:
    """By draw."""

    effective: Floats  # Units on the thinner side.
    largest_weight: Floats  # As a share of its side's.
    largest_cluster: Floats  # As a share of the squared cluster weights.

    @classmethod
    def of(cls, procedure: Procedure, weighting: Weighting) -> "Concentration":
        sides, home = _sides(weighting), procedure.experiment.home_lot
        effective = np.where(sides.any(axis=2), effective_count(sides), np.inf).min(axis=1)
        clusters = sum_by(home, int(home.max()) + 1, np.abs(weighting.weights)) ** 2
        largest = divide(sides.max(axis=2), sides.sum(axis=2)).max(axis=1)
        return cls(effective, largest, divide(clusters.max(axis=1), clusters.sum(axis=1)))


def _sides(weighting: Weighting) -> Floats:
    return np.maximum(weighting.weights[:, None, :] * np.array([[1], [-1]]), 0)


def doubts(
    procedure: Procedure, weighting: Weighting, outcome: Floats, df: Floats
) -> dict[str, Bools]:
    """Give the reasons why an interval may cover less than 95%, and the draws that each concerns.

    `outcome` is draws x units.
    """
    spread, sides = Concentration.of(procedure, weighting), _sides(weighting)
    thin = spread.effective < FEWEST_EFFECTIVE
    found = {
        f"one side rests on fewer than {FEWEST_EFFECTIVE} effective units": thin,
        "very few independent clusters carry it": df[:, 0] < FEWEST_DF,
    }
    if np.isin(outcome, (0, 1)).all():
        rate = divide((sides * outcome[:, None, :]).sum(axis=2), sides.sum(axis=2))
        events = np.where(
            sides.any(axis=2), np.minimum(rate, 1 - rate) * effective_count(sides), np.inf
        )
        found[f"one side has fewer than {FEWEST_EVENTS} effective events"] = (
            events.min(axis=1) < FEWEST_EVENTS
        )
    degree, estimator = procedure.experiment.population.network.degree, procedure.estimator
    if degree[rarely_seen(estimator)].sum() > MOST_UNSEEN_TIES * degree[estimator.members].sum():
        found["the best-connected units are almost never seen"] = np.ones(len(df), bool)
    if not estimator.design_based:
        found[f"it assumes {procedure.estimator.assumes}"] = np.ones(len(df), bool)
    return found


def rarely_seen(estimator: Estimator) -> Bools:
    """Mark the units that are hardly ever seen in a compared condition."""
    rare = np.zeros(len(estimator.members), bool)
    if isinstance(estimator, HorvitzThompson):
        for view, target in zip(estimator.views, estimator.targets, strict=True):
            if isinstance(view, EventView):
                rare |= (target > 0) & (view.chance < 1 / max(estimator.members.sum(), 100))
    return rare


def probability_errors(estimator: Estimator) -> Floats:
    """Give the relative Monte Carlo error of each exposure probability in use."""
    if estimator.estimand.mapping is None:
        return np.zeros(0)
    known, pairs = (
        estimator.estimand.probabilities,
        zip(estimator.means, estimator.targets, strict=True),
    )
    used = np.concatenate([known.chances[target > 0, mean.cell] for mean, target in pairs])
    return relative_error(used[used > 0], known.source)


def worst_case_bounds(
    weighting: Weighting, outcome: Floats, missing: Bools, lowest: float, highest: float
) -> tuple[float, float]:
    """Give the least and greatest estimate over all values that the missing outcomes could have."""
    raising = weighting.weights[0] > 0
    fills = np.where(raising, [[lowest], [highest]], [[highest], [lowest]])
    low, high = weighting.estimates(np.where(missing, fills, outcome)[None])[0]
    return float(low), float(high)
