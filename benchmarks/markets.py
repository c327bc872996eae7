"""The default plan around a hub and in a marketplace, against today's practice with CUPED.

    python -m benchmarks.markets [EFFORT [RUNS]]

Outcomes are simulated: log-normal, larger for units with more ties, and fixed but for the
treatment, which multiplies them. The planner is told the network, last period's outcomes, their
mean and sd, and the effect's size.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pymetis
from scipy import sparse, stats

import planner
from benchmarks import common
from benchmarks.common import DATA, GLOBAL, table, target

LIFTS = (0.04, 0.2)
OWN_SHARE = 0.4  # Of the effect on the hub's network. The rest follows the treated share of ties.
COMPETITION = 0.1  # Of the gap between treated and untreated users, that a rollout would not gain.
RIVAL_RUNS = 1000
COVERS = 0.92


@dataclass
class World:
    ties: sparse.csr_array  # Users x users, or users x films.
    before: np.ndarray
    untreated: np.ndarray
    lift: float

    @classmethod
    def on(cls, ties, community, lift):
        rng = np.random.default_rng(1)
        shared = rng.normal(size=community.max() + 1)[community]
        lasting = 0.4 * stats.zscore(np.log1p(ties.sum(axis=1))) + 0.25 * shared
        lasting += 0.7 * rng.normal(size=len(lasting))
        return cls(ties, *np.exp(lasting + 0.4 * rng.normal(size=(2, len(lasting)))), lift)

    @property
    def bipartite(self):
        return self.ties.shape[0] != self.ties.shape[1]

    @property
    def truth(self):
        return (self.outcomes(np.ones(self.ties.shape[1])) - self.untreated).mean()

    def share(self, treated):
        return self.ties @ treated / np.maximum(self.ties.sum(axis=1), 1)

    def outcomes(self, treated):
        if not self.bipartite:
            dose = OWN_SHARE * treated + (1 - OWN_SHARE) * self.share(treated)
        elif len(treated) == self.ties.shape[1]:
            dose = self.share(treated)
        else:  # The users themselves were randomized.
            dose = (treated - COMPETITION * treated.mean()) / (1 - COMPETITION)
        return self.untreated * (1 + self.lift * dose)


def hub(lift, size=12_000):
    """Simulate communities of 150, and one unit that is tied to a quarter of all."""
    rng = np.random.default_rng(0)
    community = np.arange(size) // 150
    ends = rng.choice(size, 4 * size, p=(weight := rng.lognormal(0, 0.8, size)) / weight.sum())
    inside = community[ends] * 150 + rng.integers(150, size=len(ends))
    others = np.where(rng.random(len(ends)) < 0.85, inside, rng.integers(size, size=len(ends)))
    followers = rng.choice(size, size // 4, replace=False)
    pairs = np.hstack([[ends, others], [0 * followers, followers]])
    pairs = pairs[:, pairs[0] != pairs[1]]
    half = sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(size, size))
    return World.on(((half + half.T) > 0).astype(float), community, lift)


def movielens(lift):
    edges = pd.read_csv(DATA / "movielens_bipartite/edges.csv.gz")
    ends = [pd.factorize(edges[name])[0] for name in ("userId", "movieId")]
    ties = sparse.csr_array((np.ones(len(edges)), ends))
    return World.on(ties, np.arange(ties.shape[0]), lift)


def cuped(world, treated, dose, cluster):
    """Regress on the dose and last period, with a standard error clustered as the draw was."""
    design = np.column_stack([dose, np.ones(len(dose)), world.before])
    solver = np.linalg.pinv(design)
    outcome = world.outcomes(treated)
    sums = np.bincount(cluster, solver[0] * (outcome - design @ (solver @ outcome)))
    count = len(sums)
    reach = stats.t.ppf(0.975, count - 2) * np.sqrt((sums**2).sum() * count / (count - 2))
    return solver[0] @ outcome - world.truth, reach


def metis_labels(graph, parts):
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    found = pymetis.part_graph(parts, adjacency, options=pymetis.Options(seed=0))
    return np.array(found.vertex_part)


def rivals(world):
    """Give each usual design's RMSE and coverage."""
    users, slots = world.ties.shape
    designs = {"users": np.arange(users)}
    graph = world.ties
    if world.bipartite:
        designs["films"] = np.arange(slots)
        graph = sparse.block_array([[None, graph.T], [graph, None]], format="csr")
    for parts in (22, 46, 100, 250):
        designs[f"METIS {parts}"] = metis_labels(graph, parts)[:slots]
    for name, labels in designs.items():
        rng, found = np.random.default_rng(0), []
        for _ in range(RIVAL_RUNS):
            treated = rng.permutation(np.arange(labels.max() + 1) % 2.0)[labels]
            if len(labels) == users:
                found.append(cuped(world, treated, treated, labels))
            else:
                found.append(cuped(world, treated, world.share(treated), np.arange(users)))
        error, reach = np.transpose(found)
        yield name, np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= reach)


def study_of(world):
    users, slots = world.ties.shape
    units = pd.DataFrame({"id": [f"user {each:05}" for each in range(users)], "last": world.before})
    effect = world.lift * world.before.mean()
    model = {"mean": world.before.mean(), "sd": world.before.std()}
    tables = {"units": {"data": units, "id": "id", "baseline": "last"}, "network": world.ties}
    if world.bipartite:
        tables["treatment_units"] = pd.DataFrame({"id": [f"{each:05}" for each in range(slots)]})
        model |= {"spillover": effect}
    else:
        model |= {"direct": OWN_SHARE * effect, "spillover": (1 - OWN_SHARE) * effect}
    return units["id"], planner.Study(effects=GLOBAL, model=model, **tables)


def contest(effort, runs, setting):
    make, lift = setting
    world = make(lift)
    ids, study = study_of(world)
    plan, found = planner.optimize(study, effort=effort, workers=1), []
    for run in range(runs):
        schedule = planner.randomize(plan, seed=str(run))
        outcome = world.outcomes(schedule.to_frame().sort_values("id")["treated"].to_numpy(float))
        data = pd.DataFrame({"id": ids, "y": outcome})
        (effect,) = planner.analyze(plan, schedule, data, "y", sensitivity=False).effects
        found.append(
            (effect.estimate - world.truth, effect.ci_low <= world.truth <= effect.ci_high)
        )
    error, covered = np.transpose(found)
    usual = list(rivals(world))
    covering = [each for each in usual if each[2] >= COVERS] or [max(usual, key=lambda r: r[2])]
    rival, rival_rmse, rival_coverage = min(covering, key=lambda each: each[1])
    percent = 100 / world.untreated.mean()
    return {
        "network": make.__name__,
        "lift": lift,
        "plan": f"{plan.design.description} ({plan.design.clusters}), {plan.effects[0].estimator}",
        "rmse %": percent * np.sqrt(np.mean(error**2)),
        "coverage": covered.mean(),
        "rival": rival,
        "its rmse %": percent * rival_rmse,
        "its coverage": rival_coverage,
    }


def main(effort="quick", runs=300):
    settings = [(make, lift) for make in (hub, movielens) for lift in LIFTS]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = list(pool.map(partial(contest, effort, int(runs)), settings))
    table(rows)
    for row in rows:
        what = f"{row['network']}, {row['lift']:.0%}: RMSE over the best rival's"
        target(what, row["rmse %"] / row["its rmse %"], most=1.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
    sys.exit(bool(common.missed))
