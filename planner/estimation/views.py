"""Views of what a unit saw. Each gives one ratio, policy over design, of its probability."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, distinct_rows, divide, indicator, pattern_of
from planner.designs.set_probabilities import CountDistribution as CountLaw
from planner.designs.set_probabilities import Pattern
from planner.designs.two_stage import Design, Draws
from planner.designs.two_stage.set_law import SetLaw
from planner.errors import IdentificationError
from planner.estimation.effects import Weights
from planner.estimation.estimands import Estimand, Mean
from planner.exposures.counts import neighbor_counts
from planner.population.network import Sets

CAP_SHARE, LOWEST_CAP = 0.05, 50.0


class View(ABC):
    """The ratio has expectation one for every unit that is `reachable`."""

    is_event = False  # Whether the ratio is an indicator over its probability.

    def __init__(self, estimand: Estimand, mean: Mean) -> None:
        self.estimand = estimand
        self.mean = mean
        self.design = estimand.experiment.design
        self.network = estimand.experiment.population.network

    @abstractmethod
    def ratio(self, draws: Draws) -> Floats:
        """Return draws x units."""

    @property
    @abstractmethod
    def reachable(self) -> Bools: ...

    @property
    def sets(self) -> Sets:
        """The treatment units on which the ratio depends."""
        return self.estimand.neighborhoods

    @property
    def pool(self) -> Ints:
        """Units with one label always have the same ratio."""
        return np.arange(self.network.size)

    def patterns(self) -> list[Pattern] | None:
        return None

    def own_chance(self, law: Design) -> Floats:
        """Give the chance that the key unit's treatment is the mean's."""
        key = self.estimand.key
        if self.mean.own is None:
            return np.ones(len(key))
        chance = law.treatment_probabilities()[key]
        return np.where(key < 0, 0, chance if self.mean.own else 1 - chance)

    def own_met(self, draws: Draws) -> Bools:
        if self.mean.own is None:
            return np.ones((1, 1), bool)
        return self.estimand.key_treated(draws) == self.mean.own


class EventView(View):
    is_event = True

    @abstractmethod
    def happened(self, draws: Draws) -> Bools: ...

    @property
    @abstractmethod
    def chance(self) -> Floats: ...

    @cached_property
    def _inverse(self) -> Floats:
        # Below this, the inverse squared overflows; such an event is never drawn.
        return divide(1.0, np.where(self.chance > 1e-150, self.chance, 0))

    def ratio(self, draws: Draws) -> Floats:
        return self.happened(draws) * self._inverse

    @property
    def reachable(self) -> Bools:
        return self.chance > 0


class OwnView(EventView):
    """The unit's own treatment, and its cluster's arm if the mean has one (Hudgens-Halloran)."""

    def happened(self, draws: Draws) -> Bools:
        met = self.own_met(draws)
        if self.mean.arm is None or len(self.design.saturations) == 1:
            return np.broadcast_to(met, (len(draws), self.network.size))
        in_arm = (draws.arms == self.mean.arm).take(self._cluster, axis=1)
        return in_arm if self.mean.own is None else in_arm & met

    @cached_property
    def _cluster(self) -> Ints:
        return self.design.cluster[self.estimand.key]

    @cached_property
    def chance(self) -> Floats:
        if self.mean.arm is None:
            return self.own_chance(self.design)
        in_arm = self.design.first.probabilities[self._cluster, self.mean.arm]
        return in_arm * self.own_chance(self.mean.policy) * (self.estimand.key >= 0)

    @cached_property
    def sets(self) -> Sets:
        return Sets.singletons(self.estimand.key, self.network.treatment_size)

    @property
    def pool(self) -> Ints:
        by_arm = self.design.all_or_nothing and self.design.eligible.all()
        return self._cluster if by_arm or self.mean.own is None else self.estimand.key

    def patterns(self) -> list[Pattern] | None:
        own = self.mean.own
        if self.design.saturations == (0, 1) and self.design.eligible.all():
            own = self.mean.arm if own is None else own
        key = self.sets.members[self.sets.row]
        empty = sparse.csr_array(key.shape)
        if own is None:
            return None
        return [Pattern(key, empty) if own else Pattern(empty, key)]


class UniformView(EventView):
    """Whether the unit and all its neighbors are treated, or none is: full exposure."""

    @cached_property
    def _law(self) -> SetLaw:
        return _set_law(self.estimand, self.design, self.estimand.neighborhoods)

    @property
    def _treated(self) -> bool:
        return self.mean.saturation == 1

    def happened(self, draws: Draws) -> Bools:
        if self.design.saturations == (0, 1):
            return self._law.all_in_arm(draws, int(self._treated))
        sets = self._law.sets
        return sets.treated(draws.treated) == (sets.sizes if self._treated else 0)

    @cached_property
    def _logs(self) -> Floats:
        met = self.own_chance(self.mean.policy) > 0
        return np.where(met, self._law.log_uniform(self._treated), -np.inf)

    @cached_property
    def chance(self) -> Floats:
        return np.exp(self._logs)

    @property
    def reachable(self) -> Bools:
        return self._logs > -np.inf

    @property
    def pool(self) -> Ints:
        sets = self._law.sets
        if self.design.all_or_nothing:
            sets = sets.touching(self.design.cluster, self.design.clusters)
        return distinct_rows(sets.members)[1][sets.row]

    def patterns(self) -> list[Pattern]:
        members = self._law.sets.members[self._law.sets.row]
        empty = sparse.csr_array(members.shape)
        return [Pattern(members, empty) if self._treated else Pattern(empty, members)]


class CappedView(UniformView):
    """Full exposure, with no weight above a twentieth of the population.

    A unit that rare is missing from nearly every draw, and swamps the estimate when it appears.
    The cap stops the second and leaves the first as it was. It does not bind where a normal
    approximation for the Hájek estimator holds.
    """

    is_event = False

    @cached_property
    def cap(self) -> float:
        return max(LOWEST_CAP, CAP_SHARE * float(self.estimand.members.sum()))

    @property
    def binds(self) -> bool:
        return bool((self.chance[self.estimand.members] < 1 / self.cap).any())

    @cached_property
    def _inverse(self) -> Floats:
        return 1 / np.maximum(self.chance, 1 / self.cap)


class ArmsView(EventView):
    """The arms of the clusters that the unit touches: Leung's weights (IPT)."""

    @cached_property
    def _law(self) -> SetLaw:
        return _set_law(self.estimand, self.design, self.estimand.neighborhoods)

    def happened(self, draws: Draws) -> Bools:
        return self._law.all_in_arm(draws, self.mean.arm or 0) & self.own_met(draws)

    @cached_property
    def chance(self) -> Floats:
        if self.mean.arm is None:
            return np.zeros(self.network.size)
        in_arm = np.exp(self._law.log_in_arm(self.mean.arm))
        return in_arm * self.own_chance(self.mean.policy)


