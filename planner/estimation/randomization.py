"""Randomization tests: where the observed statistic falls among redraws of the real design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats
from planner.designs.assignments import Assignments
from planner.designs.sampler import Sampler, listed_batches, sampled_batches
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
        values = self.redrawn
        chances = self.chances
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
    law: Sampler,
    statistic: Callable[[Assignments], Floats],
    observed: Assignments,
    draws: int,
    rng: np.random.Generator,
) -> Reference:
    """List the law if it has at most `draws` assignments, and else sample it.

    A statistic may be NaN for a draw; the test is then conditional on its being defined.
    """
    listing = law.enumerate(draws)
    batches = sampled_batches(law, draws, rng) if listing is None else listed_batches(listing)
    values = np.concatenate([statistic(batch.draws) for batch in batches])
    defined = ~np.isnan(values).any(axis=1)
    chances = None
    if listing is not None:
        chances = listing.chances[defined] / listing.chances[defined].sum()
    return Reference(statistic(observed)[0], values[defined], chances)


def fisher_test(
    procedure: Procedure,
    observed: Assignments,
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

    def statistic(batch: Assignments) -> Floats:
        if not seen.all():
            batch = replace(batch, sampling=np.tile(seen.astype(float), (len(batch), 1)))
        weighting = procedure.estimator.weigh(batch)
        estimates = weighting.estimates((untreated + effect * own(batch.treated))[:, None, :])
        return np.where(weighting.failed.any(axis=1, keepdims=True), np.nan, estimates)

    return replay(experiment.design, statistic, replace(observed, sampling=None), draws, rng)
