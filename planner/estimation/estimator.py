"""What every estimator is, and the three that weight by design alone."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.designs.two_stage import Draws
from planner.errors import IdentificationError
from planner.estimation.effects import Method
from planner.estimation.estimands import Estimand, Mean
from planner.estimation.sums import sum_by
from planner.estimation.views import CellView, OwnView, UniformView, View, view_of
from planner.estimation.weighting import Weighting


class Estimator(ABC):
    """Maps a batch of assignments to weights. Building one checks identification."""

    title: str
    shift_invariant = True

    def __init__(self, estimand: Estimand, method: Method) -> None:
        self.estimand = estimand
        self.method = method
        self.experiment = estimand.experiment
        self.means = estimand.means
        self.views = [self.view(mean) for mean in self.means]
        self.members = self._identified_members()
        self.coefficients = estimand.coefficients
        # A survey frame narrows what is measured, not what is asked: the forecast counts the gap.
        self.targets = self.targets_among(self.members & self.experiment.frame)

    def view(self, mean: Mean) -> View | None:
        return None

    @abstractmethod
    def weigh(self, draws: Draws) -> Weighting: ...

    @property
    @abstractmethod
    def design_based(self) -> bool:
        """Whether its validity needs the network but no model of the outcomes."""

    @property
    @abstractmethod
    def assumes(self) -> str: ...

    @property
    def default_variance(self) -> str:
        return "cluster_hac"

    @property
    def left_out(self) -> int:
        """How many units could not reach what is compared, and were left out on request."""
        return int(self.estimand.members.sum() - self.members.sum())

    def add_companions(self) -> None:
        """Carry the design's other means of the same sort, with coefficients of zero.

        The published Löwner maximum is taken over all of them together.
        """
        if None in self.views or any(mean.arm is None for mean in self.means):
            return
        owns = [None] if self.means[0].own is None else [1, 0]
        present = {(mean.arm, mean.own) for mean in self.means}
        for arm, saturation in enumerate(self.experiment.design.saturations):
            for mean in (self.estimand.mean(0, saturation, own, None) for own in owns):
                view = self.view(mean)
                if (arm, mean.own) not in present and view and view.reachable[self.members].all():
                    self.means, self.views = [*self.means, mean], [*self.views, view]
        self.coefficients = np.array([mean.coefficient for mean in self.means])
        self.targets = self.targets_among(self.members & self.experiment.frame)

    def targets_among(self, members: Bools) -> Floats:
        """Give each unit's weight in each mean, as means x units."""
        target = self.estimand.target(members)
        shares = [1.0 if mean.share is None else np.nan_to_num(mean.share) for mean in self.means]
        return np.stack([target * share for share in shares])

    def _identified_members(self) -> Bools:
        members = self.estimand.members.copy()
        for mean, view in zip(self.means, self.views, strict=True):
            stranded = np.zeros_like(members) if view is None else ~view.reachable
            if mean.share is not None:
                stranded = (stranded & (mean.share > 0)) | np.isnan(mean.share)
            if self.estimand.effect.average == "clusters":
                stranded = stranded | (self.estimand.home < 0)
            stranded &= members & self.experiment.frame
            if stranded.any() and (not self.estimand.effect.narrow or (stranded == members).all()):
                raise IdentificationError(
                    self._why_stranded(mean, stranded), np.flatnonzero(stranded)[:3].tolist()
                )
            members &= ~stranded
        return members

    def _why_stranded(self, mean: Mean, stranded: Bools) -> str:
        design, network = self.experiment.design, self.experiment.population.network
        remedy = 'Set unreachable = "drop" on the effect to narrow it to the other units.'
        if mean.cell is not None:
            alone = int((network.degree[stranded] == 0).sum())
            cause = f"{alone:,} of them have no neighbors." if alone else ""
            if "between = 1" in mean.label and not self.experiment.crossing:
                cause, remedy = "No tie crosses from one cluster to another.", "Widen the network."
        elif (self.estimand.key[stranded] < 0).all():
            cause = "They have no key unit, or no tie to a unit that can be treated."
        elif self.method.weights == "conditional":
            cause = (
                "Conditional weights need every arm to be able to produce what the policy can, "
                "which a pure control or different fixed counts rule out."
            )
            remedy = 'Use weights = "marginal".'
        elif mean.own is not None and mean.saturation == 1 - mean.own:
            cause, remedy = (
                "No one has that treatment at that saturation.",
                "Change the saturation.",
            )
        elif mean.arm is None:
            cause = "No arm of the design has that saturation."
            remedy = "Add such an arm, or use the estimator 'regression', which assumes a model."
        else:
            cause = "They touch more clusters than that arm holds, or a cluster of theirs cannot."
            if design.clustered:
                remedy = f'Use first_stage = "bernoulli" or more clusters. Or s{remedy[1:]}'
        count = f"{stranded.sum():,} of {self.estimand.members.sum():,} units"
        return " ".join(
            filter(None, [f"{count} can never be seen as [{mean.label}].", cause, remedy])
        )


