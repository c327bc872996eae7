"""An effect under a design: a contrast of mean outcomes, each under a policy and a condition."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from planner.arrays import Bools, Floats, Ints, divide, pattern_of
from planner.designs.experiment import Experiment
from planner.designs.policies import design_under as two_stage_law
from planner.designs.policies import policy_at as law_of
from planner.designs.two_stage import Design, Draws
from planner.errors import IdentificationError
from planner.estimation.effects import Effect, Policy
from planner.exposures.mapping import Level, Mapping, describe
from planner.exposures.nearest import NearestNeighbors
from planner.exposures.probabilities import CellProbabilities
from planner.exposures.registry import find_mapping
from planner.population.network import Sets


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean outcome under a policy, given the conditions that are not None."""

    coefficient: float
    label: str
    policy: Design
    saturation: float | None = None
    arm: int | None = None  # The design's arm that the policy applies, if it is one.
    own_cluster: bool = False  # Only the unit's cluster follows the policy.
    own: int | None = None
    cell: int | None = None
    share: Floats | None = None  # The cell's part in each unit's average over several cells.


class Estimand:
    def __init__(self, effect: Effect, experiment: Experiment) -> None:
        self.effect = effect
        self.experiment = experiment
        self.key: Ints = experiment.population.key if effect.key is None else effect.key
        self.mapping: Mapping | None = None
        if effect.mapping is not None:
            kind = find_mapping(effect.mapping.name)
            self.mapping = kind(experiment.population, experiment.design, effect.mapping)
        self.memo: dict[Any, Any] = {}  # What several estimators of this estimand share.
        self.means = _ExposureMeans(self).build() if self.mapping else self._policy_means()

    @cached_property
    def probabilities(self) -> CellProbabilities:
        """Each unit's chance of each cell of the mapping, under the design."""
        assert self.mapping is not None
        return CellProbabilities.under(self.experiment.design, self.mapping)

    @cached_property
    def coefficients(self) -> Floats:
        return np.array([mean.coefficient for mean in self.means])

    @cached_property
    def saturations(self) -> list[float]:
        """The saturations that the effect is about, besides the one that it is set against."""
        effect, stated = self.effect, self.experiment.design.saturations
        if effect.saturation is not None:
            return [effect.saturation]
        own = {"direct": {0, 1}, "total": {1}, "indirect": {effect.own or 0}}.get(
            effect.kind, set()
        )
        if effect.kind in ("slope", "mean"):
            own = {effect.own or 0} if effect.kind == "slope" or effect.own is not None else set()
        usable = [s for s in stated if 1 - s not in own]
        if effect.kind == "slope":
            return usable
        compared = effect.kind not in ("direct", "mean") and effect.versus_policy is None
        return [s for s in usable if s > (effect.versus if compared else 0)]

    @property
    def scale(self) -> float:
        """What the effect's error is divided by in the objective."""
        if not self.effect.per_saturation:
            return 1.0
        return float(np.mean(self.saturations)) - self.effect.versus

    @property
    def meaning(self) -> str:
        """Say in words what is compared."""
        effect = self.effect
        if effect.kind == "global":
            return "everyone treated against no one"
        if effect.contrast is not None:
            which = (
                f"neighbor {effect.neighbor}" if effect.contrast == "neighbor" else effect.contrast
            )
            return f"the {which} effect among nearest neighbors"
        if effect.level is not None:
            text = " against ".join(
                describe(level) for level in (effect.level, effect.versus_level) if level
            )
            if effect.policy is not None or effect.versus_policy is not None:
                text += (
                    ", under one policy less under another"
                    if effect.versus_policy
                    else ", under the policy"
                )
            return text + ", given the clusters' arms" * effect.given_arms
        levels = ", ".join(
            f"{saturation:.3g}" for saturation in sorted({m.saturation or 0 for m in self.means})
        )
        if effect.kind == "slope":
            who = "treated" if effect.own else "untreated"
            return f"the change among the {who} per unit of saturation, across saturations {levels}"
        sides = [
            [mean.label for mean in self.means if mean.coefficient * sign > 0] for sign in (1, -1)
        ]
        text = " against ".join(
            s[0] if len(s) == 1 else f"the average of {' and '.join(s)}" for s in sides if s
        )
        return text + ", in the unit's own cluster" * (effect.scope == "own_cluster")

    @cached_property
    def members(self) -> Bools:
        """The units that the effect is about."""
        effect, population = self.effect, self.experiment.population
        members = self.experiment.enrolled.copy()
        if effect.subgroup is not None:
            members &= effect.subgroup
        treats_own = any(mean.own == 1 for mean in self.means) or (
            self.mapping is not None
            and any(self.mapping.levels[mean.cell or 0].get("own") for mean in self.means)
        )
        if treats_own and effect.key is None and not population.network.bipartite:
            members &= population.eligible
        return members

    @cached_property
    def home(self) -> Ints:
        """The cluster with which each unit is averaged; without clusters, its group. -1: none."""
        design, group = self.experiment.design, self.experiment.population.group
        if len(design.saturations) == 1 and group is not None:
            return group
        if design.clusters == 1:
            raise IdentificationError('average = "clusters" needs clusters, or units.group.')
        return np.where(self.key >= 0, design.cluster[self.key], -1)

    def target(self, members: Bools) -> Floats:
        """Give each member's weight in the average."""
        weights = members * (1.0 if self.effect.importance is None else self.effect.importance)
        if not weights.any():
            raise IdentificationError("No unit is left in the population of this effect.")
        if self.effect.average == "clusters":
            weights = divide(weights, np.bincount(self.home + 1, weights)[self.home + 1])
        return weights / weights.sum()

    @cached_property
    def neighborhoods(self) -> Sets:
        """Each unit's neighborhood, with its key unit even if the network leaves that out."""
        sets = self.experiment.population.network.neighborhoods
        if self.effect.key is None:
            return sets
        keys = Sets.singletons(self.key, sets.members.shape[1])
        members = sets.members[sets.row] + keys.members[keys.row]
        return Sets(pattern_of(members), np.arange(len(self.key)))

    def key_treated(self, draws: Draws) -> Bools:
        return draws.treated.take(self.key, axis=1) & (self.key >= 0)

    def cells(self, draws: Draws) -> Ints:
        mapping = self.mapping
        assert mapping is not None
        return draws.once(mapping, lambda: mapping.cells(draws.treated))

    def mean(
        self, coefficient: float, saturation: float, own: int | None, policy: Policy | None
    ) -> Mean:
        """Return the mean at a saturation and an own treatment, in the effect's scope."""
        design = self.experiment.design
        restratified = policy is not None and policy.strata is not None
        law = self.memo.setdefault((saturation, policy), law_of(design, saturation, policy))
        who = {None: "everyone", 0: "untreated", 1: "treated"}[own]
        return Mean(
            coefficient,
            f"{who} at saturation {saturation:.3g}" + " under the policy" * restratified,
            law,
            saturation,
            None if restratified else design.arm_of(saturation),
            self.effect.scope == "own_cluster",
            own,
        )

    def _policy_means(self) -> list[Mean]:
        effect = self.effect
        if effect.kind == "global":
            return [self.mean(1, 1.0, None, None), self.mean(-1, 0.0, None, None)]
        saturations = self.saturations
        if effect.kind == "slope":
            levels = np.array(saturations + [effect.versus] * (not effect.pooled))
            if len(set(levels)) < 2:
                raise IdentificationError(
                    "A slope needs two saturations at which it can be seen. Add an arm."
                )
            centered = levels - levels.mean()
            slopes = centered / (centered @ centered)
            return [
                self.mean(float(slope), float(level), effect.own or 0, effect.policy)
                for slope, level in zip(slopes, levels, strict=True)
                if abs(slope) > 1e-12
            ]
        if not saturations:
            raise IdentificationError(
                f"No arm has a saturation at which a {effect.kind} effect can be seen. "
                "Add one between 0 and 1."
            )
        own, other = {
            "direct": (1, 0),
            "indirect": (effect.own or 0,) * 2,
            "total": (1, 0),
            "overall": (None, None),
            "mean": (effect.own, None),
        }[effect.kind]
        part = 1 / len(saturations)
        means = [self.mean(part, s, own, effect.policy) for s in saturations]
        if effect.kind == "direct":
            return means + [self.mean(-part, s, other, effect.policy) for s in saturations]
        if effect.kind == "mean":
            return means
        return [*means, self.mean(-1, effect.versus, other, effect.versus_policy)]


