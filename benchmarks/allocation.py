"""Designs chosen by the planner, against a paper's and two other tools'."""

import json

import numpy as np
import pandas as pd
from scipy import sparse

import planner
from benchmarks.common import NO_UNKNOWNS, SHARED, from_network, table, target
from benchmarks.populations import Spatial, procedure_for
from planner.api.plan import trial_of
from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import CompleteArms
from planner.effects.method import Method
from planner.optimization.proposers.partitions import starts
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.multilevel import improve
from planner.optimization.proposers.partitions.surrogates import CutError, Graph
from planner.population.network import Network

PAPERS_BEST = {0: 0.197, 0.5: 0.285, 1: 0.371}


def measured(people, design, method, rng):
    procedure = procedure_for(design, people.network, method, kind="overall", saturation=0.5)
    errors, covered = [], []
    for _ in range(20):
        draws = design.draw(simulated(rng, 100))
        fit = procedure.infer(
            procedure.estimator.weigh(draws), people.outcomes(draws.treated, rng)[:, None]
        )
        errors.append(fit.estimate - people.overall_effect)
        covered.append(np.abs(errors[-1]) <= fit.half_width)
    return np.sqrt(np.mean(np.square(errors))), np.mean(covered)


def cross_cluster_population(rng):
    rows = []
    for rho, best in PAPERS_BEST.items():
        people = Spatial.generate(2000, rho, rng)
        degree = round(people.network.degree.mean())
        study = planner.Study(
            **from_network(people.network),
            effects=[{"name": "overall", "kind": "overall", "saturation": 0.5}],
            model={
                "sd": 1,
                "network_variance_share": 0.3,
                "direct": 3,
                "spillover": 2 * degree,
                "interaction": degree,
                "shape": "count",
            },
            limits={"min_clusters": 159},
            design={"second_stage": "bernoulli"},
        )
        plan = planner.optimize(study)
        first = CompleteArms(np.zeros(159, int), np.array([[48.0, 111.0]]))
        theirs = TwoStage.declare(
            people.k_medoids(159), np.ones(2000, bool), (0.0, 0.5), first, complete=False
        )
        ours, method = trial_of(plan).experiment.design, trial_of(plan).analyses[0][1]
        rmse, coverage = measured(people, ours, method, rng)
        rows.append(
            {
                "rho": rho,
                "clusters": plan.design.clusters,
                "estimator": method.estimator,
                "paper": best,
                "their design and estimator": measured(people, theirs, Method("hajek"), rng)[0],
                "our design alone": measured(people, ours, Method("hajek"), rng)[0],
                "our estimator alone": measured(people, theirs, method, rng)[0],
                "both": rmse,
                "coverage": coverage,
            }
        )
    table(rows)
    for row in rows:
        target(
            f"RMSE over the paper's at rho = {row['rho']}",
            row["both"] / row["paper"],
            most=0.50 if row["rho"] == 1 else 0.65,
        )
    target("lowest coverage", min(row["coverage"] for row in rows), least=0.93)


def causal_clustering(rng):
    folder = SHARED / "reference/causal_clustering"
    edges, results = (
        pd.read_csv(folder / "edges.csv").to_numpy(),
        json.loads((folder / "expected.json").read_text())["result"],
    )
    network = Network.from_pairs(*edges.T, (60, 60))
    graph = Graph(sparse.csr_array(network.shares + network.shares.T), np.ones(60))
    for xi in (1, 4):
        objective = CutError(graph, 60, bias=1.0, variance=xi, complete=False)
        ours = min(
            objective.value(
                improve(objective, starts.metis(graph, parts, 0), Bounds(60.0, 1), 150, 3, rng)
            )
            for parts in (4, 8, 16)
        )
        theirs = min(each["objective"] for each in results.values() if each["xi"] == xi)
        target(f"CausalClustering's objective at xi = {xi}", ours, most=theirs)


def rct2_cluster_counts():
    """Count the clusters at which the pooled direct effect is detectable, on equal clusters."""
    rows = []
    for name, outcome in (("generated", "y"), ("job_placement", "cdd6m"), ("job_placement", "cdi")):
        theirs = json.loads((SHARED / f"reference/rct2_{name}/expected.json").read_text())[outcome]
        parts, wanted, count = theirs["calpara"], theirs["sample_size"], 90
        study = planner.Study(
            units={
                "data": pd.DataFrame(
                    {"cluster": np.repeat(np.arange(count), round(parts["n.avg"]))}
                ),
                "group": "cluster",
            },
            effects=[
                {"name": "direct", "kind": "direct", "average": "clusters", "scope": "own_cluster"}
            ],
            model=NO_UNKNOWNS
            | {"sd": parts["sigma.tot"] ** 0.5, "icc": parts["r"], "direct": 0, "spillover": 0},
            design={
                "clusters": "cluster",
                "saturations": theirs["saturations"],
                "arm_clusters": [30] * 3,
            },
            analysis={"estimator": "difference"},
        )
        variance = planner.optimize(study, effort="quick").effects[0].std_error ** 2 * count
        scale, shared = wanted["noncentrality"]["MDE"] / wanted["mu"] ** 2, parts["sigmab"]
        # RCT2 gives treated and untreated means a cluster effect each, and counts only the share of
        # a cluster that is not sampled. Ours share one effect, which cancels in their difference.
        restated = variance + 2 * shared - 2 * parts["sigmaw"] / round(parts["n.avg"])
        rows.append(
            {
                "data": f"{name}, {outcome}",
                "RCT2": wanted["J_MDE"],
                "ours": scale * variance,
                "ours, in RCT2's model": scale * restated,
            }
        )
    table(rows)
    target(
        "largest gap in RCT2's model",
        max(abs(row["ours, in RCT2's model"] / row["RCT2"] - 1) for row in rows),
        most=0.03,
    )


def main():
    cross_cluster_population(np.random.default_rng(0))
    causal_clustering(np.random.default_rng(0))
    rct2_cluster_counts()
