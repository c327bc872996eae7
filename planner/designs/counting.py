"""Whole counts, and the ways to choose them."""

import numpy as np
from scipy.special import gammaln

from planner.arrays import Floats, Ints, Numbers, positions_within


def snap(counts: Numbers) -> Floats:
    """Make whole the counts that miss being so by rounding error alone, like 0.07 x 100."""
    return np.where(np.abs(counts - np.round(counts)) < 1e-9, np.round(counts), counts)


def nearest_whole(counts: Numbers) -> Floats:
    """Round to the nearest whole number, with halves going up."""
    return np.floor(snap(counts + 0.5))


def rounded_together(expected: Floats) -> tuple[Ints, Floats]:
    """List the ways to round the last axis by one uniform number u, and their chances.

    Each running total goes to floor(u + itself), and the last must be whole. The ways are in the
    order of u.
    """
    totals = snap(np.cumsum(expected, axis=-1))
    # The counts change only where u carries a total past a whole number.
    breaks = np.sort(1 - totals % 1, axis=-1)
    chances = np.diff(breaks, axis=-1, prepend=0)
    ends = np.floor(totals[..., None, :] + (breaks - chances / 2)[..., None] % 1)
    ways = np.diff(ends, axis=-1, prepend=0).astype(np.int64)
    return ways, np.where(chances > 1e-12, chances, 0)


def over_largest(logs: Floats) -> Floats:
    """Give likelihoods over the largest on the last axis, lest they underflow. Zeros stay zero."""
    top = logs.max(axis=-1, keepdims=True)
    scaled: Floats = np.exp(logs - np.where(np.isfinite(top), top, 0))
    return scaled


def log_falling(top: Numbers, steps: Numbers) -> Floats:
    """Give log of top (top - 1) ... (top - steps + 1), which is -inf past zero."""
    rest = top - steps
    return np.where(rest >= 0, gammaln(np.maximum(top, 0) + 1) - gammaln(np.abs(rest) + 1), -np.inf)


def log_choose(total: Numbers, chosen: Numbers) -> Floats:
    logs: Floats = log_falling(total, chosen) - gammaln(chosen + 1)
    return logs


def log_binomials(totals: Ints) -> Floats:
    """Give the log of each total choose 0, 1, ..., itself, end to end."""
    log_factorial: Floats = gammaln(np.arange(totals.max(initial=0) + 1) + 1)
    total, chosen = np.repeat(totals, totals + 1), positions_within(totals + 1)
    logs: Floats = log_factorial[total] - log_factorial[total - chosen] - log_factorial[chosen]
    return logs


def ranks_within(cell: Ints, numbers: Floats) -> Ints:
    """Rank each draw's numbers from zero within cells; ties go by position."""
    order = np.argsort(numbers, axis=1, kind="stable")
    if cell.any():
        order = np.take_along_axis(order, np.argsort(cell[order], axis=1, kind="stable"), axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, positions_within(np.bincount(cell))[None], axis=1)
    return ranks
