"""A design that could be recommended, and where it came from."""

from dataclasses import dataclass, field, replace

import numpy as np

from planner.arrays import Floats, Ints
from planner.designs.arms import Arms
from planner.designs.experiment import Experiment, Survey
from planner.designs.law import Law
from planner.designs.mixes import Mix
from planner.memo import Memo
from planner.optimization.problem import EVERYONE
from planner.optimization.solver import Proof
from planner.population.population import Population
from planner.records.plan import PartitionKind

FEWEST_MEASURED = 2  # Of each treatment in a cluster, so that their spread can be estimated.


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    kind: PartitionKind
    cluster: Ints | None  # By treatment unit; None: individual randomization.
    column: str | None = None  # That labels its clusters, if [design] does not name it.
    in_reserve: bool = False  # Its candidates are screened only if the others are in doubt.


@dataclass(frozen=True, eq=False)
class ArmPlan:
    """Arms, before they are attached to particular clusters."""

    saturations: tuple[float, ...]
    shares: Floats
    enrolled: int | None = None  # Clusters; None: all.
    survey: Ints | None = None  # Arms x (untreated, treated): the most to measure in a cluster.
    proof: Proof | None = None
    bernoulli: bool = False  # In the first stage.
    coins: bool = False  # In the second stage, though the study does not ask for them.
    stratified: bool = False
    labels: tuple[str, ...] = ()
    mixes: tuple[Mix, ...] | None = None  # With several treatments.

    def with_survey_scaled(self, factor: float) -> "ArmPlan":
        assert self.survey is not None
        scaled = np.clip(np.round(self.survey * factor), FEWEST_MEASURED, EVERYONE)
        return replace(self, survey=np.where(self.survey < EVERYONE, scaled, EVERYONE).astype(int))


@dataclass(frozen=True, eq=False)
class Candidate:
    partition: Partition
    design: Law
    survey: Survey = field(default_factory=Survey)
    labels: tuple[str, ...] = ()  # What sets it apart from others on its partition.
    proof: Proof | None = None  # Of the integer program that chose its arms.
    plan: ArmPlan | None = None  # From which it was assembled.
    measures_cores: bool = False
    shown: bool = False  # Reported beside the plan, whether or not it wins.
    finalist: bool = False  # Ranked on more draws, however the screening's few placed it.
    typed_as: str | None = None  # The name of the [[compare]] table that it comes from.
    memo: Memo = field(default_factory=Memo, init=False, repr=False)  # Kept from round to round.

    @property
    def name(self) -> str:
        return ", ".join([self.partition.name, *self.labels])

    @property
    def arms(self) -> Arms:
        return self.design.require_arms("Planning")

    @property
    def mixes(self) -> tuple[Mix, ...] | None:
        return self.arms.mixes if self.design.treatments else None

    @property
    def by_individual(self) -> bool:
        """Whether single units are randomized. Over periods, each is a cluster of its slots."""
        return self.partition.kind == "none" or not self.design.clustered

    @property
    def randomized(self) -> int:
        """The number of clusters that take part or, if there are none, of eligible units."""
        return int(self.design.dependence.active.sum())

    def on(self, population: Population) -> Experiment:
        return Experiment(population, self.design, self.survey)
