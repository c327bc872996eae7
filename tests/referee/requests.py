"""What a user would tell the planner. The estimator and the variance are always left to it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

SATURATIONS = [[0, 0.5], [0, 0.5, 1], [0, 0.33, 0.67], [0, 0.25, 0.75], [0, 0.4, 0.8], [0, 0.7]]


@dataclass
class Request:
    """A study's tables as they are filled in. `columns` join the table of units."""

    units: dict = field(default_factory=dict)
    effects: list = field(default_factory=list)
    design: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    costs: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)

    def ask(self, *kinds):
        self.effects += [{"name": f"{kind}_effect", "kind": str(kind)} for kind in kinds]

    def tables(self):
        return {name: table for name, table in vars(self).items() if table and name != "columns"}


def chance(rng, probability):
    return rng.random() < probability


def roughly(rng, value, spread=0.4):
    return float(f"{value * rng.lognormal(0, spread):.2g}")


def known_columns(rng, place, outcomes):
    """Start a request with the columns that the user has and thinks of listing."""
    request = Request(units={"id": "id"} | place.unit_keys, columns=dict(outcomes.before))
    if chance(rng, 0.5):
        request.units["baseline"] = "y_before"
    if chance(rng, 0.45):
        listed = rng.choice(["wealth", "age", "female", "region"], rng.integers(1, 5), False)
        request.units["covariates"] = sorted(map(str, listed))
    if "visits_before" in outcomes.before:
        request.units["denominator"] = "visits_before"
    if not place.bipartite and chance(rng, 0.14):
        request.units["eligible"] = "poor"
    return request


