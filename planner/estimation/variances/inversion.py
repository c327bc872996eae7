"""A studentized randomization test of an effect's size, and the sizes that it does not reject.

If the effect is the estimate less a gap, the outcomes without it are `residuals + gap * direction`.
A redraw's statistic is their weighted sum, over the root of the squared sums by block that are left
once that estimate is taken out. Both parts are polynomials in the gap, so one pass over the units
serves every gap. See docs/methods.md.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.arrays import Floats, Ints, divide
from planner.compiled import compiled
from planner.records.level import DIRECTIONS, Level, Side

TIE = 1e-9  # Statistics that differ by rounding alone count as equal.
DOUBLINGS = 8  # An interval that reaches 500 standard errors has no end worth giving.
HALVINGS = 18  # They find an end to four digits or more.


class Redraws(NamedTuple):
    """The estimator's weights in other draws of the design. Units are sorted by block."""

    weights: Floats  # Redraws x units.
    starts: Ints  # Of the blocks, with the end of the last.
    shares: Floats  # Blocks x redraws: the part of an effect that each block's sum would hold.
    chances: Floats  # Of each redraw. If they are a sample, the rest is the observed draw's.
    listed: bool  # Whether they are all the design's draws.


class Untreated(NamedTuple):
    """Outcomes without the effect, as draws x (columns, and last the direction) x units."""

    summed: Floats
    centered: Floats  # The same, less each stratum's mean, which no redraw's error contains.


@dataclass(frozen=True, eq=False)
class Inversion:
    """Results are draws x columns."""

    terms: Floats  # By redraw: the sum's two coefficients in the gap, and the squares' three.
    chances: Floats
    listed: bool
    squares: Floats  # The real draw's squared sums by block, added up.
    level: Level

    @classmethod
    def of(
        cls, redraws: Redraws, untreated: Untreated, squares: Floats, level: Level
    ) -> "Inversion":
        """It keeps nothing by unit, so that a result does not hold on to the redraws."""
        weights, shares = redraws.weights, redraws.shares
        sums = _weighted_sums(untreated.summed, weights)
        draws, rows, count = sums.shape
        terms = np.zeros((draws, rows - 1, 5, count))
        terms[:, :, 0] = sums[:, :-1]
        terms[:, :, 1] = sums[:, -1:]
        for block, (start, end) in enumerate(pairwise(redraws.starts)):
            centered = untreated.centered[:, :, start:end]
            _add_block(_weighted_sums(centered, weights[:, start:end]), sums, shares[block], terms)
        return cls(terms, redraws.chances, redraws.listed, squares, level)

    def dilution(self, squares: Floats) -> Floats:
        """Give the factor on the real draw's squares, if a survey that suits it alone was taken.

        Every redraw is then noisier. What blocks share is the same amount in both, and so a smaller
        part of a redraw's variance. `squares` are the real draw's, of the outcome that is redrawn.
        """
        within = self.terms[:, :, 2] @ self.chances
        between = np.maximum(self.terms[:, :, 0] ** 2 @ self.chances - within, 0)
        return np.maximum(divide((squares + between) * within, (within + between) * squares), 1)

    @cached_property
    def ends(self) -> Floats:
        """How far the interval reaches below and above the estimate; NaN if it has no end."""
        chances, alpha = self.chances, self.level.alpha
        if not len(chances) or (self.listed and chances.min() > alpha):
            return np.full((2, *self.squares.shape), np.nan)
        one_sided = bool(self.level.direction)
        return _ends(self.terms, self.squares, chances, alpha, one_sided)

    def p_value(self, gap: Floats, side: Side) -> Floats:
        """`gap` is the estimate less the null value."""
        p_values = np.empty(gap.shape)
        for place in np.ndindex(gap.shape):
            terms, real = self.terms[place], self.squares.item(place)
            p_values[place] = _p_value(terms, real, self.chances, gap.item(place), DIRECTIONS[side])
        return p_values


def _weighted_sums(values: Floats, weights: Floats) -> Floats:
    """Give draws x rows x redraws, in one product of matrices for the whole batch."""
    draws, rows, units = values.shape
    return (values.reshape(draws * rows, units) @ weights.T).reshape(draws, rows, len(weights))


@compiled
def _add_block(in_block: Floats, sums: Floats, shares: Floats, terms: Floats) -> None:
    """Add the square of one block's sum, less its share of each redraw's estimate."""
    draws, rows, redraws = sums.shape
    for draw in range(draws):
        direction, of_direction = sums[draw, -1], in_block[draw, -1]
        for column in range(rows - 1):
            estimate, of_column = sums[draw, column], in_block[draw, column]
            its = terms[draw, column]
            for redraw in range(redraws):
                at_no_gap = of_column[redraw] - estimate[redraw] * shares[redraw]
                per_gap = of_direction[redraw] - direction[redraw] * shares[redraw]
                its[2, redraw] += at_no_gap * at_no_gap
                its[3, redraw] += at_no_gap * per_gap
                its[4, redraw] += per_gap * per_gap


@compiled
def _ends(terms: Floats, squares: Floats, chances: Floats, alpha: float, one_sided: bool) -> Floats:
    """For a one-sided test, each end is that of the test in its own tail."""
    tail = 1 if one_sided else 0
    draws, columns = squares.shape
    out = np.empty((2, draws, columns))
    for draw in range(draws):
        for column in range(columns):
            its, real = terms[draw, column], squares[draw, column]
            out[0, draw, column] = _end(its, real, chances, 1.0, alpha, tail)
            out[1, draw, column] = _end(its, real, chances, -1.0, alpha, -tail)
    return out


@compiled
def _p_value(terms: Floats, real: float, chances: Floats, gap: float, tail: int) -> float:
    """Compare squared statistics, with their signs for one side, and with no division."""
    real_top = gap * gap if tail == 0 else tail * gap * abs(gap)
    real_top -= TIE * abs(real_top)
    less_extreme = 0.0
    for redraw in range(len(chances)):
        total = terms[0, redraw] + gap * terms[1, redraw]
        top = total * total if tail == 0 else tail * total * abs(total)
        squares = terms[2, redraw] + gap * (2 * terms[3, redraw] + gap * terms[4, redraw])
        less_extreme += chances[redraw] * (top * real < real_top * squares)
    return max(round(1 - less_extreme, 12), 0.0)  # So that a p of exactly alpha rejects.


@compiled
def _end(
    terms: Floats, real: float, chances: Floats, sign: float, alpha: float, tail: int
) -> float:
    """Double the gap until it is rejected, and then halve the last step."""
    if not real > 0:  # No noise at all, or no direction.
        return real
    kept, rejected = 0.0, 2 * np.sqrt(real)
    doublings = 0
    while _p_value(terms, real, chances, sign * rejected, tail) > alpha + TIE:
        if doublings == DOUBLINGS:
            return np.nan
        kept, rejected = rejected, 2 * rejected
        doublings += 1
    for _ in range(HALVINGS):
        middle = (kept + rejected) / 2
        if _p_value(terms, real, chances, sign * middle, tail) > alpha + TIE:
            kept = middle
        else:
            rejected = middle
    return float(rejected)
