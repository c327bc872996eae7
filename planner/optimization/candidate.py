"""A design that could be recommended, and where it came from."""

from dataclasses import dataclass, field

from planner.arrays import Floats, Ints
from planner.designs.arms import Arms
from planner.designs.experiment import Experiment, Survey
from planner.designs.law import Law
from planner.memo import Memo
from planner.optimization.solver import Proof
from planner.population.population import Population
from planner.records.plan import PartitionKind


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    kind: PartitionKind
    cluster: Ints | None  # By treatment unit; None: individual randomization.


@dataclass(frozen=True, eq=False)
class ArmPlan:
    """Arms, before they are attached to particular clusters."""

    saturations: tuple[float, ...]
    shares: Floats
    enrolled: int | None = None  # Clusters; None: all.
    survey: Ints | None = None  # Arms x (untreated, treated): the most to measure in a cluster.
    proof: Proof | None = None
    bernoulli: bool = False
    stratified: bool = False
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, candidate: "Candidate") -> "ArmPlan":
        """Give a candidate's arms, without its strata or its kind of first stage."""
        arms = candidate.arms
        taking_part = arms.sizes > 0
        return cls(
            saturations=arms.saturations,
            shares=arms.chances[taking_part].mean(axis=0),
            enrolled=int(taking_part.sum()),
            survey=(candidate.survey.sizes if candidate.plan is None else candidate.plan.survey),
            proof=candidate.proof,
        )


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
    memo: Memo = field(default_factory=Memo, init=False, repr=False)  # Kept from round to round.

    @property
    def name(self) -> str:
        return ", ".join([self.partition.name, *self.labels])

    @property
    def arms(self) -> Arms:
        return self.design.require_arms("Planning")

    @property
    def randomized(self) -> int:
        """The number of clusters that take part or, if there are none, of eligible units."""
        return int(self.design.dependence.active.sum())

    def on(self, population: Population) -> Experiment:
        return Experiment(population, self.design, self.survey)
