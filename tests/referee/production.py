"""Hash plans as production runs them: by the exported SQL, and in most studies with new users.

New users have no ties, as the analysis says that it assumes. They differ from the listed ones in
their level, and treatment does twice as much for them. The same ones come under every draw.
"""

import re
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy import sparse

import planner
from tests.referee import amending, judging, panels, truth
from tests.referee.cases import stream
from tests.referee.fieldwork import Run, endline, runs_of

FAMILIES = ("cluster", "saturation", "network", "individual")
HASHABLE = ("clusters", "saturations")
NEW_USERS = r"; (with [\d,]+ new users, taken to have no ties|without the [\d,]+ new users)"
# How the analysis learns of new users: from production's record, from the data, or there are none.
TURNS = ("record", "data", "record", "ramp", "none")


def assigned_in_production(schedule, ids, periods=(None,)):
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
        schedule.export(Path(folder) / "export")
        with chdir(Path(folder) / "export"):
            database.sql(Path("assignment.sql").read_text("utf-8"))
        database.register("seen", pd.DataFrame({"id": ids}))
        calls = ["'seen'" if period is None else f"'seen', {period}" for period in periods]
        rows = [database.sql(f"SELECT * FROM planner_assign({call})").df() for call in calls]
    return pd.concat([each.set_index("id").loc[ids].reset_index() for each in rows])


def hashed(case):
    design = {key: it for key, it in case.told["design"].items() if key in HASHABLE}
    return replace(case, told=case.told | {"design": design | {"assignment": "hash"}})


def joined_by(case, count, rng):
    """Give the case with new users. Each takes after a listed unit with a low outcome."""
    if not count:
        return case
    place, tables = case.place, case.outcomes.tables
    level = next(iter(tables.values()))[0, :, 0]
    like = rng.choice(np.argsort(level)[: round(0.85 * len(level))], count)
    everyone = {}
    for column, table in tables.items():
        new = table[:, like]
        if column == "y" and case.outcomes.facts["outcome"] in ("normal", "skewed"):
            new = 2 * new - new[0]
        everyone[column] = np.concatenate([table, new], axis=1)
    new = pd.DataFrame({"id": [f"new{number}" for number in range(count)], "poor": 1, "female": 0})
    units = pd.concat([case.units[list(new)], new], ignore_index=True)
    wider = replace(
        place,
        units=units,
        ties=sparse.block_diag([place.ties, sparse.csr_array((count, count))], format="csr"),
        community=np.append(place.community, place.community.max() + 1 + np.arange(count)),
    )
    return replace(case, place=wider, units=units, outcomes=replace(case.outcomes, tables=everyone))


def analyzed(plan, schedule, data, outcome):
    try:
        return runs_of(plan, planner.analyze(plan, schedule, data, outcome, sensitivity=False))
    except planner.PlannerError as error:
        return {effect.name: Run(refusal=str(error)) for effect in plan.effects}


def row(plan, effect, runs, true_effect):
    method = {name: getattr(effect, name) for name in ("estimator", "variance")}
    notes = judging.width_notes(effect.name, plan.to_dict(), runs)
    about = {"status": "judged", "effect": effect.name, "width_notes": notes}
    return about | method | judging.score(runs, true_effect)


def words_of(runs, effect):
    (words,) = {run.meaning for run in runs if run.meaning} or {effect.meaning}
    return words


def judge_one_period(seed, index, runs, turn):
    listed = hashed(amending.case_among(seed, index, FAMILIES))
    plan, rng, size = listed.plan(), stream(seed, index, "new users"), len(listed.units)
    case = joined_by(listed, 0 if turn == "none" else round(size * rng.uniform(0.05, 0.6)), rng)
    results = []
    for number in range(runs):
        schedule = planner.randomize(plan, f"run {number}")
        record = assigned_in_production(schedule, case.units["id"].tolist())
        data = endline(case, record.assign(measured=1), stream(seed, index, f"run {number}"))
        results.append(
            analyzed(plan, record if turn == "record" else schedule, data, case.outcomes.name)
        )
    everyone = np.ones(len(case.units), bool)
    cluster = pd.factorize(record["cluster"])[0]
    layout = truth.Layout(cluster, everyone, plan.design.saturations, "bernoulli")
    asked = {effect["name"]: effect for effect in case.told["effects"]}
    rows = []
    for effect in plan.effects:
        its_runs = [result[effect.name] for result in results]
        words = words_of(its_runs, effect)
        counts = np.where(record["is_new"], "new users, taken" in words, True) * 1.0
        # With a coin for each, a saturation treats every unit as if it were a cluster.
        study = amending.Study(case, plan, layout, counts, None, parts=np.arange(len(counts)))
        true_effect = amending.true_effect(study, re.sub(NEW_USERS, "", words), asked[effect.name])
        rows.append(row(plan, effect, its_runs, true_effect) | {"meaning": words})
    return rows


def judge_ramp(seed, index, runs):
    """New users come in any period, and have an outcome of zero until then."""
    rng = stream(seed, index, "ramp")
    cluster = panels.unequal_clusters(rng, rng.integers(40, 80), rng.integers(6, 12))
    count, size = int(rng.integers(4, 7)), len(cluster)
    listing = pd.DataFrame({"id": np.arange(size), "place": cluster})
    plan = planner.optimize(
        planner.Study(
            units={"data": listing, "id": "id", "group": "place"},
            design={"clusters": "place", "assignment": "hash"},
            periods={"rollout": "ramp", "count": count, "steps": [0.2, 0.5]},
            effects=[{"name": "ramp", "kind": "global"}],
            model={"mean": 3, "icc": 0.1, "direct": 0.2, "spillover": 0.2},
        ),
        effort="quick",
        workers=1,
    )
    new = round(size * rng.uniform(0.1, 0.6))
    cluster = np.append(cluster, cluster.max() + 1 + np.arange(new))
    present = np.arange(count)[:, None] >= np.append(np.zeros(size), rng.integers(count, size=new))
    shared = panels.persisting(rng, count, cluster.max() + 1, 0.7)[:, cluster]
    own = panels.persisting(rng, count, len(cluster), 0.5)
    untreated = (3 + 0.3 * shared + own + rng.normal(0, 0.3, (count, 1))) * present
    effects = rng.normal(0.4, 0.2, cluster.max() + 1)[cluster] * present
    effects[:, size:] *= 2
    ids = [str(number) for number in range(len(cluster))]
    results = []
    for number in range(runs):
        schedule = planner.randomize(plan, f"run {number}")
        record = assigned_in_production(schedule, ids, range(1, count + 1))
        outcomes = untreated.ravel() + effects.ravel() * record["treated"].to_numpy()
        data = record[["id", "period"]].assign(y=outcomes)
        results.append(analyzed(plan, record[present.ravel()], data, "y")["ramp"])
    (effect,) = plan.effects
    words = words_of(results, effect)
    assert f"with {new:,} new users" in words
    true_effect = float(effects[panels.periods_in(words)].mean())
    return [row(plan, effect, results, true_effect) | {"meaning": words}]


def judge(seed, index, runs):
    turn = TURNS[index % len(TURNS)]
    about = {"seed": seed, "study": index, "family": "production", "new_users": turn}
    try:
        if turn == "ramp":
            rows = judge_ramp(seed, index, runs)
        else:
            rows = judge_one_period(seed, index, runs, turn)
    except planner.PlannerError as error:
        rows = [{"status": "refused", "effect": "all", "reason": str(error)}]
    return [about | each for each in rows]
