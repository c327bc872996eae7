"""The plan against a grid of typed designs, on random studies, by fresh forecasts.

    python -m benchmarks.typed [SEED [STUDIES]]

Both sides are judged by the planning model, so this checks the search and not the model.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import planner
from benchmarks import common
from benchmarks.common import table, target
from planner.api.study import resolved
from planner.execution import running
from planner.keys.design import Comparison
from planner.optimization import rules, tournament
from planner.optimization.choice import choose
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.evaluation import Entry, Request, evaluate
from planner.optimization.limits import within_limits
from planner.optimization.proposers.arms.saturations import worth_trying
from planner.optimization.proposers.registry import EVERY_PROPOSER
from planner.optimization.proposers.stated import StatedPartition
from planner.population.generators import random_ties
from planner.study.problem import problem_of

SEED = 5
STUDY_SEED = 0  # For both sides: it decides which villages a budget enrols, and so their cost.
FRESH_DRAWS = 1500
CHECKED = 4  # Of the grid's leaders, whose methods are settled as a plan's would be.
MOST_RATIO = {"normal": 1.03, "quick": 1.10}
QUESTIONS = [
    ["global"],
    ["indirect"],
    ["overall"],
    ["slope"],
    ["direct", "indirect"],
    ["direct", "indirect"],
    ["indirect", "total"],
    ["direct", "indirect", "total"],
]
THREE_ARMS = [(0, 0.33, 0.67), (0, 0.25, 0.75), (0, 0.4, 0.8), (0, 0.5, 0.9), (0, 0.5, 1)]
GRID = [
    *(
        ((0, saturation), (control, 1 - control))
        for saturation in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
        for control in (0.35, 0.5, 0.65)
    ),
    *((arms, shares) for arms in THREE_ARMS for shares in ((1 / 3,) * 3, (0.5, 0.25, 0.25))),
    *((arms, (0.4, 0.2, 0.4)) for arms in THREE_ARMS),
]


def random_study(rng):
    """Simulate villages of unequal size, with or without ties between them, and a limit or none."""
    count = int(rng.integers(24, 71))
    sizes = np.maximum(rng.lognormal(np.log(rng.uniform(8, 18)), 0.3, count).round(), 4)
    village = np.repeat(np.arange(count), sizes.astype(int))
    frame = pd.DataFrame({"village": village, "poor": rng.random(len(village)) < 0.6})
    units = {"data": frame, "group": "village"}
    kinds = QUESTIONS[rng.integers(len(QUESTIONS))]
    effects = [{"name": kind, "kind": kind} for kind in kinds]
    if rng.random() < 0.25:
        units["eligible"] = "poor"
        effects = [each | {"subgroup": "poor"} for each in effects]
    model = {"icc": rng.uniform(0.01, 0.15), "direct": 0.3, "spillover": rng.uniform(0.1, 0.4)}
    tables = {"effects": effects, "model": model, "design": {"clusters": "village"}}
    if rng.random() < 0.6:
        within = rng.uniform(0.75, 0.95)
        tables["network"] = random_ties(len(village), rng.uniform(3, 6), rng, village, within).ties
    limit = rng.choice(["none", "budget", "share"], p=[0.6, 0.25, 0.15])
    if limit == "budget":
        tables["costs"] = {"cluster": 100, "treated": 20, "measured": 10}
        tables["limits"] = {"budget": round(0.8 * (100 * count + 18 * len(village)))}
    elif limit == "share":
        tables["limits"] = {"max_treated_share": 0.36}
    return planner.Study(units=units, **tables)


def typed_candidates(source, problem, search):
    for saturations, shares in GRID:
        keys = Comparison(
            name="typed",
            clusters="village",
            saturations=saturations,
            arm_shares=shares,
            scale_to_budget=problem.limits.budget is not None,
        )
        stated = problem_of(source, keys).stated
        shown = all(each.coefficients_by_arm(saturations) is not None for each in problem.effects)
        if shown and worth_trying(problem, saturations):
            proposed = StatedPartition().propose(replace(problem, stated=stated), [], search)
            yield from (each for each in proposed if within_limits(problem, each))


def best_typed(source, problem):
    """Give the grid's leaders at each validity, with the methods that a plan would give them."""
    search = Search(EFFORTS["normal"], STUDY_SEED)
    entries = [Entry(each) for each in typed_candidates(source, problem, search)]
    screened = tournament.run(problem, search, tournament.SCREENING, entries)
    leaders = {
        each.evaluation.candidate
        for tier in ("design", "model")
        for each in rules.ranked(screened, tier, problem.demands)[:CHECKED]
    }
    quick = Search(EFFORTS["quick"], STUDY_SEED)
    settled = (tournament.settle_one(problem, quick, each) for each in leaders)
    return [each.strategy for each in settled if each is not None]


def fresh_objective(problem, strategy):
    fresh = evaluate(problem, Request(strategy.entry, (2, 2), FRESH_DRAWS, intervals=False))
    return rules.objective(rules.best_strategy(fresh, "model"))


def arms_of(strategy):
    arms = strategy.candidate.arms
    counts = arms.chances[arms.sizes > 0].sum(axis=0)
    return " ".join(f"{each:g}:{n:.0f}" for each, n in zip(arms.saturations, counts, strict=True))


def contest(seed, index):
    """A typed design counts if it covers, and assumes no more than the plan."""
    source = resolved(random_study(np.random.default_rng([seed, index])))
    problem = problem_of(source, source.settings.design)
    row = {"study": index, "effects": " ".join(effect.kind for effect in problem.effects)}
    searching = replace(EVERY_PROPOSER, shows_practice=False)
    with running(workers=1):
        typed = {each: fresh_objective(problem, each) for each in best_typed(source, problem)}
        for effort in MOST_RATIO:
            plan = choose(problem, Search(EFFORTS[effort], STUDY_SEED), searching).winner
            floor = rules.floor_to_replace(plan, problem.limits.min_coverage)
            fair = [each for each in typed if each.weakness <= plan.weakness and each.covers(floor)]
            best = min(fair, key=typed.get, default=None)
            row[effort] = fresh_objective(problem, plan) / typed[best] if best else np.nan
            row[f"{effort} plan"] = arms_of(plan)
            row[f"typed, for {effort}"] = arms_of(best) if best else "none"
    return row


def main(seed=SEED, studies=30):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = pd.DataFrame(pool.map(partial(contest, seed), range(studies)))
    table(rows)
    for effort, most in MOST_RATIO.items():
        ratios = rows[effort].dropna()
        print(f"{effort}: median {ratios.median():.3f}, over {len(ratios)} studies")
        target(f"{effort}: the plan's objective over the best typed", ratios.max(), most=most)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
    sys.exit(bool(common.missed))