@dataclass
class _ExposureMeans:
    """One mean for each cell that an exposure effect compares (Lu, Shi and Ding, section 3)."""

    estimand: Estimand
    means: list[Mean] = field(default_factory=list)

    def build(self) -> list[Mean]:
        effect, mapping = self.estimand.effect, self.estimand.mapping
        design = self.estimand.experiment.design
        assert mapping is not None
        if isinstance(mapping, NearestNeighbors) and effect.contrast is not None:
            merged = mapping.coefficients(effect.contrast, effect.neighbor, effect.assume)
            return [
                Mean(float(merged[cell]), describe(mapping.levels[cell]), design, cell=int(cell))
                for cell in np.flatnonzero(np.abs(merged) > 1e-12)[::-1]
            ]
        self._add_contrast(mapping, effect.policy, 1)
        if effect.versus_policy is not None:
            self._add_contrast(mapping, effect.versus_policy, -1)
        return self.means

    def _add_contrast(self, mapping: Mapping, policy: Policy | None, sign: int) -> None:
        effect = self.estimand.effect
        law = two_stage_law(self.estimand.experiment.design, policy)
        under = self.estimand.probabilities
        if policy is not None:
            under = CellProbabilities.under(law, mapping)
        for level, side in ((effect.level, sign), (effect.versus_level, -sign)):
            if level is not None:
                self._add_level(mapping, level, side, law, under)

    def _add_level(
        self, mapping: Mapping, level: Level, sign: int, law: Design, under: CellProbabilities
    ) -> None:
        cells = mapping.matching(level)
        if len(cells) == 1:
            self.means.append(Mean(sign, describe(level), law, cell=cells[0]))
            return
        # Components that the level leaves out are averaged over, as the policy would set them.
        chances = under.chances[:, cells]
        shares = divide(chances, chances.sum(axis=1, keepdims=True))
        never = ~shares.any(axis=1)
        for cell, share in zip(cells, shares.T, strict=True):
            if share.any() or never.all():
                label = describe(mapping.levels[cell])
                self.means.append(
                    Mean(sign, label, law, cell=cell, share=np.where(never, np.nan, share))
                )
