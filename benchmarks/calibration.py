"""Coverage and width of the default interval, on outcomes that the plan did not expect."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy import sparse, special

import planner
from benchmarks.common import DATA, NO_UNKNOWNS, network_files, table, target
from planner.api.plan import trial_of
from planner.designs.lottery import simulated
from planner.estimation.diagnostics import doubts, doubts_at_stake, doubts_of_spread
from planner.estimation.expectations import expect
from planner.estimation.missing import among_respondents
from planner.estimation.procedure import Procedure
from planner.exposures.shapes import doses
from planner.forecast.methods import estimand_for
from planner.population import generators, geography

RUNS, BATCH = 1000, 50
MODEL = NO_UNKNOWNS | {
    "icc": 0.05,
    "network_variance_share": 0.1,
    "direct": 0.3,
    "spillover": 0.3,
    "shape": "linear",
}
TRIAL = {"clusters": "group", "saturations": [0, 1], "arm_shares": [0.5, 0.5]}
SATURATED = TRIAL | {"saturations": [0, 0.5]}
TWO_LEVELS = TRIAL | {"saturations": [0.3, 0.7]}
INDIVIDUAL = {"clusters": "none", "saturations": [0.3]}
EXPOSURE = {"kind": "exposure", "unreachable": "drop"}
FAMILIES = {
    "global": ({"kind": "global"}, TRIAL | {"first_stage": "bernoulli"}),
    "direct": ({"kind": "direct"}, SATURATED),
    "indirect": ({"kind": "indirect"}, SATURATED | {"second_stage": "bernoulli"}),
    "total": ({"kind": "total"}, SATURATED | {"second_stage": "bernoulli"}),
    "overall": ({"kind": "overall"}, SATURATED | {"second_stage": "bernoulli"}),
    "slope": ({"kind": "slope"}, TWO_LEVELS | {"second_stage": "bernoulli"}),
    "own cluster": ({"kind": "indirect", "scope": "own_cluster", "average": "clusters"}, SATURATED),
    "any neighbor": (
        EXPOSURE
        | {
            "mapping": "any_neighbor",
            "level": {"own": 0, "neighbors": 1},
            "versus": {"own": 0, "neighbors": 0},
        },
        INDIVIDUAL,
    ),
    "nearest": (
        EXPOSURE | {"mapping": "nearest", "nearest": 2, "contrast": "indirect"},
        INDIVIDUAL | {"saturations": [0.5]},
    ),
    "between": (
        EXPOSURE
        | {
            "mapping": "within_between",
            "level": {"own": 0, "between": 1},
            "versus": {"own": 0, "between": 0},
        },
        TWO_LEVELS,
    ),
}
BY_POLICY = list(FAMILIES)[:7]
# What really happens: noise, how effects vary, the spillover's shape, and attrition.
WORLDS = {
    "as planned": ("normal", None, "linear", 0),
    "heavy tails": ("heavy", None, "linear", 0),
    "rare binary": ("binary", None, "linear", 0),
    "effects vary by unit": ("normal", "unit", "linear", 0),
    "effects vary by cluster": ("normal", "cluster", "linear", 0),
    "shape not listed: any": ("normal", None, "any", 0),
    "shape not listed: count": ("normal", "unit", "count", 0),
    "20% attrition": ("normal", "cluster", "linear", 0.2),
}


def populations(rng):
    """Yield a name, the study's tables, and the families of effect that suit them."""
    for count, size in ((12, 40), (30, 30), (200, 10)):
        group = generators.unequal_groups(count, size, rng)
        units = {
            "data": pd.DataFrame({"id": np.arange(len(group)), "group": group}),
            "id": "id",
            "group": "group",
        }
        yield f"{count} villages", {"units": units}, BY_POLICY
        ties = generators.random_ties(len(group), 4, rng, group, 0.8).ties
        yield f"{count} tied villages", {"units": units, "network": ties}, list(FAMILIES)
    group = generators.unequal_groups(60, 25, rng)
    near = geography.nearest_neighbors(generators.settlements(group, 10, 0.3, rng), 4).ties
    units = {
        "data": pd.DataFrame({"id": np.arange(len(group)), "group": group}),
        "id": "id",
        "group": "group",
    }
    yield "60 settlements", {"units": units, "network": near}, list(FAMILIES)[:8]
    cai = pd.read_csv(DATA / "cai_insurance/units.csv").rename(columns={"address": "group"})
    friends = {"file": str(DATA / "cai_insurance/edges.csv.gz"), "directed": True, "ignore": ["99"]}
    yield (
        "cai_insurance",
        {"units": {"data": cai, "id": "id", "group": "group"}, "network": friends},
        ["global", "total", "any neighbor"],
    )
    for name in ("power_grid", "lastfm_asia"):
        yield name, network_files(name), ["global"]


