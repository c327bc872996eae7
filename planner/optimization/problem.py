"""What the planner is asked: the questions, the limits, and what is fixed of the design."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.costs import Costs
from planner.designs.mixes import Mix
from planner.effects.effect import Effect
from planner.estimation.estimators.base import Circumstances
from planner.forecast.model import PlanningModel
from planner.optimization.method_rules import Demands
from planner.population.network import Network
from planner.population.population import Population
from planner.records.level import USUAL, Level

Stage = Literal["complete", "bernoulli"]
EVERYONE = 10**9  # A survey size that no cluster reaches.


@dataclass(frozen=True)
class Limits:
    """The study's [limits]. docs/study-file.md explains each default."""

    min_clusters: int = 20
    max_cluster_share: float = 0.05
    min_cluster_size: int | None = None
    min_coverage: float = 0.93
    power: float = 0.8
    max_arms: int = 3
    max_treated_share: float | None = None
    max_measured: int | None = None
    budget: float | None = None
    target_mde: float | None = None
    stated: frozenset[str] = frozenset()  # The others bind only what the planner makes.


@dataclass(frozen=True, eq=False)
class Buffer:
    """Units this near to another cluster are treated with their own, and not measured."""

    meters: float
    near: Network


@dataclass(frozen=True, eq=False)
class StatedRegions:
    """What the study fixes of a third level. None is left to the planner."""

    of_unit: Ints | None
    count: int | None
    shares: tuple[float, ...] | None
    counts: tuple[int, ...] | None  # Of regions, by share.


@dataclass(frozen=True, eq=False)
class StatedDesign:
    """The parts of the design that the study fixes. Arrays are by treatment unit."""

    clusters: Ints | None = None
    cluster_column: str | None = None
    regions: StatedRegions | None = None
    individual: bool = False
    keep_together: Ints | None = None
    strata: Ints | None = None  # All zero for none.
    saturations: tuple[float, ...] | None = None
    mixes: tuple[Mix, ...] | None = None  # With several treatments; `saturations` are their sums.
    arm_shares: tuple[float, ...] | None = None
    arm_clusters: tuple[int, ...] | None = None
    first_stage: Stage | None = None
    second_stage: Stage | None = None
    rounding: Literal["random", "nearest", "down"] = "random"
    treated_counts: Floats | None = None  # Units x arms: the count of the unit's cluster.
    balance: Floats | None = None  # Units x features to balance on, with the baseline first.
    balance_size: bool = True
    must_balance: bool = False
    stratum_size: int | None = None
    constrained: float | None = None  # The share of allocations to accept.
    measure: Literal["weighted", "core", "random"] | None = None
    measured: Bools | None = None  # By outcome unit.
    survey_sizes: Ints | None = None
    buffer: Buffer | None = None
    waves: tuple[float, ...] | None = None
    scale_to_budget: bool = False
    hashed: bool = False

    def by_hash(self) -> "StatedDesign":
        """Close every choice that would tie one cluster's or unit's draw to another's."""
        return replace(
            self, hashed=True, first_stage="bernoulli", second_stage="bernoulli", balance=None
        )

    def frame(self, cluster: Ints) -> Bools | None:
        """Give the units that can be measured on these clusters; None if all can."""
        if self.buffer is None:
            return self.measured
        near = self.buffer.near
        inside: Bools = near.within(cluster, np.ones(len(cluster)), share=False) == near.degree
        return inside if self.measured is None else inside & self.measured

    @property
    def partition_fixed(self) -> bool:
        return self.clusters is not None or self.individual

    @property
    def arm_sizes(self) -> tuple[float, ...] | None:
        """As counts of clusters or as shares, whichever is stated."""
        return self.arm_clusters or self.arm_shares

    @property
    def arms_fixed(self) -> bool:
        if self.saturations is None:
            return False
        return self.arm_sizes is not None or len(self.saturations) == 1


@dataclass(frozen=True)
class StatedRollout:
    """What [periods] fixes. Its fields are named as the keys, and None is left to the planner."""

    rollout: str
    count: int
    carry_over: int | None = None
    sample: str = "cohort"
    starts: tuple[int, ...] | None = None
    never_treated: bool = False
    steps: tuple[float, ...] | None = None
    degree: int | None = None
    before_start: int = 1
    spell: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    population: Population
    effects: tuple[Effect, ...]
    model: PlanningModel
    limits: Limits = Limits()
    level: Level = USUAL  # That of every effect's method.
    costs: Costs = field(default_factory=Costs)
    stated: StatedDesign = field(default_factory=StatedDesign)
    typed: tuple[tuple[str, StatedDesign], ...] = ()  # Named designs that may be the plan.
    design_based: bool | None = None  # None: a stronger validity is taken if it costs little.
    tests_spillover: bool = False  # Who is measured may then not depend on the assignment.
    rollout: StatedRollout | None = None  # If treatment changes between periods.
    listing: "Problem | None" = None  # Then that of one period, for partitions and strata.

    def require_rollout(self) -> StatedRollout:
        if self.rollout is None:
            raise ValueError("This problem's treatment does not change between periods.")
        return self.rollout

    @property
    def treatments(self) -> tuple[str, ...]:
        """Their names, if there are several."""
        return tuple(each.name for each in self.model.scenarios[0].by_treatment)

    @property
    def demands(self) -> Demands:
        return Demands.of(self.limits.min_coverage, self.design_based)

    @property
    def circumstances(self) -> Circumstances:
        model = self.model
        return Circumstances(
            shapes=model.listed_shapes or model.shapes,
            interaction=any(scenario.interaction for scenario in model.scenarios),
            mean_stated=model.mean_stated,
            ratio=model.denominator is not None,
            saturations_stated=self.stated.saturations is not None,
            design_based=self.design_based is not False,
            correlations=None if self.rollout is None else model.correlations,
        )
