"""Doses of treated neighbors: in rings on a map, or over all the ties of a network."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.spatial import cKDTree

import planner
from tests.referee import places
from tests.referee.cases import stream
from tests.referee.fieldwork import run_once
from tests.referee.judging import score, width_notes
from tests.referee.outcomes import Outcomes, potential_outcomes

DRAWS_FOR_TRUTH = 4000  # Its error is then below 2% of an estimate's.


def stated_design(rng, place):
    """Give the [design] table, and a function that draws from it."""
    community, size = place.community, len(place.community)
    count = community.max() + 1

    def fill(rng, block, shares):
        sizes = np.bincount(block)
        treated = np.floor(sizes * shares + rng.random(len(sizes)))
        place_in_block = np.empty(size)
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        place_in_block[np.lexsort((rng.random(size), block))] = np.arange(size) - starts
        return place_in_block < treated[block]

    if rng.random() < 0.5:
        share = float(rng.choice([0.2, 0.3, 0.5]))
        strata = str(rng.choice(["none", "region"]))
        regions = np.unique(place.units["region"], return_inverse=True)[1]
        block = regions * (strata == "region")
        keys = {"clusters": "none", "strata": strata, "saturations": [share]}
        return keys, lambda rng: fill(rng, block, share)
    low, high = [(0, 0.5), (0.25, 0.75)][rng.integers(2)]
    arms = np.repeat([low, high], [count // 2, count - count // 2])
    keys = {"clusters": "community", "strata": "none", "saturations": [low, high]}
    keys["arm_clusters"] = [int(count // 2), int(count - count // 2)]
    return keys, lambda rng: fill(rng, community, rng.permutation(arms))


def rings_on(rng, place):
    """Spillover ends at the place's radius. The last ring may lie beyond it."""
    if "radius" not in place.facts:
        return {}, [place.ties]
    edges = place.facts["radius"] * np.array([[0.5, 1], [0.6, 1, 1.5], [1, 2]][rng.integers(3)])
    tree, size = cKDTree(place.units[["east", "north"]]), len(place.units)
    within = [places.mutual(*tree.query_pairs(it, output_type="ndarray").T, size) for it in edges]
    rings = [within[0], *(outer - inner for inner, outer in pairwise(within))]
    return {"rings": [f"{edge:g} m" for edge in edges]}, rings


def true_slopes(case, draw, rings, asked):
    """Regress each unit's outcome on its doses over many draws, and pool as the words say."""
    rng = stream(case.seed, case.index, "truth")
    (table,) = case.outcomes.tables.values()
    size, width = len(table[0]), len(rings) + 2
    products = np.zeros((2, size, width, width))
    for _ in range(DRAWS_FOR_TRUTH // 200):
        treated = np.column_stack([draw(rng) for _ in range(200)]).astype(int)
        doses = [ring @ treated for ring in rings]
        if asked["dose"] == "share":
            doses = [
                it / np.maximum(ring.sum(1), 1)[:, None]
                for it, ring in zip(doses, rings, strict=True)
            ]
        if asked["dose"] == "any":
            doses = [it > 0 for it in doses]
        outcome = table[treated, np.arange(size)[:, None], (case.place.ties @ treated).astype(int)]
        columns = np.stack([*doses, np.ones(treated.shape), outcome], axis=1)
        for own in (0, 1):
            products[own] += (columns * (treated == own)[:, None]) @ columns.mT
    products = products[[asked["own"]] if "own" in asked else [0, 1]]
    if "subgroup" in asked:
        products = products[:, case.place.units[asked["subgroup"]] == 1]
    slopes = []
    for ring in range(len(rings)):
        held = [each for each in range(width - 1) if each != ring]
        fit = np.linalg.pinv(products[..., held, :][..., held], 1e-11) @ products[..., held, :]
        left = products[..., [ring], :] - products[..., [ring], :][..., held] @ fit
        slopes.append(float(left[..., -1].sum() / left[..., ring].sum()))
    return slopes


def judge(seed, index, runs):
    make = places.social_network if index % 4 == 3 else places.homes_on_a_map
    place = make(stream(seed, index, "place"))
    outcomes = potential_outcomes(stream(seed, index, "outcomes"), place)
    outcomes = Outcomes({"y": outcomes.tables["y"]}, outcomes.before, outcomes.facts)
    rng = stream(seed, index, "design")
    design, draw = stated_design(rng, place)
    asked, rings = rings_on(rng, place)
    asked |= {"name": "near", "kind": "dose", "dose": str(rng.choice(["share", "count", "any"]))}
    asked |= [{}, {}, {"own": 0}, {"subgroup": "female"}][rng.integers(4)]
    known = [{}, {"covariates": ["wealth", "age"]}, {"baseline": "y_before"}][rng.integers(3)]
    units = {"data": place.units.assign(**outcomes.before), "id": "id"} | place.unit_keys | known
    attrition = rng.choice([0, 0, 0.12])
    case = SimpleNamespace(
        seed=seed, index=index, place=place, outcomes=outcomes, attrition=attrition
    )
    study = planner.Study(units=units, design=design, effects=[asked], **place.tables)
    plan = planner.optimize(study, effort="quick", workers=1)
    names = [effect.name for effect in plan.effects]
    assert len(names) == len(rings)
    results = [run_once(case, plan, number) for number in range(runs)]
    about = {"status": "judged", "seed": seed, "study": index, "family": "distance"}
    about |= {"told": {"design": design, "effect": asked}, "facts": place.facts | outcomes.facts}
    rows = []
    for name, truth in zip(names, true_slopes(case, draw, rings, asked), strict=True):
        its_runs = [result[name] for result in results]
        notes = width_notes(name, plan.to_dict(), its_runs)
        rows.append(about | score(its_runs, truth) | {"effect": name, "width_notes": notes})
    return rows
