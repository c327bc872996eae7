"""Effects with an unknown network, from baselines and additivity (Yu et al.)."""

from functools import cached_property

import numpy as np

from planner.arrays import Floats, divide
from planner.designs.two_stage import Draws
from planner.errors import IdentificationError
from planner.estimation.estimator import Estimator
from planner.estimation.weighting import Weighting
from planner.population.network import GroupNetwork


class Baseline(Estimator):
    """Under additivity, any mean is the baseline, plus saturation times the total effect, plus the
    direct effect times the gap between own treatment and saturation."""

    title = "change from baseline"
    shift_invariant = False

    @property
    def design_based(self) -> bool:
        return False

    @property
    def assumes(self) -> str:
        return "effects add up, and without treatment the outcome would equal its baseline"

    @cached_property
    def offset(self) -> Floats:
        population, effect = self.experiment.population, self.estimand.effect
        if effect.mapping is not None or effect.scope == "own_cluster" or effect.key is not None:
            raise IdentificationError(
                "The estimator 'baseline' is for global, direct, indirect, total and overall "
                "effects on everyone. Use 'hajek' for this one."
            )
        if population.baseline is not None:
            return population.baseline
        if self.method.baseline_mean is None:
            raise IdentificationError(
                "The estimator 'baseline' needs units.baseline, or analysis.baseline_mean."
            )
        if np.ptp(self.targets[0]) > 1e-15:
            raise IdentificationError(
                "analysis.baseline_mean is the mean of all units, so it serves only an effect on "
                "all of them with equal weights. Give units.baseline."
            )
        return np.full(population.size, self.method.baseline_mean)

    @cached_property
    def chance(self) -> Floats:
        """Each unit's chance of treatment; for one that has none, the others' average."""
        chances = self.experiment.design.treatment_probabilities()
        if not chances.any():
            raise IdentificationError("No one is treated. Give a saturation above 0.")
        own = self.experiment.population.own_treatment(chances)
        return np.where(own > 0, own, chances[chances > 0].mean())

    @property
    def default_variance(self) -> str:
        population, design = self.experiment.population, self.experiment.design
        individual = population.baseline is not None
        separate = population.network_known and not self.experiment.crossing
        trial = design.saturations == (0, 1) and not design.first.stratum.any()
        if self.estimand.effect.kind == "global" and individual and separate and trial:
            return "treated_clusters"
        if isinstance(population.network, GroupNetwork) or (separate and design.clustered):
            return "between_clusters"
        if population.network_known and individual and not design.clustered:
            return "overlap_bound"
        return "none" if self.method.effect_bound is None else "effect_bound"

    def _direct(self, draws: Draws) -> Floats:
        """Give theorem 6's weights, which need one chance that two tied units are both treated."""
        design, population = self.experiment.design, self.experiment.population
        network, clusters = population.network, np.arange(design.clusters)
        inside = network.within(design.cluster, np.ones(network.size), share=False)
        contained = population.network_known and bool((inside == network.degree).all())
        symmetric = design.counts is None or design.clusters == 1 or contained
        if design.clustered or network.bipartite or not symmetric:
            raise IdentificationError(
                "From baselines, direct and indirect effects need individual randomization with "
                'no strata that ties could cross. Set design.clusters and design.strata to "none".'
            )
        two = np.minimum(design.sizes, 2)
        together = np.exp(design.log_pattern(clusters, two, two)[:, 0])[design.cluster]
        untreated = -divide(together, self.chance * (self.chance - together))
        return np.where(draws.treated, 1 / self.chance, untreated) * design.eligible

    def weigh(self, draws: Draws) -> Weighting:
        offset = self.offset
        saturations = np.array([mean.saturation or 0 for mean in self.means])
        own = np.array(
            [s if m.own is None else m.own for m, s in zip(self.means, saturations, strict=True)]
        )
        parts = np.tile(saturations[:, None] / self.chance, (len(draws), 1, 1))
        if (own != saturations).any():
            parts += (own - saturations)[:, None] * self._direct(draws)[:, None, :]
        parts *= self.targets
        if draws.sampling is not None:
            parts *= draws.sampling[:, None, :]
        failed = np.zeros(parts.shape[:2], bool)
        level = float(self.targets[0] @ offset)
        return Weighting(draws, self.coefficients, parts, failed, offset=offset, level=level)