class CellView(EventView):
    """The unit's exposure level (Aronow and Samii)."""

    def __init__(self, estimand: Estimand, mean: Mean) -> None:
        super().__init__(estimand, mean)
        assert estimand.mapping is not None and mean.cell is not None
        self.mapping, self.cell = estimand.mapping, mean.cell

    def happened(self, draws: Draws) -> Bools:
        return self.estimand.cells(draws) == self.cell

    @property
    def chance(self) -> Floats:
        return self.estimand.probabilities.chances[:, self.cell]

    @property
    def sets(self) -> Sets:
        return self.mapping.sets

    @property
    def pool(self) -> Ints:
        return self.mapping.pool

    def patterns(self) -> list[Pattern] | None:
        return self.mapping.patterns(self.mapping.levels[self.cell])


class MarginalView(View):
    """The treatments of the unit's whole neighborhood (He and Tchetgen Tchetgen's MRN).

    Where only the unit's cluster follows the policy, the set is that cluster (Chattopadhyay, Imai
    and Zubizarreta, equation 8).
    """

    in_every_arm = False

    @cached_property
    def sets(self) -> Sets:
        if not self.mean.own_cluster:
            return self.estimand.neighborhoods
        clusters = pattern_of(indicator(self.design.cluster, self.design.clusters))
        return Sets(clusters, self.design.cluster[self.estimand.key])

    @property
    def pool(self) -> Ints:
        return self.estimand.key if self.mean.own_cluster else super().pool

    @cached_property
    def _laws(self) -> tuple[SetLaw, SetLaw]:
        return (
            _set_law(self.estimand, self.design, self.sets),
            _set_law(self.estimand, self.mean.policy, self.sets),
        )

    @cached_property
    def _inverse(self) -> Floats:
        return divide(1.0, self.own_chance(self.mean.policy))

    def _log_design(self, draws: Draws) -> Floats:
        law = self._laws[0]
        return draws.once(law, lambda: law.log_probability(draws))

    def ratio(self, draws: Draws) -> Floats:
        law = self._laws[1]
        policy = draws.once(law, lambda: law.log_probability(draws))
        ratio: Floats = np.exp(policy - self._log_design(draws))
        return ratio if self.mean.own is None else ratio * self.own_met(draws) * self._inverse

    @cached_property
    def reachable(self) -> Bools:
        covered = (
            self._laws[0].covers_in_every_arm if self.in_every_arm else self._laws[0].covers
        )(self.mean.policy)
        return covered & (self._inverse > 0)


