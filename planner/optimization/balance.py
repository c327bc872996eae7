"""Balance by design: strata of similar clusters, and constrained randomization."""

import numpy as np

from planner.arrays import Floats, Ints, divide, indicator, renumber
from planner.designs.first_stage import FirstStage, ListedArms
from planner.designs.lottery import simulated
from planner.optimization.partitions.starts import spatial
from planner.optimization.problem import Problem

ACCEPTED = 1000  # Allocations kept, at most: enough for p-values down to 0.001.
MOST_TRIED = 200_000
BASELINE_WEIGHT = 3.0  # It predicts the outcome better than anything else does.


def features_of(problem: Problem, lot: Ints) -> Floats:
    """Give each lot's standardized features, as lots x features."""
    sizes = np.bincount(lot).astype(float)
    columns = [sizes[:, None]] * problem.stated.balance_size
    if problem.stated.balance is not None:
        columns.insert(0, indicator(lot) @ problem.stated.balance / sizes[:, None])
    table = np.hstack([*columns, np.zeros((len(sizes), 1))])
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
    tried = min(MOST_TRIED, int(np.ceil(ACCEPTED / share)))
    listing = first.enumerate(tried)
    if listing is None:
        batches = [first.draw(simulated(rng, 500)).astype(np.int8) for _ in range(-(-tried // 500))]
        listing = np.concatenate(batches), np.ones(500 * len(batches))
    allocations, chances = listing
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


def inseparable_pairs(first: ListedArms, threshold: float = 0.9) -> int:
    """Count the pairs of clusters that nearly always share an arm, far more than by chance."""
    count, chances = 0, first.probabilities
    for start in range(0, len(first.stratum), 256):
        rows = slice(start, start + 256)
        together = sum(
            ((first.allocations[:, rows] == arm).T * first.chances) @ (first.allocations == arm)
            for arm in range(first.arms)
        )
        bound = (together > threshold) & (chances[rows] @ chances.T < threshold - 0.1)
        count += int(np.triu(bound, start + 1).sum())
    return count