def simulate(plan, world, rng):
    """Run the plan's own procedure on outcomes generated here."""
    (noise, varies, shape, attrition), experiment = world, trial_of(plan).experiment
    ((effect, method),), population = trial_of(plan).analyses, experiment.population
    procedure, network, size = (
        Procedure(estimand_for(effect, experiment), method),
        population.network,
        population.size,
    )
    group = population.group if population.group is not None else experiment.home
    scale = {
        None: np.ones(size),
        "unit": rng.normal(1, 1, size),
        "cluster": rng.normal(1, 1, group.max() + 1)[group],
    }[varies]
    level, size_of_effect = (0.03, 0.01) if noise == "binary" else (0.0, 0.3)
    closed = (network.ties + network.ties.T + sparse.eye_array(size) > 0).astype(float)
    icc, estimator, truth = 0.05 * (population.group is not None), procedure.estimator, 0
    for mean, weights in zip(estimator.means, estimator.targets, strict=True):
        seen = expect(procedure.estimand, mean, network, (shape,))
        truth += (
            mean.coefficient
            * weights
            @ (level + size_of_effect * scale * (seen.own + seen.dose[shape]))
        )
    batches = []
    for _ in range(RUNS // BATCH):
        draws = experiment.draw(simulated(rng, BATCH))
        signal = level + size_of_effect * scale * (
            draws.treated + doses(network, draws, [shape])[shape]
        )
        own = (
            rng.standard_t(3, signal.shape) / 3**0.5
            if noise == "heavy"
            else rng.normal(size=signal.shape)
        )
        errors = (
            np.sqrt(0.9 - icc) * own
            + np.sqrt(icc) * rng.normal(size=(BATCH, group.max() + 1))[:, group]
        )
        errors += 0.1**0.5 * (rng.normal(size=signal.shape) @ closed) / np.sqrt(closed.sum(axis=1))
        outcomes = (special.ndtr(errors) < signal) * 1.0 if noise == "binary" else signal + errors
        weighting = estimator.weigh(
            among_respondents(experiment, draws, rng.random(signal.shape) >= attrition)
        )
        fit = procedure.infer(weighting, outcomes[:, None])
        reasons = doubts(procedure, weighting, outcomes, fit.df)
        reasons |= doubts_at_stake(procedure, weighting, fit)
        reasons |= doubts_of_spread(procedure, outcomes)
        warned = np.any([*reasons.values()], axis=0)
        interval = fit.interval()
        covers = (interval.low <= truth) & (truth <= interval.high)
        usable = ~weighting.failed.any(axis=1) & ~np.isnan(fit.half_width[:, 0])
        figures = [fit.estimate - truth, fit.half_width, fit.std_error, covers, warned]
        batches.append(np.column_stack(figures)[usable])
    error, half, reported, covers, warned = np.concatenate(batches).T
    return {
        "coverage": covers.mean(),
        "warned": warned.mean(),
        "width": np.median(half) / (1.96 * error.std()),
        "predicted": plan.effects[0].reported_std_error / reported.mean()
        if world == WORLDS["as planned"]
        else np.nan,
    }


def main():
    rng, rows, departures = np.random.default_rng(0), [], cycle(list(WORLDS)[1:])
    for place, (name, tables, families) in enumerate(populations(rng)):
        for _ in range(place):  # So that each family meets different departures.
            next(departures)
        for family in families:
            effect, design = FAMILIES[family]
            grouped = "group" in tables["units"]
            study = planner.Study(
                **tables,
                effects=[effect | {"name": family}],
                model=MODEL,
                design=design if grouped else {},
            )
            plan = planner.optimize(study, effort="normal" if grouped else "quick")
            for world in ["as planned", next(departures)] if grouped else WORLDS:
                setting = {
                    "population": name,
                    "effect": family,
                    "world": world,
                    "estimator": plan.effects[0].estimator,
                }
                rows.append(setting | simulate(plan, WORLDS[world], rng))
    frame = pd.DataFrame(rows)
    short = frame["coverage"] < 0.93 - 2 * np.sqrt(0.93 * 0.07 / RUNS)
    warned = frame["warned"] >= 0.5
    table(frame[(frame["coverage"] < 0.93) | warned])
    print(
        f"coverage: median {frame['coverage'].median():.3f}, lowest without a warning "
        f"{frame.loc[~warned, 'coverage'].min():.3f}"
    )
    target("settings", len(frame), least=60)
    target("settings that cover too little with no warning", (short & ~warned).sum(), most=0)
    target("share of settings with a warning in most runs", warned.mean(), most=0.2)
    target("share of all runs with a warning", frame["warned"].mean(), most=0.2)
    target("median width over that from the true standard error", frame["width"].median(), most=1.3)
    target(
        "share of predicted standard errors within 10%",
        ((frame["predicted"].dropna() - 1).abs() <= 0.1).mean(),
        least=0.95,
    )
