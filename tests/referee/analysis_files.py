"""Ordinary studies whose analysis file brings a late baseline, subgroups, or limits on outliers.

The plan knows no baseline. The truth of each result is worked out from its words, as for a plan's.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import planner
from tests.referee.cases import generate, stream
from tests.referee.fieldwork import Run, endline
from tests.referee.judging import score, width_notes
from tests.referee.truth import read_layout, true_effect

FAMILY = "analysis file"


def without_baseline(case):
    told = dict(case.told)
    told["units"] = {key: it for key, it in told["units"].items() if key != "baseline"}
    told["effects"] = [effect for effect in told["effects"] if "subgroup" not in effect]
    if "model" in told:
        model = {key: it for key, it in told["model"].items() if key != "baseline_r2"}
        told["model"] = model
    return replace(case, told=told)


def later_file(case, rng):
    """Give the file, and the case with the outcomes that it defines."""
    outcome = {"name": case.outcomes.name}
    survey = case.units[["id", "female", "wealth"]].assign(earlier=case.units["y_before"])
    if "visits" in case.outcomes.tables:
        visits = case.units["visits_before"]
        survey = survey.assign(earlier=survey["earlier"] * visits, visits=visits)
        outcome["baseline"] = "earlier/visits"
    elif rng.random() < 0.8:
        outcome["baseline"] = "earlier"
    if rng.random() < 0.3:
        outcome["covariates"] = ["wealth"]
    survey.loc[rng.random(len(survey)) < rng.choice([0, 0.1]), "earlier"] = np.nan
    if case.outcomes.facts["outcome"] == "skewed" and rng.random() < 0.6:
        highest = float(np.quantile(case.units["y_before"], 0.97))
        outcome["clip"] = [0, highest]
        tables = {"y": case.outcomes.tables["y"].clip(0, highest)}
        case = replace(case, outcomes=replace(case.outcomes, tables=tables))
    file = {"baseline": {"data": survey}, "outcomes": [outcome]}
    if rng.random() < 0.7:
        file["subgroups"] = [{"by": "female", "effects": [case.told["effects"][0]["name"]]}]
    return file, case


def truths(analysis, case, layout):
    asked = {effect["name"]: effect for effect in case.told["effects"]}
    found = {}
    for effect in analysis.effects:
        stated = asked[effect.name.partition(" (")[0]]
        found[effect.name] = true_effect(effect.meaning, stated, case, layout)
    for each in analysis.differences:
        first, second = found[each.first], found[each.second]
        found["difference"] = (
            (1 + first) / (1 + second) if each.scale == "ratio" else first - second
        )
    return found


def runs_of(analysis):
    results = {effect.name: effect for effect in analysis.effects}
    if analysis.differences:
        (results["difference"],) = analysis.differences
    return {
        name: Run(
            *np.array([each.estimate, each.ci_low, each.ci_high], float).tolist(),
            interval_warnings=tuple(each.interval_warnings),
            remarks=(*analysis.notes, *analysis.warnings),
        )
        for name, each in results.items()
    }


def judge(seed, index, runs):
    case = without_baseline(generate(seed, index))
    about = {"seed": seed, "study": index, "family": FAMILY, "facts": case.facts}
    try:
        plan = case.plan()
    except planner.PlannerError as error:
        return [about | {"status": "refused", "effect": "all", "reason": str(error)}]
    file, as_defined = later_file(case, stream(seed, index, "analysis file"))
    document = plan.to_dict()
    layout = read_layout(case, document["design"], planner.randomize(plan, "run 0").to_frame())
    results, true = [], {}
    for number in range(runs):
        schedule = planner.randomize(plan, f"run {number}")
        data = endline(case, schedule.to_frame(), stream(seed, index, f"run {number}"))
        try:
            analysis = planner.analyze(plan, schedule, data, analysis=file, sensitivity=False)
        except planner.IdentificationError:
            results.append({})
            continue
        results.append(runs_of(analysis))
        if set(results[-1]) - set(true):
            true |= truths(analysis, as_defined, layout)
    rows = []
    for name, truth in true.items():
        its = [each.get(name, Run(refusal="it was left out")) for each in results]
        alarms = pd.Series([" ".join(run.remarks) for run in its]).str.contains("should precede")
        rows.append(
            about
            | {"status": "judged", "effect": name, "false_alarms": float(alarms.mean())}
            | score(its, truth)
            | {"width_notes": width_notes(name, document, its)}
        )
    return rows