class HorvitzThompson(Estimator):
    """Outcomes weighted by the ratio of policy to design: unbiased, but not shift-invariant."""

    title = "Horvitz-Thompson"
    shift_invariant = False

    def view(self, mean: Mean) -> View:
        if self.method.weights == "capped" and not self.shift_invariant:
            raise IdentificationError(
                "Capped weights must be normalized. Use the estimator 'hajek'."
            )
        return view_of(self.estimand, mean, self.method.weights or "marginal")

    @property
    def design_based(self) -> bool:
        return self.method.weights != "exposure"

    @property
    def assumes(self) -> str:
        if self.estimand.mapping is not None:
            extra = {
                "none": "",
                "no_interaction": "; own and neighbors' treatments do not interact",
                "additive": "; the treatments' effects add up",
            }[self.estimand.effect.assume]
            return f"outcomes depend on treatments only through the exposure{extra}"
        if self.method.weights == "exposure":
            return "outcomes depend on own treatment and the number of treated neighbors"
        if self.method.weights == "capped":
            return "spillover follows the network, and rarely exposed units are like the others"
        effect, tied = self.estimand.effect, self.experiment.population.network.degree.any()
        if (
            tied
            and effect.kind != "global"
            and self.method.variance in ("pairwise", "cauchy_schwarz", "two_stage")
        ):
            return "for the interval, others' treatments matter only through their cluster's count"
        as_designed = not self.experiment.design.clustered and effect.kind != "global"
        if effect.scope == "own_cluster" or (as_designed and effect.policy is None):
            return "the randomization alone; the interval needs spillover to follow the network"
        return "spillover travels only along the network's ties"

    @property
    def default_variance(self) -> str:
        # The pairwise form needs each outcome to be settled by the event that its unit is seen in.
        settled = not self.experiment.population.network.degree.any() or all(
            isinstance(view, CellView | UniformView) for view in self.views
        )
        events = all(view and view.is_event for view in self.views)
        return "pairwise" if settled and events else "cluster_hac"

    def weigh(self, draws: Draws) -> Weighting:
        parts = np.empty((len(draws), *self.targets.shape))
        for place, view in enumerate(self.views):
            assert view is not None
            np.multiply(view.ratio(draws), self.targets[place], out=parts[:, place])
        if draws.sampling is not None:
            parts *= draws.sampling[:, None, :]
        return Weighting(draws, self.coefficients, parts, np.zeros(parts.shape[:2], bool))


class Hajek(HorvitzThompson):
    """Each mean's weights are scaled to sum to one."""

    title = "Hájek"
    shift_invariant = True

    @property
    def default_variance(self) -> str:
        return "cluster_hac"

    def weigh(self, draws: Draws) -> Weighting:
        raw = super().weigh(draws)
        totals = self.targets.sum(axis=1)
        mass = divide(raw.parts.sum(axis=2), totals)
        parts = np.multiply(raw.parts, divide(1.0, mass)[:, :, None], out=raw.parts)
        failed = (mass == 0) & (totals > 0) & (self.coefficients != 0)
        return Weighting(draws, self.coefficients, parts, failed, mass)


class Difference(Hajek):
    """Means by the unit's own arm and treatment, taken within strata; neighbors are ignored."""

    title = "difference in means"

    def view(self, mean: Mean) -> View:
        if mean.cell is not None:
            return _PlainCell(self.estimand, mean)
        if mean.arm is None and self.estimand.effect.kind == "global":
            mean = replace(mean, own=int(mean.saturation == 1))
        elif mean.arm is None:
            raise IdentificationError(
                f"No arm of the design shows [{mean.label}], so there is no mean to take. "
                "Add that saturation."
            )
        return OwnView(self.estimand, mean)

    @property
    def design_based(self) -> bool:
        if self.estimand.mapping is not None:
            return False
        if all(mean.arm is not None for mean in self.means) and (
            self.estimand.effect.scope == "own_cluster" or not self.experiment.design.clustered
        ):
            return True
        return self.experiment.population.network_known and not self.experiment.crossing

    @property
    def assumes(self) -> str:
        if self.estimand.mapping is not None:
            return "units that are more often exposed have the same outcomes as the others"
        if self.design_based:
            return super().assumes
        return "no spillover" + " between clusters" * self.experiment.design.clustered

    @cached_property
    def _strata(self) -> tuple[Floats, int]:
        design = self.experiment.design
        stratum = design.lot_stratum[design.lot[self.estimand.key]]
        return stratum, int(stratum.max()) + 1

    @property
    def default_variance(self) -> str:
        plain = self._strata[1] == 1 or self.estimand.mapping or self.experiment.crossing
        return "cluster_hac" if plain else "neyman"

    def weigh(self, draws: Draws) -> Weighting:
        weighting = super().weigh(draws)
        stratum, count = self._strata
        if count == 1 or self.estimand.mapping is not None:
            return weighting
        found, due = sum_by(stratum, count, weighting.parts), sum_by(stratum, count, self.targets)
        # A draw that leaves a stratum without one of the arms is taken whole instead.
        whole = ((found == 0) & (due > 0)).any(axis=(1, 2), keepdims=True)
        scale = np.where(whole, 1, divide(due, found))
        return replace(weighting, parts=weighting.parts * scale.take(stratum, axis=2))


class _PlainCell(CellView):
    """A cell whose units count equally, whatever their chance of reaching it."""

    is_event = False

    def ratio(self, draws: Draws) -> Floats:
        return self.happened(draws) / self.chance.mean()
