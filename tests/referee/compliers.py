"""The referee for effects on compliers, on simulated studies with take-up from weak to strong.

Each unit has a fixed take-up if assigned and if not, and its outcome follows what it and its
neighbors received. The true ratio comes from assigning by each policy many times.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import planner
from tests.referee import judging, places, requests
from tests.referee.cases import Case, stream
from tests.referee.fieldwork import Run
from tests.referee.outcomes import by_community, potential_outcomes, standardized

FAMILIES = {
    "cluster": (places.villages, ["global"]),
    "saturation": (places.villages, ["direct", "indirect", "total", "overall"]),
    "network": (places.social_network, ["direct"]),
    "individual": (places.strangers, ["direct"]),
}
TURNS = ["saturation", "cluster", "individual", "saturation", "network", "cluster"]
POLICY_DRAWS = 2000  # The truth is then off by about a fiftieth of a standard error.
ENDLESS = 1e9


@dataclass(frozen=True)
class Trial:
    case: Case
    takes: np.ndarray  # By assignment and unit.
    saturation: float

    def observe(self, treated):
        """Give the outcome's columns, who received the treatment, and the neighbors' share."""
        place = self.case.place
        received = self.takes[treated, np.arange(len(treated))]
        count = (place.ties @ received).astype(int)
        share = count / np.maximum(place.ties.sum(axis=1), 1)
        return self.case.outcomes.observe(received, count), received, share


def compliance(rng, place, outcomes):
    """Those who take it up differ in their outcomes, and live near each other."""
    nobody = np.zeros(len(place.units), int)
    keenness = rng.normal(size=len(nobody)) + rng.uniform(0, 0.6) * by_community(rng, place)
    keenness += rng.uniform(-0.8, 0.8) * standardized(outcomes.per_unit(nobody, nobody))
    rank = keenness.argsort().argsort() / len(keenness)
    always = rng.uniform(0.02, 0.2) if rng.random() < 0.5 else 0.0
    compliers = rng.uniform(0.03, 0.15) if rng.random() < 0.25 else rng.uniform(0.3, 0.8)
    return 1 * np.array([rank < always, rank < always + compliers]), compliers


def generate(seed, index):
    family = TURNS[index % len(TURNS)]
    make_place, kinds = FAMILIES[family]
    place = make_place(stream(seed, index, "place"))
    outcomes = potential_outcomes(stream(seed, index, "outcomes"), place)
    rng = stream(seed, index, "compliers")
    takes, compliers = compliance(rng, place, outcomes)
    request = requests.known_columns(rng, place, outcomes)
    request.units.pop("eligible", None)
    request.ask(*sorted(rng.choice(kinds, min(len(kinds), 2), replace=False)))
    for effect in request.effects:
        effect["compliers"] = True
    saturation = 1.0 if family == "cluster" else float(rng.choice([0.4, 0.5, 0.7]))
    if "group" in place.unit_keys:
        request.design |= {"clusters": "community", "saturations": [0, saturation]}
        requests.restrict_the_draw(rng, place, request, arms=2)
    else:
        request.design |= {"clusters": "none", "saturations": [saturation], "strata": "none"}
    attrition = round(rng.uniform(0.03, 0.2), 2) if requests.chance(rng, 0.35) else 0.0
    requests.guess(rng, place, outcomes, request, attrition)
    if request.model:
        request.model["take_up"] = min(requests.roughly(rng, compliers, 0.2), 1)
    units = place.units.assign(**request.columns)
    case = Case(seed, index, family, place, outcomes, units, request.tables(), attrition)
    return Trial(case, takes, saturation)


def means_at(trial, saturation):
    """Give the mean outcome, own take-up and neighbors' take-up, by own assignment or for all."""
    case = trial.case
    size = len(case.units)
    lot = case.place.community if "group" in case.place.unit_keys else np.zeros(size, int)
    sizes = np.bincount(lot)
    rng = stream(case.seed, case.index, "policy")
    totals = np.zeros((2, 5, size))
    for _ in range(POLICY_DRAWS if 0 < saturation < 1 else 1):
        place_in_lot = (lot + rng.random(size)).argsort().argsort() - (sizes.cumsum() - sizes)[lot]
        counts = np.floor(saturation * sizes + rng.random(len(sizes)))
        treated = 1 * (place_in_lot < counts[lot])
        columns, received, share = trial.observe(treated)
        outcome, weight, *_ = (*columns.values(), np.ones(size))
        seen = np.array([outcome, received * weight, share * weight, weight, np.ones(size)])
        totals[treated, :, np.arange(size)] += seen.T
    means = {}
    for own, total in {0: totals[0], 1: totals[1], None: totals.sum(axis=0)}.items():
        if total[-1].all():
            *sums, weight = (total[:-1] / total[-1]).sum(axis=1)
            means[own] = np.array(sums) / weight
    return means


def true_ratios(trial):
    some, none = means_at(trial, trial.saturation), means_at(trial, 0)
    sides = {"total": (some[1], none[0]), "overall": (some[None], none[0])}
    sides["global"] = sides["overall"]
    if trial.saturation < 1:
        sides |= {"direct": (some[1], some[0]), "indirect": (some[0], none[0])}
    ratios = {}
    for effect in trial.case.told["effects"]:
        outcome, own, neighbors = np.subtract(*sides[effect["kind"]])
        ratios[effect["name"]] = outcome / (neighbors if effect["kind"] == "indirect" else own)
    return ratios


def ends_of(effect, truth):
    """Give an unbounded interval as the ray, or the line, that is nearest to the truth."""
    stage = effect.first_stage
    if not stage.unbounded:
        return np.array([effect.ci_low, effect.ci_high], float).tolist()
    if stage.excluded is None:
        return -ENDLESS, ENDLESS
    low, high = stage.excluded
    return (-ENDLESS, low) if truth < high else (high, ENDLESS)


def run_once(trial, plan, number, truths):
    case = trial.case
    schedule = planner.randomize(plan, seed=f"run {number}")
    treated = schedule.to_frame().set_index("id").loc[case.units["id"], "treated"].to_numpy(int)
    columns, received, _ = trial.observe(treated)
    data = pd.DataFrame({"id": case.units["id"], "received": received, **columns})
    lost = stream(case.seed, case.index, f"run {number}").random(len(data)) < case.attrition
    name = case.outcomes.name
    try:
        analysis = planner.analyze(
            plan, schedule, data[~lost], name, received="received", sensitivity=False
        )
    except planner.PlannerError as error:
        return dict.fromkeys(truths, Run(refusal=str(error)))
    runs = {each.name: Run(refusal=each.reason) for each in analysis.refused}
    for effect in analysis.effects:
        runs[effect.name] = Run(
            effect.estimate,
            *ends_of(effect, truths[effect.name]),
            interval_warnings=tuple(effect.interval_warnings),
            remarks=(*analysis.notes, *analysis.warnings),
        )
    return runs


def judge(seed, index, runs):
    trial = generate(seed, index)
    plan, truths = trial.case.plan(), true_ratios(trial)
    document = plan.to_dict()
    results = [run_once(trial, plan, number, truths) for number in range(runs)]
    about = {"seed": seed, "study": index, "family": "compliers", "facts": trial.case.facts}
    rows = []
    for effect in document["effects"]:
        name = effect["name"]
        its_runs = [result[name] for result in results]
        row = judging.interval_row(effect, {}, truths[name], document, its_runs)
        unbounded = np.mean([run.high - run.low > ENDLESS / 2 for run in its_runs])
        rows.append(about | row | {"unbounded_share": float(unbounded)})
    return rows