class ConditionalView(MarginalView):
    """The same, given the clusters' arms (CRN)."""

    in_every_arm = True

    def _log_design(self, draws: Draws) -> Floats:
        return self._laws[0].log_probability_given_arms(draws)


class CountView(View):
    """The unit's own treatment and its number of treated neighbors: exposure-level weights."""

    @cached_property
    def _laws(self) -> tuple[CountLaw, CountLaw]:
        population = self.estimand.experiment.population
        design, policy = (
            neighbor_counts(population, law) for law in (self.design, self.mean.policy)
        )
        if design is None or policy is None or self.estimand.effect.key is not None:
            raise IdentificationError(
                "Exposure-level weights are not available with key units or constrained "
                'randomization. Use weights = "marginal".'
            )
        return design, policy

    def ratio(self, draws: Draws) -> Floats:
        own = self.estimand.experiment.population.own_treatment(draws.treated)
        design, policy = (
            law.at(own, self.network.treated_count(draws.treated)) for law in self._laws
        )
        return divide(policy * self.own_met(draws), design * self.own_chance(self.mean.policy))

    @cached_property
    def reachable(self) -> Bools:
        design, policy = self._laws
        owns = [0, 1] if self.mean.own is None or self.network.bipartite else [self.mean.own]
        missed = ((policy.chances > 0) & (design.chances == 0))[owns].any(axis=0)
        stranded = np.logical_or.reduceat(missed, np.cumsum(design.widths) - design.widths)
        return ~stranded & (self.own_chance(self.mean.policy) > 0)


def _set_law(estimand: Estimand, law: Design, sets: Sets) -> SetLaw:
    if (law, sets) not in estimand.memo:
        estimand.memo[law, sets] = law.on(sets)
    found: SetLaw = estimand.memo[law, sets]
    return found


def view_of(estimand: Estimand, mean: Mean, weights: Weights) -> View:
    """Pick the view that identifies a mean with these weights."""
    experiment = estimand.experiment
    if mean.cell is not None:
        kind: type[View] = CellView
    elif mean.arm is not None and (mean.own_cluster or len(experiment.design.saturations) == 1):
        kind = OwnView
    elif mean.own_cluster:
        kind = MarginalView
    elif not experiment.population.network_known:
        raise IdentificationError(
            "Weighting by design needs the network. Give one, or use the estimator 'baseline'."
        )
    elif weights == "cluster":
        kind = ArmsView
    elif weights == "conditional":
        kind = ConditionalView
    elif mean.saturation in (0, 1):
        kind = CappedView if weights == "capped" else UniformView
    else:
        kind = CountView if weights == "exposure" else MarginalView
    key = (kind, mean if mean.cell is None else mean.cell)
    view: View = estimand.memo.setdefault(key, kind(estimand, mean))
    return view
