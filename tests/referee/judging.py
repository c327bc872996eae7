"""Judge each default interval of a study over many runs."""

import re
import time
from collections import Counter

import numpy as np

import planner
from tests.referee.fieldwork import run_once
from tests.referee.truth import read_layout, true_effect
from tests.referee.words import MeaningError

LEAST_COVERAGE = 0.92
# The width of a 95% interval that knows the estimator's error, in units of that error.
ORACLE_WIDTH = 3.92
SPEAKS_OF_WIDTH = re.compile(
    r"conservative|safe side|too wide|interval is unbounded"
    r"|(?:interval|error)(?:[^.]|\.\d)*\b(?:wide|overstate)|\bwide\w* interval"
)
METHOD_FIELDS = ("meaning", "estimator", "weights", "cap", "covariates", "variance", "validity")


def shares_of_runs(texts_by_run):
    """Give one example of each text, numbers apart, with the share of runs that had it."""
    examples, counts = {}, Counter()
    for texts in texts_by_run:
        forms = {re.sub(r"\d+", "0", text): text for text in texts}
        examples = forms | examples
        counts.update(forms.keys())
    return {examples[form]: count / len(texts_by_run) for form, count in counts.most_common()}


def score(runs, truth):
    """Give the figures of one interval. A run without one is a miss, unless it was warned."""
    estimate, low, high = np.array([(run.estimate, run.low, run.high) for run in runs]).T
    warned = np.array([bool(run.interval_warnings) for run in runs])
    given = np.isfinite(estimate) & np.isfinite(low) & np.isfinite(high)
    counted = (given | ~warned).sum()
    errors = (estimate - truth)[np.isfinite(estimate)]
    coverage = (given & (low <= truth) & (truth <= high)).sum() / counted if counted else np.nan
    rmse = np.sqrt(np.mean(errors**2)) if len(errors) else np.nan
    width = np.median((high - low)[given]) if given.any() else np.nan
    return {
        "runs": len(runs),
        "coverage": float(coverage),
        "coverage_error": float(np.sqrt(coverage * (1 - coverage) / max(counted, 1))),
        "no_interval": float(1 - given.mean()),
        "warned_share": float(warned.mean()),
        "warned": bool(warned.mean() > 0.5),
        "width_ratio": float(width / (ORACLE_WIDTH * rmse)),
        "truth": truth,
        "bias": float(errors.mean()) if len(errors) else np.nan,
        "rmse": float(rmse),
        "interval_warnings": shares_of_runs([run.interval_warnings for run in runs]),
        "refusals": shares_of_runs([[run.refusal] if run.refusal else [] for run in runs]),
    }


def in_doubt(figures):
    gap = abs(figures["coverage"] - LEAST_COVERAGE)
    return not figures["warned"] and gap < 2 * figures["coverage_error"]


def width_notes(name, plan, runs):
    """Give what the plan, or most analyses, say of a wide interval, unless it is another's."""
    usual = shares_of_runs([(*run.remarks, *run.interval_warnings) for run in runs])
    texts = {*plan["notes"], *plan["warnings"], *(text for text in usual if usual[text] > 0.5)}
    names = [effect["name"] for effect in plan["effects"]]
    return sorted(
        text
        for text in texts
        if SPEAKS_OF_WIDTH.search(text) and (name in text or not any(n in text for n in names))
    )


def interval_row(effect, asked, truth, plan, runs):
    if {run.meaning for run in runs} - {None, effect["meaning"]}:
        raise MeaningError("the analysis describes the effect in other words than the plan")
    if effect["relative"] != (asked.get("scale") == "relative"):
        raise MeaningError("the plan's scale is not the one that the study asked for")
    figures = score(runs, truth)
    return {
        "status": "judged",
        "effect": effect["name"],
        **{field: effect[field] for field in METHOD_FIELDS},
        "assumes": effect["assumes"],
        **figures,
        "rmse_ratio": figures["rmse"] / (effect["rmse"] or np.nan),
        "predicted_coverage": effect["coverage"],
        "width_notes": width_notes(effect["name"], plan, runs),
        "plan_warnings": plan["warnings"],
        "design": plan["design"],
    }


def judge_plan(case, plan, runs, most_runs):
    document = plan.to_dict()
    asked = {effect["name"]: effect for effect in case.told["effects"]}
    layout = read_layout(case, document["design"], planner.randomize(plan, "run 0").to_frame())
    truths = {
        effect["name"]: true_effect(effect["meaning"], asked[effect["name"]], case, layout)
        for effect in document["effects"]
    }
    results, start = [], time.perf_counter()
    while True:
        results += [run_once(case, plan, len(results) + extra) for extra in range(runs)]
        rows = []
        for effect in document["effects"]:
            name = effect["name"]
            its_runs = [result[name] for result in results]
            rows.append(interval_row(effect, asked[name], truths[name], document, its_runs))
        if len(results) + runs > most_runs or not any(map(in_doubt, rows)):
            break
    timing = {"run_seconds": (time.perf_counter() - start) / len(results)}
    refused = [
        {"status": "refused", "effect": each["name"], "reason": each["reason"]}
        for each in document["refused"]
    ]
    return [row | timing for row in rows] + refused


def judge(case, runs, most_runs=0):
    """Give a row for each effect. While one is in doubt, add runs, up to `most_runs`."""
    about = {"seed": case.seed, "study": case.index, "family": case.family}
    context = {"told": case.told, "facts": case.facts}
    start = time.perf_counter()
    try:
        plan = case.plan()
    except planner.PlannerError as error:
        refusal = {"status": "refused", "reason": f"{type(error).__name__}: {error}"}
        rows = [{"effect": effect["name"]} | refusal for effect in case.told["effects"]]
    else:
        context["plan_seconds"] = time.perf_counter() - start
        rows = judge_plan(case, plan, runs, most_runs)
    return [about | row | context for row in rows]
