"""Randomization tests: where the observed statistic falls among redraws of the real design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats, batch_sizes
from planner.designs.lottery import simulated
from planner.designs.two_stage import Design, Draws
from planner.errors import IdentificationError
from planner.estimation.procedure import Procedure

Tail = Literal["both", "upper", "lower"]


@dataclass(frozen=True, eq=False)
class Reference:
    """A statistic's distribution over redraws; each array has a column for each outcome."""

    observed: Floats
    redrawn: Floats  # Redraws x columns.
    chances: Floats | None  # Of each redraw if all were listed, else None.

    def p_value(self, tail: Tail = "both", center: float | None = None) -> Floats:
        """Two tails are taken about `center`, by default the mean over all draws."""
        values, chances = self.redrawn, self.chances
        if chances is None:
            # The observed assignment is itself a draw, so p cannot be zero.
            values = np.vstack([values, self.observed])
            chances = np.full(len(values), 1 / len(values))
        middle = chances @ values if center is None else center
        extreme = {"both": np.abs, "upper": np.positive, "lower": np.negative}[tail]
        # Statistics that differ by rounding alone are ties.
        margin = 1e-10 * np.abs(values).max(axis=0) + 1e-13
        beyond = extreme(values - middle) >= extreme(self.observed - middle) - margin
        return np.where(beyond.all(axis=0), 1.0, np.minimum(chances @ beyond, 1))

    @property
    def smallest_p_value(self) -> float:
        """The p-value that the most extreme redraw would get."""
        if self.chances is None:
            return 1 / (len(self.redrawn) + 1)
        farthest = np.abs(self.redrawn[:, 0] - self.chances @ self.redrawn[:, 0]).argmax()
        return float(replace(self, observed=self.redrawn[farthest]).p_value()[0])

    def error_of(self, p_value: float) -> float:
        if self.chances is not None:
            return 0.0
        return float(np.sqrt(p_value * (1 - p_value) / len(self.redrawn)))


def replay(
    law: Design,
    statistic: Callable[[Draws], Floats],
    observed: Draws,
    draws: int,
    rng: np.random.Generator,
) -> Reference:
    """List the law if it has at most `draws` assignments, and else sample it.

    A statistic may be NaN for a draw; the test is then conditional on its being defined.
    """
    listing, size = law.enumerate(draws), law.slots

    def batches() -> Iterator[Draws]:
        done = 0
        for count in batch_sizes(draws if listing is None else len(listing[1]), size):
            yield (
                law.draw(simulated(rng, count))
                if listing is None
                else listing[0][done : done + count]
            )
            done += count

    values = np.concatenate([statistic(batch) for batch in batches()])
    defined = ~np.isnan(values).any(axis=1)
    chances = None if listing is None else listing[1][defined] / listing[1][defined].sum()
    return Reference(statistic(observed)[0], values[defined], chances)


def fisher_test(
    procedure: Procedure,
    observed: Draws,
    outcome: Floats,
    draws: int,
    rng: np.random.Generator,
    effect: float = 0.0,
) -> Reference:
    """Test that treatment moves each unit's own outcome by `effect` and no one else's at all.

    The statistic is the estimate, with exposures and weights rebuilt for every redraw.
    """
    experiment = procedure.experiment
    if experiment.survey.sizes is not None:
        raise IdentificationError(
            "A randomization test needs a survey that does not depend on the assignment, and this "
            "plan samples by arm. Use the intervals."
        )
    seen: Bools = ~np.isnan(outcome)
    own = experiment.population.own_treatment
    untreated = np.where(seen, outcome - np.nanmean(outcome), 0) - effect * own(observed.treated)

    def statistic(batch: Draws) -> Floats:
        if not seen.all():
            batch = replace(batch, sampling=np.tile(seen * 1.0, (len(batch), 1)))
        weighting = procedure.estimator.weigh(batch)
        estimates = weighting.estimates((untreated + effect * own(batch.treated))[:, None, :])
        return np.where(weighting.failed.any(axis=1, keepdims=True), np.nan, estimates)

    return replay(experiment.design, statistic, Draws(observed.arms, observed.treated), draws, rng)
