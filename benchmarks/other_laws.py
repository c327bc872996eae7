"""Designs beyond one fixed partition, against the default plan, on outcomes that look real.

    python -m benchmarks.other_laws [NETWORK ...]

Each takes the default plan's estimator. The planner is told the network and the guesses in MODEL.
"""

import sys
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

import planner
from benchmarks.common import geometric_mean, table
from benchmarks.populations import procedure_for
from benchmarks.real_worlds import blind_study, worlds_on
from planner.api.plan import trial_of
from planner.designs.assignments import Assignments
from planner.designs.dependence import Dependence
from planner.designs.experiment import Experiment
from planner.designs.law import Law
from planner.designs.lottery import Stage, simulated
from planner.effects.estimand import Estimand
from planner.effects.registry import make_effect
from planner.estimation.estimators.registry import ESTIMATORS
from planner.population.population import Population

NETWORKS = ("twitch", "lastfm", "email", "cai", "crtspat")
BATCHES, BATCH = 60, 50
PARTITIONS = 4
MOST_FOR_PAIRS = 2000  # Units.


class Trial(Law):
    """A law that is only tried out, so it is neither listed nor saved."""

    kind = "trial"

    def enumerate(self, limit=0):
        return None

    def state(self):
        raise NotImplementedError

    @classmethod
    def restore(cls, saved):
        raise NotImplementedError

    @cached_property
    def dependence(self):
        return Dependence.of_slots(self.marginals(), self.eligible, "joint")


@dataclass(frozen=True, eq=False)
class OneOf(Trial):
    """A random choice among plans, each with its own partition."""

    eligible: np.ndarray
    designs: list

    def draw(self, lottery):
        choice = (lottery(Stage("partition", "draw"), 1)[:, 0] * len(self.designs)).astype(int)
        drawn = np.array([design.draw(lottery).treated for design in self.designs])
        return Assignments.binary(drawn[choice, np.arange(len(choice))])

    def marginals(self):
        return np.mean([design.marginals() for design in self.designs], axis=0)


@dataclass(frozen=True, eq=False)
class Correlated(Trial):
    """A cluster is treated if its own shock, plus those of the clusters tied to it, is positive."""

    eligible: np.ndarray
    cluster: np.ndarray
    mixing: np.ndarray

    @classmethod
    def along_ties(cls, design, ties, strength):
        cluster = design.dependence.lot
        members = sparse.csr_array((np.ones(len(cluster)), (np.arange(len(cluster)), cluster)))
        cut = (members.T @ ties @ members).toarray()
        np.fill_diagonal(cut, 0)
        lengths = np.linalg.norm(cut, axis=1, keepdims=True)
        mixing = np.eye(len(cut)) + strength * cut / np.maximum(lengths, 1)
        return cls(design.eligible, cluster, mixing)

    def draw(self, lottery):
        shocks = lottery(Stage("shock", "cluster"), len(self.mixing)) - 0.5
        return Assignments.binary((shocks @ self.mixing.T > 0)[:, self.cluster])

    def marginals(self):
        return np.full((self.slots, 2), 0.5)


def batches(law, worlds):
    rng = np.random.default_rng(0)
    for _ in range(BATCHES):
        draws = law.draw(simulated(rng, BATCH))
        yield draws, np.array([worlds.outcomes(each.astype(float)).T for each in draws.treated])


def squared_errors(law, network, method, worlds):
    """Give the mean squared error in each world that has an effect."""
    experiment = Experiment(Population(network, law.eligible), law)
    estimand = Estimand(make_effect(name="effect", kind="global"), experiment)
    estimator, truth = ESTIMATORS[method.estimator](estimand, method), worlds.truth.to_numpy()
    estimates = [estimator.weigh(draws).estimates(y) for draws, y in batches(law, worlds)]
    return np.nanmean((np.vstack(estimates) - truth) ** 2, axis=0)[truth != 0]


def median_width(law, network, method, worlds):
    procedure = procedure_for(law, network, method, kind="global")
    draws, outcomes = next(batches(law, worlds))
    found = procedure.infer(procedure.estimator.weigh(draws), outcomes).interval()
    return np.nanmedian(found.high - found.low)


def contest(name):
    """One partition may be lucky on fixed outcomes, so the default is the mean over the seeds."""
    worlds = worlds_on(name)
    study = blind_study(worlds)
    trials = [
        trial_of(planner.optimize(study, effort="quick", seed=seed, workers=1))
        for seed in range(PARTITIONS)
    ]
    designs = [trial.experiment.design for trial in trials]
    method, network = trials[0].analyses[0][1], trials[0].experiment.population.network
    defaults = [squared_errors(design, network, method, worlds) for design in designs]
    laws = {
        "one of several": (OneOf(designs[0].eligible, designs), np.mean(defaults, axis=0)),
        "weakly correlated": (Correlated.along_ties(designs[0], network.ties, 0.25), defaults[0]),
        "strongly": (Correlated.along_ties(designs[0], network.ties, 0.75), defaults[0]),
    }
    row = {"network": name}
    for label, (law, default) in laws.items():
        row[label] = geometric_mean(squared_errors(law, network, method, worlds) / default)
    if network.size <= MOST_FOR_PAIRS:
        # Under such a law any two units depend on each other, and only this variance holds.
        pairwise = replace(method, variance="pairwise")
        width = median_width(laws["one of several"][0], network, pairwise, worlds)
        row["width, one of several"] = width / median_width(designs[0], network, method, worlds)
    return row


def main(*names):
    table(contest(name) for name in names or NETWORKS)


if __name__ == "__main__":
    main(*sys.argv[1:])
