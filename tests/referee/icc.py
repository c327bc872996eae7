"""The observed ICC's interval, on normal, skewed, binary and count outcomes in unequal villages.

An ICC belongs to the law of the outcomes, and not to one set of them. So unlike the effects, it is
judged on outcomes that are drawn anew in each run, from a law whose ICC is known.
"""

from math import nan

import numpy as np
import pandas as pd

import planner
from tests.referee.cases import stream
from tests.referee.fieldwork import Run
from tests.referee.judging import score


def normal(rng, village, icc):
    shared = rng.normal(size=village.max() + 1)[village]
    return np.sqrt(icc) * shared + np.sqrt(1 - icc) * rng.normal(size=len(village))


def lognormal(rng, village, icc):
    return np.exp(normal(rng, village, np.log1p(icc * np.expm1(1))))


def exponential(rng, village, icc):
    shared = rng.exponential(size=village.max() + 1)[village]
    return np.sqrt(icc) * shared + np.sqrt(1 - icc) * rng.exponential(size=len(village))


def binary(rng, village, icc, rate=0.3):
    rates = rng.beta(rate * (1 / icc - 1), (1 - rate) * (1 / icc - 1), village.max() + 1)
    return (rng.random(len(village)) < rates[village]).astype(float)


def rare(rng, village, icc):
    return binary(rng, village, icc, rate=0.05)


def count(rng, village, icc, mean=2):
    between = mean * icc / (1 - icc)
    means = rng.gamma(mean**2 / between, between / mean, village.max() + 1)
    return rng.poisson(means[village]).astype(float)


LAWS = (normal, binary, exponential, count, lognormal, rare)


def unequal_villages(rng, villages):
    """Give each unit's village. Sizes average 20, with a coefficient of variation of 0.7."""
    sizes = np.maximum(2, np.round(20 * rng.lognormal(-0.2, 0.65, villages))).astype(int)
    return np.repeat(np.arange(villages), sizes)


def as_run(icc):
    if icc is None or icc.ci_low is None:
        return Run(estimate=nan if icc is None else icc.estimate)
    return Run(icc.estimate, icc.ci_low, icc.ci_high, ("rare",) if icc.rare else ())


def judge(seed, index, runs):
    rng = stream(seed, index, "icc")
    law = LAWS[index % len(LAWS)]
    truth = float(rng.choice([0.02, 0.05, 0.1, 0.2]))
    village = unequal_villages(rng, rng.integers(20, 81))
    units = pd.DataFrame({"id": np.arange(len(village)), "village": village})
    saturations = [0, 1] if rng.random() < 0.5 else [0, 0.5]
    study = planner.Study(
        units={"data": units, "id": "id", "group": "village"},
        effects=[{"name": "total", "kind": "total", "saturation": saturations[1]}],
        design={"clusters": "village", "saturations": saturations, "arm_shares": [0.5, 0.5]},
    )
    plan = planner.optimize(study, effort="quick", workers=1)
    results = []
    for number in range(runs):
        schedule = planner.randomize(plan, f"run {number}")
        assigned = schedule.to_frame()
        effects = 0.3 * assigned["treated"] + 0.2 * assigned["saturation"]
        data = units.assign(y=law(rng, village, truth) + effects)[rng.random(len(units)) > 0.1]
        iccs = planner.analyze(plan, schedule, data, "y", sensitivity=False).iccs
        results.append(as_run(iccs[0] if iccs else None))
    about = {"status": "judged", "seed": seed, "study": index, "family": "icc"}
    return [about | score(results, truth) | {"effect": f"ICC, {law.__name__}", "width_notes": []}]
