"""Effects with an unknown network, from baselines and additivity (Yu et al.)."""

from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.tied_chances import (
    ROUNDING,
    TiedChances,
    UntreatedWeights,
    own_chances,
)
from planner.estimation.identification import NAMED_UNITS
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice
from planner.population.network import GroupNetwork

UNEQUAL_CHANCES = 0.01  # A smaller range of treatment probabilities is only rounded counts.
# Beyond these, a bound stands in for the estimated variance.
FEWEST_TREATED = 50  # Of equal reach. Units of unequal reach count as fewer.
MOST_OVERLAPPING = 0.25  # The treatments that reach both of two units, on average.


class ChangeFromBaseline(Estimator):
    """Under additivity, any mean is the baseline, plus saturation times the total effect, plus the
    direct effect times the gap between own treatment and saturation."""

    traits = Traits(
        title="change from baseline",
        source="Yu, Airoldi, Borgs and Chayes",
        shift_invariant=False,
        uses_network=False,
        from_baseline=True,
        models_outcomes=True,
    )

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        if estimand.experiment.design.treatments:
            raise IdentificationError(
                "The estimator 'baseline' credits all change to one treatment, and the design has "
                "several. Use 'cuped' or 'assisted', which adjust for the baseline."
            )
        super().__init__(estimand, method, other_arms=other_arms)

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        population = estimand.experiment.population
        has_baseline = population.baseline is not None or method.baseline_mean is not None
        usable = has_baseline and not (circumstances.ratio or estimand.experiment.design.treatments)
        return [method] if usable and not population.network_known else []

    @property
    def design_based(self) -> bool:
        return False

    def assumes(self, *, variance_needs_counts: bool) -> str:
        return "effects add up, and without treatment the outcome would equal its baseline"

    def notices(self) -> list[Notice]:
        effect = self.estimand.effect.name
        chance = self._chance[self.members]
        notices = [notice("drift_since_baseline", effect=effect, multiple=1 / chance.mean())]
        if self._biased.any():
            notices.append(notice("unequal_treatment_probabilities", effect=effect))
        if self._separates_own and self._holds_counts_fixed:
            notices.append(notice("others_held_fixed", effect=effect))
        return notices

    def stated_variance(self, weighting: Weighting) -> Floats:
        """An error in the baseline's mean is in every outcome alike."""
        total: Floats = weighting.weights.sum(axis=1, keepdims=True)
        return (total * self.method.baseline_mean_std_error) ** 2

    @cached_property
    def _baseline(self) -> Floats:
        population = self.experiment.population
        effect = self.estimand.effect
        if effect.by_exposure or effect.own_cluster_only or self.estimand.interference.keyed:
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
    def _chance(self) -> Floats:
        return own_chances(self.experiment)

    @property
    def default_variance(self) -> str:
        population = self.experiment.population
        design = self.experiment.design
        has_column = population.baseline is not None
        separate = population.network_known and not self.experiment.crossing
        arms = design.arms
        plain_trial = arms is not None and arms.is_cluster_trial and not arms.stratum.any()
        if self.estimand.effect.all_or_none and has_column and separate and plain_trial:
            return "treated_clusters"
        if self._separates_own and design.clustered and population.network_known:
            return "cluster_effects" if separate else "cluster_hac"
        if isinstance(population.network, GroupNetwork) or (separate and design.clustered):
            return "between_clusters"
        if population.network_known and has_column and not design.clustered:
            return "unit_effects" if self._can_fit_effects else "overlap_bound"
        return "none" if self.method.effect_bound is None else "effect_bound"

    @property
    def _can_fit_effects(self) -> bool:
        """Whether enough treatments, none with a wide reach, tell the effect from its noise."""
        design, network = self.experiment.design, self.experiment.population.network
        if network.bipartite or design.arms is None or not self.method.small_sample:
            return False
        target = self.targets[0] / self.targets[0].sum()
        # A hub that is not treated leaves no trace in the outcomes, so its reach must tell.
        squares = (target + (network.ties > 0).T @ target) ** 2
        chance = design.treatment_probabilities()
        treated = divide((chance @ squares) ** 2, chance @ squares**2)
        return bool(treated >= FEWEST_TREATED and squares.sum() <= MOST_OVERLAPPING)

    @cached_property
    def _saturations(self) -> Floats:
        return np.array([mean.saturation or 0 for mean in self.means])

    @cached_property
    def _own_gaps(self) -> Floats:
        """By mean. One over everyone has the saturation as its average own treatment."""
        own = [(mean.saturation or 0) if mean.own is None else mean.own for mean in self.means]
        return np.subtract(own, self._saturations)

    @property
    def _separates_own(self) -> bool:
        return bool(self._own_gaps.any())

    @property
    def _holds_counts_fixed(self) -> bool:
        """Whether a compared policy ties a unit's treatment to the others' in its cluster."""
        design = self.experiment.design
        mixed = (self._saturations > 0) & (self._saturations < 1) & (self._own_gaps != 0)
        fixed = design.clustered and design.arms is not None and design.arms.fixed_counts
        return bool(fixed and mixed.any())

    @cached_property
    def _tied(self) -> TiedChances:
        return TiedChances(self.experiment)

    @cached_property
    def _total(self) -> UntreatedWeights:
        """Theorem 2 needs the network, and each unit's baseline. Else it is corollary 3."""
        population = self.experiment.population
        if population.network_known and population.baseline is not None:
            return self._tied.for_total()
        return UntreatedWeights(1 / self._chance, np.zeros(population.size, bool))

    @cached_property
    def _biased(self) -> Bools:
        """The units whose part in the total effect is biased by unequal chances."""
        population = self.experiment.population
        unproven = self.members & ~self._total.unbiased
        if not unproven.any() or abs(self.coefficients @ self._saturations) <= ROUNDING:
            return np.zeros(population.size, bool)
        in_the_dark = not population.network_known or population.baseline is None
        if in_the_dark and np.ptp(self._chance[self.members]) > UNEQUAL_CHANCES:
            return unproven
        return unproven & (self._tied.largest_gap > UNEQUAL_CHANCES)

    @cached_property
    def _direct(self) -> Floats:
        """The untreated units' weights in the direct effect."""
        design, population = self.experiment.design, self.experiment.population
        arms = design.require_arms("A direct effect from baselines")
        all_pairs_alike = not design.clustered and (not arms.fixed_counts or arms.clusters == 1)
        if population.network.bipartite:
            raise IdentificationError(
                "From baselines, direct and indirect effects need units that have a treatment of "
                "their own, and so one table of units. Use the estimator 'hajek'."
            )
        if not (population.network_known or all_pairs_alike):
            raise IdentificationError(
                "From baselines and with an unknown network, direct and indirect effects need "
                "individual randomization with no strata that ties could cross. Give the network, "
                'or set design.clusters and design.strata to "none".'
            )
        weights, unbiased = self._tied.for_direct()
        self._require_one_weight((self.members & ~unbiased) | self._biased)
        average_weights = (weights * (1 - self._chance))[self.members]
        if population.baseline is None and design.clustered and np.ptp(average_weights) > ROUNDING:
            raise IdentificationError(
                "In clusters of unequal size, direct and indirect effects from baselines need each "
                "unit's own. Give units.baseline."
            )
        return weights

    def _require_one_weight(self, unserved: Bools) -> None:
        if unserved.any():
            raise IdentificationError(
                "From baselines, direct and indirect effects need a unit to be sometimes untreated "
                "when a neighbor is treated, and as often for each neighbor. That fails for "
                f"{unserved.sum():,} units, as it does if whole clusters are treated, or if a unit "
                "has ties both within and beyond its cluster or stratum. Use the estimator "
                "'hajek', or treat a share of clusters that no tie leaves.",
                np.flatnonzero(unserved)[:NAMED_UNITS].tolist(),
            )

    def weigh(self, draws: Assignments) -> Weighting:
        baseline = self._baseline
        treated = self.experiment.population.own_treatment(draws.treated)[:, None, :]
        if_treated = 1 / self._chance
        parts = self._saturations[:, None] * np.where(treated, if_treated, self._total.weights)
        if self._separates_own:
            parts += self._own_gaps[:, None] * np.where(treated, if_treated, self._direct)
        parts *= self.targets
        if draws.sampling is not None:
            parts *= draws.sampling[:, None, :]
        return Weighting(
            draws,
            self.coefficients,
            parts,
            failed=np.zeros(parts.shape[:2], bool),
            offset=baseline,
            level=float(self.targets[0] @ baseline),
        )
