"""Balance by design: strata of similar clusters, and constrained randomization."""

import numpy as np

from planner.arrays import Floats, Ints, divide, indicator, renumber
from planner.designs.arms import Allocations
from planner.designs.lottery import simulated
from planner.designs.two_stage.first_stage import FirstStage, ListedArms
from planner.execution import stop_if_cancelled
from planner.optimization.problem import Problem
from planner.optimization.proposers.partitions.starts import spatial

ACCEPTED = 1000  # Allocations kept, at most: enough for p-values down to 0.001.
MOST_TRIED = 200_000  # Allocations; it bounds the memory that a very tight constraint takes.
BATCH = 500  # Allocations drawn at once. It is part of the random stream.
BASELINE_WEIGHT = 3.0  # It predicts the outcome better than anything else does.


def features_of(problem: Problem, lot: Ints) -> Floats:
    """Give each lot's standardized features, as lots x features."""
    sizes = np.bincount(lot).astype(float)
    columns = []
    if problem.stated.balance is not None:
        columns.append(indicator(lot) @ problem.stated.balance / sizes[:, None])
    if problem.stated.balance_size:
        columns.append(sizes[:, None])
    table = np.hstack([*columns, np.zeros((len(sizes), 1))])  # Never without a column.
    spread = table.std(axis=0)
    table = divide(table - table.mean(axis=0), np.where(spread > 1e-12, spread, 0))
    if problem.population.baseline is not None and not problem.stated.must_balance:
        table[:, 0] *= BASELINE_WEIGHT
    return table


def build_strata(features: Floats, size: int) -> Ints:
    """Gather lots into strata of at least `size` that are alike."""
    return renumber(spatial(features, np.ones(len(features)), max(1, len(features) // size)))


def whole_counts(stratum: Ints, totals: Ints) -> Floats:
    """Share each arm's clusters out over the strata in whole numbers, as evenly as can be."""
    arm = np.repeat(np.arange(len(totals)), totals)
    turn = np.concatenate([(np.arange(total) + 0.5) / total for total in totals])
    table = np.zeros((stratum.max() + 1, len(totals)))
    np.add.at(table, (np.sort(stratum), arm[np.argsort(turn, kind="stable")]), 1)
    return table


def constrain(
    first: FirstStage, features: Floats, share: float, rng: np.random.Generator
) -> ListedArms:
    """Keep the best-balanced share of a law's allocations."""
    arms = first.probabilities.shape[1]
    allocations, chances = _tried(first, min(MOST_TRIED, int(np.ceil(ACCEPTED / share))), rng)
    imbalance = np.zeros(len(chances))
    for arm in range(arms):
        inside = allocations == arm
        imbalance += divide(((inside @ features) ** 2).sum(axis=1), inside.sum(axis=1), np.inf)
    # Ties are kept together, so that an allocation and its mirror image share their fate.
    cutoff = np.sort(imbalance)[max(1, int(share * len(imbalance)) - 1)]
    kept = imbalance <= cutoff * (1 + 1e-9) + 1e-12
    accepted, kind = np.unique(allocations[kept].astype(np.int8), axis=0, return_inverse=True)
    weights = np.bincount(kind.ravel(), chances[kept])
    return ListedArms(first.stratum, accepted, weights / weights.sum(), arms)


def _tried(first: FirstStage, count: int, rng: np.random.Generator) -> Allocations:
    """List every allocation if there are no more than `count`, and else draw about so many."""
    if (listing := first.enumerate(count)) is not None:
        return listing
    batches = []
    for _ in range(0, count, BATCH):
        stop_if_cancelled()
        batches.append(first.draw(simulated(rng, BATCH)).astype(np.int8))
    return Allocations(np.concatenate(batches), np.ones(BATCH * len(batches)))
