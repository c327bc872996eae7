"""Repeated looks, the sample-ratio check and the forecast of days, on simulated logs."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd

import planner
from benchmarks.common import GLOBAL, MODEL, table, target
from planner.population.generators import random_ties
from tests.online.platform import Platform, analysis

RUNS = 2100  # Of the A/A tests, a third are on each design.
RUNS_TO_A_PAST = 25  # They share a baseline, and so the work that depends on it alone.
LIFTS = {"2,000 clusters": 0.04, "24 markets": 0.25}
OUTCOMES = [
    {"name": "visits", "scale": "relative", "family": "a count"},
    {"name": "revenue", "scale": "relative", "family": "a skewed sum"},
    {"name": "bought", "family": "a conversion"},
    {"name": "revenue/visits", "family": "a ratio"},
]
RARE = "a tenth treated, rare events"
TRIAL = {"clusters": "community", "saturations": [0, 1], "arm_shares": [0.5, 0.5]}


@cache
def setting(name):
    """The planner is told the communities or the ties, and the guesses of the other benchmarks."""
    rng = np.random.default_rng(0)
    if name == "network":
        community = np.arange(3000) // 25
        tables = {"network": random_ties(3000, 6, rng, community, inside=0.9).ties}
    elif name == "24 markets":
        community = np.repeat(np.arange(24), rng.lognormal(4, 0.5, 24).astype(int))
        tables = {"design": {"clusters": "community"}}
    elif name == RARE:
        community = np.arange(2000)
        tables = {"design": {"clusters": "none", "saturations": [0.1]}}
    else:
        community = np.repeat(np.arange(2000), 1 + rng.poisson(4, 2000))
        tables = {"design": TRIAL | {"first_stage": "bernoulli"}}
    units = {"data": pd.DataFrame({"id": np.arange(len(community)), "community": community})}
    if name not in ("network", RARE):
        units["group"] = "community"
    model = MODEL | {"spillover": 0, "network_variance_share": 0} if name == RARE else MODEL
    study = planner.Study(units=units | {"id": "id"}, effects=GLOBAL, model=model, **tables)
    return planner.optimize(study, effort="quick"), Platform.of(
        community, rng, 0.1 if name == RARE else 0.6
    )


def drawn(name, run):
    plan, platform = setting(name)
    schedule = planner.randomize(plan, f"run {run}")
    return plan, platform, schedule, schedule.to_frame()["treated"].to_numpy()


def a_a_test(name, run):
    """By outcome: whether any look excluded zero, and whether any would have without allowance."""
    plan, platform, schedule, _ = drawn(name, run)
    past = platform.log(np.random.default_rng([0, run // RUNS_TO_A_PAST]), -7, 0)
    log = pd.concat([past, platform.log(np.random.default_rng([1, run]), 0, 14)])
    result = planner.monitor(plan, schedule, log, analysis(*OUTCOMES, days_before=7))
    rows = []
    for effect in result.effects:
        looks = [each for each in effect.looks if each.widening]
        rows.append(
            {
                "design": name,
                "outcome": effect.family,
                "false positives": any(each.excludes(0) for each in looks),
                "at 1.96 errors": any(abs(it.estimate) > 1.96 * it.std_error for it in looks),
                "looks": len(looks),
                "last look's widening": looks[-1].widening,
            }
        )
    return rows


def sample_ratio(loss, run):
    """Three days of a log in which a tenth of the clusters are silent anyway."""
    plan, platform, schedule, treated = drawn("2,000 clusters", run)
    rng = np.random.default_rng([2, run])
    log = platform.log(rng, 0, 3)
    dormant, unlucky = rng.random((2, 2000))[:, platform.community]
    lost = (dormant < 0.1) | ((unlucky < loss) & (treated == 1))
    file = analysis({"name": "visits"}, days=3)
    result = planner.analyze(plan, schedule, log[~lost[log["user"]]], analysis=file)
    return result.sample_ratio.p_value


def sized_test(name, run):
    """Forecast the days from one past, and run a test of that length with that lift."""
    plan, platform, schedule, treated = drawn(name, run)
    rng, lift = np.random.default_rng([3, run]), LIFTS[name]
    file = analysis(OUTCOMES[0], days=None, days_before=7)
    (forecast,) = planner.forecast_duration(
        plan, platform.log(rng, -21, 0), file, lift=lift
    ).effects
    if forecast.days_with_looks is None:
        return {"design": name, "no length found": True}
    log = platform.log(rng, -7, forecast.days_with_looks, lift * treated)
    file["log"]["days"] = forecast.days
    (once,) = planner.analyze(plan, schedule, log, analysis=file, sensitivity=False).effects
    file["log"]["days"] = forecast.days_with_looks
    (daily,) = planner.monitor(plan, schedule, log, file).effects
    return {
        "design": name,
        "no length found": False,
        "days": forecast.days,
        "power": float(once.excludes(0)),
        "days with looks": forecast.days_with_looks,
        "power with looks": float(any(each.excludes(0) for each in daily.looks)),
    }


def main(runs=RUNS, workers=2):
    with ProcessPoolExecutor(workers) as pool:

        def repeated(work, first, count):
            return list(pool.map(work, [first] * count, range(count), chunksize=RUNS_TO_A_PAST))

        rows = [
            row
            for name in ("network", "24 markets", RARE)
            for each in repeated(a_a_test, name, runs // 3)
            for row in each
        ]
        rates = pd.DataFrame(rows).groupby(["design", "outcome"], sort=False).mean().reset_index()
        table(rates)
        target("false positives over 14 looks", rates["false positives"].mean(), most=0.06)
        target("the same, in the worst row", rates["false positives"].max(), most=0.06)

        flagged = np.array(repeated(sample_ratio, 0.1, runs // 10)) < 0.001
        target("a loss of a tenth of treated clusters is flagged", flagged.mean(), least=0.5)
        p_values = np.array(repeated(sample_ratio, 0, runs))
        for level in (0.05, 0.01, 0.001):
            allowed = level + 2 * np.sqrt(level / runs)
            target(f"with no loss, p is below {level}", (p_values < level).mean(), most=allowed)

        rows = [row for name in LIFTS for row in repeated(sized_test, name, runs // 10)]
        power = pd.DataFrame(rows).groupby("design").mean().reset_index()
        table(power)
        least = 0.8 - 2 * np.sqrt(0.16 / (runs // 10))
        lowest = power[["power", "power with looks"]].min(axis=None)
        target("power at the forecast's days, at worst", lowest, least=least)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--workers", type=int, default=2)
    main(**vars(parser.parse_args()))
