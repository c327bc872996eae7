"""Tests of the hypothesis that no one's treatment affects anyone else's outcome."""

from dataclasses import replace

import numpy as np

from planner.arrays import Floats, divide
from planner.designs.experiment import Experiment
from planner.designs.two_stage import Design, Draws
from planner.errors import IdentificationError
from planner.estimation.effects import Effect, Method
from planner.estimation.estimands import Estimand
from planner.estimation.procedure import Procedure
from planner.estimation.randomization import Reference, replay
from planner.estimation.spillover_statistics import Statistic

TWO_ARM_SATURATIONS = (0.0, 0.5, 1.0)
TWO_ARM_SHARES = (0.25, 0.5, 0.25)

NOTHING_TO_REDRAW = (
    "Once the focal units' treatments are held fixed, the design leaves nothing to redraw that "
    "could change what they see, so spillover cannot be tested. It needs ties that reach units "
    "randomized apart from the focal ones: use fewer focal units, or saturations that vary."
)


def focal_test(
    design: Design,
    statistic: Statistic,
    observed: Draws,
    outcomes: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Reference:
    """Hold the focal units' treatments fixed and redraw the rest from the design's own law.

    `outcomes` is columns x focal units. Raises if no redraw can change what a focal unit sees.
    """
    focal, treated = statistic.focal, observed.treated[0]
    if len(focal.units) < 2:
        raise IdentificationError("Fewer than two focal units have an outcome. Check the data.")
    own = focal.population.own_treatment(treated)[focal.units]
    # An extra column of pure noise shows whether the exposures move at all, whatever the outcomes.
    probe = np.random.default_rng(0).standard_normal((1, len(own)))
    residuals = statistic.residuals(np.vstack([outcomes, probe]), own)
    residuals[:-1] *= np.ptp(outcomes, axis=1, keepdims=True) > 0
    size = np.abs(residuals).max(axis=1)

    def values(batch: Draws) -> Floats:
        return statistic.exposures(batch.treated, own) @ residuals.T

    found = replay(design.given(focal.fixed, observed.condition[0]), values, observed, draws, rng)
    if np.ptp(found.redrawn[:, -1]) <= 1e-7 * size[-1]:
        raise IdentificationError(NOTHING_TO_REDRAW)
    return replace(found, observed=found.observed[:-1], redrawn=found.redrawn[:, :-1])


class TwoArmTest:
    """Compares the effect under individual and under cluster randomization (Saveski et al. 2017).

    Half the clusters are treated unit by unit; the others are treated whole, or not at all.
    """

    def __init__(self, experiment: Experiment) -> None:
        design = experiment.design
        mixed = [s for s in design.saturations if 0 < s < 1]
        if len(mixed) != 1 or len(design.saturations) != 3:
            raise IdentificationError(
                "The two-arm test needs the saturations 0, 1 and one between. Leave "
                "design.saturations out."
            )
        if experiment.population.network.bipartite:
            raise IdentificationError(
                'The two-arm test needs one table of units. Use method = "focal".'
            )
        method = Method("difference", variance="neyman")
        # Both halves must be about the same units.
        whole = Effect("clusters", "global", subgroup=design.eligible)
        single = Effect("units", "direct", saturation=mixed[0], scope="own_cluster")
        self.whole, self.single = (
            Procedure(Estimand(e, experiment), method) for e in (whole, single)
        )
        share = design.first.probabilities[design.sizes > 0, design.saturations.index(mixed[0])]
        self.share = float(share.mean())

    def statistic(self, draws: Draws, outcomes: Floats) -> Floats:
        """Give the standardized difference, as draws x columns."""
        whole = self.whole.infer(self.whole.estimator.weigh(draws), outcomes)
        weighting = self.single.estimator.weigh(draws)
        count = (weighting.parts > 0).sum(axis=2, keepdims=True)
        correction = ((weighting.parts > 0) * divide(count, count - 1)).sum(axis=1, keepdims=True)
        single = (weighting.influence(outcomes) ** 2 * correction).sum(axis=2)
        # The two halves hold different clusters, whose effects may differ: hence the share.
        variance = single + whole.spread.variance / self.share
        return divide(weighting.estimates(outcomes) - whole.estimate, np.sqrt(variance))
