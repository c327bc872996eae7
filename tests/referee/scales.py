"""The referee for risk ratios, rate ratios, odds ratios and efficacy, on simulated events."""

import numpy as np
from scipy import stats

import planner
from tests.referee import judging, requests
from tests.referee.cases import FAMILIES, TURNS, Case, stream
from tests.referee.fieldwork import run_once
from tests.referee.outcomes import Outcomes, binary, effects_in_sds, untreated_scores
from tests.referee.places import log_uniform
from tests.referee.truth import read_layout, true_effect

SCALES = {
    "binary": ["risk_ratio", "odds_ratio", "efficacy"],
    "count": ["rate_ratio", "efficacy"],
    "rate": ["rate_ratio", "efficacy"],
}


def events(rng, place, kind):
    """Give fixed potential outcomes. A treatment usually prevents events."""
    now, before, facts = untreated_scores(rng, place)
    effect, effect_facts = effects_in_sds(rng, place)
    effect *= rng.choice([-1, -1, 1])
    facts |= effect_facts | {"outcome": kind}
    if kind == "binary":
        return Outcomes(*binary(rng, now, before, effect), facts)
    typical, spread = log_uniform(rng, 0.15, 5), rng.uniform(0.3, 0.9)
    time = rng.uniform(0.2, 2, len(now)) if kind == "rate" else np.ones(len(now))
    expected = (typical * time * np.exp(spread * now))[:, None] * np.exp(spread * effect)
    # One luck for each unit, whatever its exposure.
    tables = {"y": stats.poisson.ppf(rng.random((len(now), 1)), expected)}
    earlier = {"y_before": rng.poisson(typical * time * np.exp(spread * before)) / time}
    if kind == "rate":
        tables["time"] = np.broadcast_to(time[:, None], expected.shape)
        earlier["visits_before"] = time
    return Outcomes(tables, earlier, facts)


def generate(seed, index):
    family = TURNS[index % len(TURNS)]
    make_place, design_trial = FAMILIES[family]
    rng = stream(seed, index, "events")
    place = make_place(stream(seed, index, "place"))
    kind = str(rng.choice(list(SCALES)))
    outcomes = events(rng, place, kind)
    request = requests.known_columns(rng, place, outcomes)
    design_trial(rng, place, request)
    requests.limit_the_fieldwork(rng, place, request)
    for effect in request.effects:
        effect["scale"] = str(rng.choice(SCALES[kind]))
    nobody = np.zeros(len(place.units), int)
    mean = min(requests.roughly(rng, outcomes.per_unit(nobody, nobody).mean(), 0.15), 9)
    request.model = {"outcome": kind, "mean": min(mean, 0.8) if kind == "binary" else mean}
    if "group" in place.unit_keys and requests.chance(rng, 0.6):
        request.model["cluster_cv"] = min(requests.roughly(rng, 0.22), 0.35)
    attrition = round(rng.uniform(0.03, 0.2), 2) if requests.chance(rng, 0.3) else 0.0
    units = place.units.assign(**request.columns)
    return Case(seed, index, family, place, outcomes, units, request.tables(), attrition)


def true_ratio(words, asked, case, layout):
    difference, lift = (
        true_effect(words, asked | {"scale": scale}, case, layout)
        for scale in ("difference", "relative")
    )
    if asked["scale"] == "efficacy":
        return -lift
    if asked["scale"] != "odds_ratio" or abs(lift) < 1e-9:
        return 1 + lift
    versus = difference / lift
    return (1 + lift) * (1 - versus) / (1 - versus - difference)


def judge(seed, index, runs):
    case = generate(seed, index)
    about = {"seed": seed, "study": index, "family": "scales", "facts": case.facts}
    asked = {effect["name"]: effect for effect in case.told["effects"]}
    try:
        plan = case.plan()
    except planner.PlannerError as error:
        return [about | {"status": "refused", "effect": n, "reason": str(error)} for n in asked]
    document = plan.to_dict()
    layout = read_layout(case, document["design"], planner.randomize(plan, "run 0").to_frame())
    results = [run_once(case, plan, number) for number in range(runs)]
    rows = []
    for effect in document["effects"]:
        name = effect["name"]
        truth = true_ratio(effect["meaning"], asked[name], case, layout)
        its_runs = [result[name] for result in results]
        row = judging.interval_row(effect, asked[name], truth, document, its_runs)
        rows.append(about | row | {"scale": effect["scale"]})
    return rows
