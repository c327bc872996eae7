"""Choose focal units by each rule, and predict each one's power."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Bools
from planner.designs.experiment import Experiment
from planner.execution import fan_out
from planner.forecast.detection import Power, TestChoice, focal_power
from planner.forecast.prediction import Seed
from planner.optimization import focal_rules
from planner.optimization.problem import Candidate, Effort, Problem, Proof


@dataclass(frozen=True, eq=False)
class FocalSet:
    rule: str
    focal: Bools
    power: Power | None  # None: the design leaves nothing to redraw.
    proof: Proof | None = None


def _power(problem: Problem, task: tuple[Candidate, Bools, TestChoice, Seed, int]) -> Power | None:
    candidate, *rest = task
    experiment = Experiment(problem.population, candidate.design, candidate.survey)
    return focal_power(experiment, problem.model, *rest)  # type: ignore[arg-type]


def choose_focal(
    problem: Problem, candidate: Candidate, choice: TestChoice, effort: Effort, seed: int
) -> list[FocalSet]:
    """Give one set for each rule. No outcome enters, so any of them makes an exact test."""
    experiment = Experiment(problem.population, candidate.design, candidate.survey)
    network, design = problem.population.network, candidate.design
    rng = np.random.default_rng((seed, 5))
    independent = focal_rules.independent(experiment, rng)
    disjoint, proof = focal_rules.disjoint(experiment, rng, 10 * effort.nodes)
    # In a bipartite study no outcome unit is treated, so all can be focal at no cost.
    proposals = [experiment.frame]
    if not network.bipartite:
        sweeps = effort.sweeps_on(int(network.degree.sum()))
        lots = [design.cluster] * design.clustered + [np.arange(network.size)] * (
            not design.all_or_nothing
        )
        proposals = [disjoint] + [
            focal_rules.most_informative(experiment, lot, thrift, sweeps, rng)
            for lot in lots
            for thrift in (0.0, 0.3)
        ]
    assignments = max(4, effort.draws_on(5 * network.size) // 20)

    def predict(sets: list[Bools], stage: int, count: int) -> list[Power | None]:
        tasks = [(candidate, focal, choice, (seed, stage), count) for focal in sets]
        return fan_out("Predicting the spillover test's power", _power, problem, tasks)

    signals = [
        -1.0 if p is None else p.signal for p in predict(proposals, 6, max(3, assignments // 3))
    ]
    best = proposals[int(np.argmax(signals))]
    powers = predict([best, disjoint, independent], 7, assignments)
    return [
        FocalSet("power", best, powers[0]),
        FocalSet("disjoint", disjoint, powers[1], proof),
        FocalSet("independent", independent, powers[2]),
    ]
