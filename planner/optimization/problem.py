"""What the planner is asked: the questions, the limits, and what is fixed of the design."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.experiment import Survey
from planner.designs.two_stage import Design, Rounding
from planner.estimation.effects import Effect
from planner.forecast.methods import QUICK_DRAWS, draws_for
from planner.forecast.model import PlanningModel
from planner.population.population import Population
from planner.records.plan import PartitionKind

Stage = Literal["complete", "bernoulli"]


@dataclass(frozen=True)
class Limits:
    min_clusters: int = 20
    max_cluster_share: float = 0.05
    min_coverage: float = 0.93
    max_arms: int = 3
    max_treated_share: float | None = None
    max_measured: int | None = None
    budget: float | None = None
    target_mde: float | None = None
    stated: frozenset[str] = frozenset()  # The others bind only what the planner makes.


@dataclass(frozen=True)
class Costs:
    cluster: float = 0.0
    treated: float = 0.0
    measured: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.cluster or self.treated or self.measured)


@dataclass(frozen=True, eq=False)
class Stated:
    """The parts of the design that the study fixes. Arrays are by treatment unit."""

    clusters: Ints | None = None
    individual: bool = False
    keep_together: Ints | None = None
    strata: Ints | None = None  # All zero for none.
    saturations: tuple[float, ...] | None = None
    arm_shares: tuple[float, ...] | None = None
    arm_clusters: tuple[int, ...] | None = None
    first_stage: Stage | None = None
    second_stage: Stage | None = None
    rounding: Rounding = "random"
    treated_counts: Floats | None = None  # Units x arms: the count of the unit's cluster.
    balance: Floats | None = None  # Units x features to balance on, with the baseline first.
    balance_size: bool = True
    must_balance: bool = False
    stratum_size: int | None = None
    constrained: float | None = None  # The share of allocations to accept.
    measure: Literal["core", "random"] | None = None
    measured: Bools | None = None  # By outcome unit.
    survey_sizes: Ints | None = None

    @property
    def arms_fixed(self) -> bool:
        sized = self.arm_shares is not None or self.arm_clusters is not None
        return self.saturations is not None and (sized or len(self.saturations) == 1)


@dataclass(frozen=True, eq=False)
class Problem:
    population: Population
    effects: tuple[Effect, ...]
    model: PlanningModel
    limits: Limits = Limits()
    costs: Costs = Costs()
    stated: Stated = field(default_factory=Stated)
    design_based: bool = True
    mean_stated: bool = False
    tests_spillover: bool = False  # Who is measured may then not depend on the assignment.


@dataclass(frozen=True)
class Effort:
    """Bounds on work, as counts, so that results do not depend on the machine's speed."""

    rungs: int  # Cluster counts tried.
    restarts: int
    cycles: int
    sweeps: int  # At most; a large network gets fewer.
    finalists: int
    draws: int  # Of the final forecast, at most.
    nodes: int  # Of branch and bound.

    def sweeps_on(self, ties: int) -> int:
        return int(np.clip(self.sweeps * 60_000 // max(ties, 1), 3, self.sweeps))

    def draws_on(self, units: int, share: float = 1.0) -> int:
        return draws_for(units, self.draws, share)


EFFORTS = {
    "quick": Effort(
        rungs=2, restarts=0, cycles=1, sweeps=50, finalists=3, draws=QUICK_DRAWS, nodes=0
    ),
    "normal": Effort(rungs=4, restarts=1, cycles=3, sweeps=150, finalists=8, draws=1200, nodes=50),
    "thorough": Effort(
        rungs=6, restarts=3, cycles=5, sweeps=500, finalists=16, draws=4000, nodes=2000
    ),
}


@dataclass(frozen=True)
class Proof:
    """What an integer program established."""

    status: Literal["optimal", "node_limit"]
    objective: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower_bound / self.objective) if self.objective else 0.0


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    cluster: Ints | None  # None: individual randomization.
    kind: PartitionKind

    @property
    def plain(self) -> bool:
        return self.kind == "metis"

    @property
    def own(self) -> bool:
        return self.kind == "own"


@dataclass(frozen=True, eq=False)
class Candidate:
    partition: Partition
    design: Design
    survey: Survey = field(default_factory=Survey)
    note: str = ""  # What sets it apart from others on its partition.
    proof: Proof | None = None
    shown: bool = False  # Reported beside the plan, whether or not it wins.
    measures_cores: bool = False

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.partition.name, self.note]))