def matched_sets(place, request, size):
    """Match communities by hand, on the baseline's mean if there is one and else on wealth."""
    values = request.columns["y_before"] if "baseline" in request.units else place.units["wealth"]
    means = pd.Series(values).groupby(place.community).mean()
    rank = means.rank(method="first").to_numpy(int) - 1
    # Communities that are left over join the last set.
    return np.minimum(rank // size, len(means) // size - 1)[place.community]


def restrict_the_draw(rng, place, request, arms):
    """Add pairs, strata or a constraint to a design on the user's own clusters, or leave it."""
    balance = ["y_before" if "baseline" in request.units else "wealth"]
    if chance(rng, 0.5):
        balance.append("size")
    way = rng.choice(
        ["open", "none", "regions", "own pairs", "built pairs", "constrained"],
        p=[0.3, 0.1, 0.2, 0.12, 0.13, 0.15],
    )
    if way == "none":
        request.design["strata"] = "none"
    elif way == "regions":
        request.design["strata"] = "region"
    elif way == "own pairs":
        request.columns["matched_set"] = matched_sets(place, request, arms)
        request.design["strata"] = "matched_set"
    elif way == "built pairs":
        request.design |= {"balance": balance, "stratum_size": arms}
    elif way == "constrained":
        request.design |= {"balance": balance, "constrained": float(rng.choice([0.1, 0.2]))}


def cluster_trial(rng, place, request):
    request.ask("global")
    if chance(rng, 0.2):
        return
    request.design["clusters"] = "community"
    if chance(rng, 0.7):
        request.design["saturations"] = [0, 1]
    villages = place.facts["villages"]
    if villages >= 24 and chance(rng, 0.2):
        enrolled = round(villages * rng.uniform(0.3, 0.42))
        request.design |= {"saturations": [0, 1], "arm_clusters": [enrolled, enrolled]}
    else:
        restrict_the_draw(rng, place, request, arms=2)


def saturation_trial(rng, place, request):
    kinds = ["direct", "indirect", "total", "overall"]
    request.ask(*sorted(rng.choice(kinds, rng.integers(1, 4), False, [0.3, 0.4, 0.15, 0.15])))
    if chance(rng, 0.85):
        request.design["clusters"] = "community"
    if "clusters" not in request.design or chance(rng, 0.3):
        return
    affordable = [each for each in SATURATIONS if 6 * len(each) <= place.facts["villages"]]
    saturations = affordable[rng.integers(len(affordable))]
    request.design["saturations"] = saturations
    if chance(rng, 0.1):
        request.design["second_stage"] = "bernoulli"
    if chance(rng, 0.5):
        for effect in request.effects:
            effect["saturation"] = float(rng.choice([s for s in saturations if 0 < s < 1]))
    restrict_the_draw(rng, place, request, arms=len(saturations))


def network_trial(rng, place, request):
    """A trial on a social network or a map, whose ties cross any clusters."""
    way = rng.choice(["open", "own clusters", "spillover", "individual"], p=[0.55, 0.2, 0.15, 0.1])
    if way == "individual":
        request.ask("direct")
        request.design |= {"clusters": "none", "saturations": [0.5]}
    elif way == "spillover":
        request.ask("direct", "indirect")
    else:
        request.ask("global")
    if way == "own clusters":
        request.design |= {"clusters": "community", "saturations": [0, 1]}
        restrict_the_draw(rng, place, request, arms=2)


def marketplace_trial(rng, place, request):
    request.ask("global")


def individual_trial(rng, place, request):
    request.ask(rng.choice(["direct", "global"]))
    if chance(rng, 0.3):
        return
    request.design |= {"clusters": "none", "saturations": [float(rng.choice([0.5, 0.5, 0.3]))]}
    way = rng.choice(["open", "sites", "pairs"])
    if way == "sites":
        request.design["strata"] = "community"
    elif way == "pairs":
        matched_on = "y_before" if "baseline" in request.units else "wealth"
        request.design |= {"saturations": [0.5], "balance": [matched_on], "stratum_size": 2}


def vary_the_effects(rng, place, outcomes, request):
    kind = outcomes.facts["outcome"]
    if "group" in place.unit_keys and kind != "ratio" and chance(rng, 0.15):
        for effect in request.effects:
            effect["average"] = "clusters"
    first = request.effects[0]
    if kind != "normal" and chance(rng, 0.15):
        first["scale"] = "relative"
    if chance(rng, 0.2):
        among_women = first | {"name": "among_women", "subgroup": "female"}
        among_women.pop("average", None)
        request.effects.append(among_women)


def limit_the_fieldwork(rng, place, request):
    """Add a survey, a frame or a budget. A marketplace logs every outcome, and needs none."""
    if place.bipartite:
        return
    size = len(place.units)
    way = rng.choice(
        ["none", "survey", "frame", "budget", "share"], p=[0.55, 0.2, 0.06, 0.13, 0.06]
    )
    if way == "survey":
        request.limits["max_measured"] = round(size * rng.uniform(0.4, 0.8))
    elif way == "frame":
        request.design["measured"] = "has_phone"
    elif way == "budget":
        request.costs = {"treated": int(rng.choice([5, 20])), "measured": 15}
        eligible = place.units["poor"].sum() if "eligible" in request.units else size
        full = request.costs["treated"] * eligible / 2 + request.costs["measured"] * size
        if "group" in place.unit_keys:
            request.costs["cluster"] = 100
            full += 100 * place.facts["villages"]
        request.limits["budget"] = round(full * rng.uniform(0.65, 0.95))
    elif way == "share" and "saturations" not in request.design:
        request.limits["max_treated_share"] = float(rng.choice([0.3, 0.4]))


def state_demands(rng, place, outcomes, request):
    """Add a size to detect, a least size of clusters, or that the buyers could be randomized."""
    if chance(rng, 0.12):
        nobody = np.zeros(len(place.units), int)
        sd = outcomes.per_unit(nobody, nobody).std()
        for effect in request.effects:
            effect["detect"] = roughly(rng, 0.2 if "scale" in effect else 0.3 * sd)
    if "x" in place.unit_keys and "clusters" not in request.design and chance(rng, 0.3):
        request.limits["min_cluster_size"] = int(rng.integers(4, 10))
    if place.bipartite and request.model and chance(rng, 0.25):
        request.model["competition"] = 0.05


def guess(rng, place, outcomes, request, attrition):
    """Guess the model as a user would: the outcome's scale fairly well, and the rest roughly."""
    facts, model = outcomes.facts, request.model
    nobody = np.zeros(len(place.units), int)
    untreated = outcomes.per_unit(nobody, nobody)
    mean, sd = untreated.mean(), untreated.std()
    if facts["outcome"] in ("binary", "ratio"):
        model["outcome"] = facts["outcome"]
    relative = any("scale" in effect for effect in request.effects)
    if model or relative:
        model["mean"] = min(roughly(rng, mean, 0.15), round(1.25 * mean, 2))
    scale_is_known = "baseline" in request.units or 0.8 < sd < 1.25
    if not model and scale_is_known and chance(rng, 0.3):
        return
    if facts["outcome"] != "binary":
        if "baseline" in request.units and chance(rng, 0.25):
            model["pilot"] = "y_before"
        else:
            model["sd"] = roughly(rng, sd, 0.15)
    if not place.bipartite and chance(rng, 0.8):
        model["direct"] = roughly(rng, sd * max(facts["direct"], 0.1))
    if place.ties.nnz and chance(rng, 0.75):
        model["spillover"] = roughly(rng, sd * max(abs(facts["spillover"]), 0.1))
    if place.ties.nnz and chance(rng, 0.15):
        model["shape"] = "linear"
    if facts["outcome"] == "binary":
        # Nobody guesses effects that take a rate beyond 1.
        room = (0.95 - model["mean"]) / 2
        model |= {
            key: round(min(model[key], room), 3) for key in ("direct", "spillover") if key in model
        }
    if place.ties.nnz and "pilot" not in model and chance(rng, 0.65):
        key = "icc" if "group" in place.unit_keys else "network_variance_share"
        model[key] = min(roughly(rng, 0.02 + facts["community_share"], 0.6), 0.4)
    if "baseline" in request.units and "sd" in model and chance(rng, 0.6):
        explained = np.corrcoef(untreated, outcomes.before["y_before"])[0, 1] ** 2
        model["baseline_r2"] = min(roughly(rng, explained, 0.25), 0.8)
    if attrition and chance(rng, 0.6):
        model["attrition"] = roughly(rng, attrition, 0.3)
