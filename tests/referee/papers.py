"""The methods of the five papers that a study must ask for, each on studies of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial import cKDTree

import planner
from tests.referee import places
from tests.referee.cases import stream
from tests.referee.fieldwork import Run
from tests.referee.judging import score, width_notes
from tests.referee.outcomes import potential_outcomes

COINS = {"clusters": "none", "strata": "none", "second_stage": "bernoulli"}
VILLAGES = {"clusters": "community", "strata": "none", "arm_shares": [0.5, 0.5]}
EXPOSED = {"level": {"own": 0, "neighbors": 1}, "versus": {"own": 0, "neighbors": 0}}


@dataclass(frozen=True)
class Trial:
    place: places.Place
    tables: dict
    outcome: Callable  # From who is treated to each unit's outcome.
    truths: dict  # By the name of an effect, or of a term of the first effect's regression.
    columns: dict = field(default_factory=dict)
    unit_keys: dict = field(default_factory=dict)

    def plan(self):
        place = self.place
        units = {"data": place.units.assign(**self.columns), "id": "id"}
        units |= place.unit_keys | self.unit_keys
        study = planner.Study(units=units, **place.tables | self.tables)
        return planner.optimize(study, effort="quick", workers=1)


def by_count(rng, place):
    """Give outcomes by own treatment, unit and treated neighbors, and a function to look up."""
    table = potential_outcomes(rng, place).tables["y"]
    units = np.arange(len(place.units))
    return table, lambda treated: table[treated, units, (place.ties @ treated).astype(int)]


def varied(rng, mean, size):
    return mean * rng.lognormal(-0.08, 0.4, size)


def key_sets(rng):
    """Two key units each, which are neighbors if the unit has so many. Policies flip coins."""
    in_villages = rng.random() < 0.5
    place = places.villages(rng) if in_villages else places.social_network(rng)
    size, tied = len(place.units), place.degree >= 2
    ties = place.ties.toarray() > 0
    pools = np.where(tied[:, None], ties, ~ties) & ~np.eye(size, dtype=bool)
    keys = np.array([rng.choice(np.flatnonzero(pool), 2, replace=False) for pool in pools])
    table, outcome = by_count(rng, place)
    of_keys = varied(rng, 0.3 * table[0, :, 0].std(), size)

    def mean(treated_keys, share):
        counts = np.arange(table.shape[2]) - (treated_keys * tied)[:, None]
        chances = stats.binom.pmf(counts, (place.degree - 2 * tied)[:, None], share)
        by_own = (table * chances).sum(axis=2).mean(axis=1)
        return by_own @ [1 - share, share] + treated_keys * of_keys.mean()

    effect = {"kind": "exposure", "mapping": "exact_share", "threshold": 0.5}
    effect |= {"key_set": ["first", "second"], "level": {"neighbors": 1}}
    design, low, high = COINS | {"saturations": [0.5]}, 0.45, 0.55
    if in_villages:
        low, high = 0.3, 0.6
        design = VILLAGES | {"saturations": [low, high], "second_stage": "bernoulli"}
        effect["scope"] = "own_cluster"
    under = {share: {"saturations": [share]} for share in (low, high)}
    effects = [
        effect | {"name": "one key", "versus": {"neighbors": 0}, "policy": under[low]},
        effect | {"name": "policies", "policy": under[high], "versus_policy": under[low]},
    ]
    ids = place.units["id"].to_numpy()
    return Trial(
        place,
        {"effects": effects, "design": design},
        lambda treated: outcome(treated) + of_keys * treated[keys].sum(axis=1),
        {"one key": mean(1, low) - mean(0, low), "policies": mean(1, high) - mean(1, low)},
        {"first": ids[keys[:, 0]], "second": ids[keys[:, 1]]},
    )


def cluster_weights(rng):
    place = places.villages(rng)
    table, outcome = by_count(rng, place)
    village, units = place.community, np.arange(len(place.units))
    weights = rng.lognormal(0, 0.5, village.max() + 1)
    effects = np.bincount(village, table[1, units, place.degree] - table[0, :, 0])
    effect = {"name": "weighted", "kind": "global", "average": "clusters"}
    return Trial(
        place,
        {
            "effects": [effect | {"cluster_weight": "people"}],
            "design": VILLAGES | {"saturations": [0, 1]},
        },
        outcome,
        {"weighted": np.average(effects / np.bincount(village), weights=weights)},
        {"people": weights[village]},
    )


def nearest_two(rng):
    """Homes on a map, with effects of own treatment and each of two neighbors' that add up."""
    place = places.homes_on_a_map(rng)
    points = place.units[["east", "north"]].to_numpy()
    members = cKDTree(points).query(points, 3)[1]
    untreated = by_count(rng, place)[0][0, :, 0]
    effects = varied(rng, untreated.std() * np.array([0.4, 0.2, 0.1]), members.shape)
    tables = {"network": {"nearest": 2}, "design": COINS | {"saturations": [rng.uniform(0.3, 0.5)]}}
    return place, tables, members, untreated, effects


def pooling(rng):
    place, tables, members, untreated, effects = nearest_two(rng)
    effect = {"kind": "exposure", "mapping": "nearest", "pooling": "optimal"}
    effect["assume"] = str(rng.choice(["no_interaction", "additive"]))
    truths = {"direct": effects[:, 0].mean(), "indirect": effects[:, 1:].sum(axis=1).mean()}
    return Trial(
        place,
        tables | {"effects": [effect | {"name": name, "contrast": name} for name in truths]},
        lambda treated: untreated + (effects * treated[members]).sum(axis=1),
        truths,
    )


def any_of_two(rng, estimator):
    place, tables, members, untreated, effects = nearest_two(rng)
    own, spillover, product = effects.T
    effect = {"name": "exposed", "kind": "exposure", "mapping": "any_neighbor", **EXPOSED}

    def outcome(treated):
        exposed = treated[members[:, 1:]].any(axis=1)
        return untreated + own * treated + (spillover + product * treated) * exposed

    truths = {"exposed": spillover.mean()}
    if estimator == "regression":
        usual = 1 - (1 - tables["design"]["saturations"][0]) ** 2
        truths |= {"own": (own + usual * product).mean(), "own by neighbors = 1": product.mean()}
    tables["effects"] = [effect | {"estimator": estimator}]
    return Trial(place, tables, outcome, truths, unit_keys={"covariates": ["wealth", "age"]})


def augmented(rng):
    return any_of_two(rng, "augmented")


def regression_terms(rng):
    return any_of_two(rng, "regression")


def additive(rng, place, ties, tables, columns=None, *, fresh):
    """Each tie has an effect of its own, and the baseline has an error.

    Fixed errors average exactly zero, since any other mean would be a drift. No study can count on
    that, so with `fresh` they are drawn anew in each run.
    """
    size = len(place.units)
    own = varied(rng, 0.4, size)
    along = ties.copy()
    along.data = varied(rng, 0.3 / ties.sum(axis=1).mean(), ties.nnz)
    untreated = rng.normal(5, 1, size)
    error_sd = rng.uniform(0.1, 0.5)
    error = rng.normal(0, error_sd, size)
    before = untreated + error - error.mean()

    def outcome(treated):
        otherwise = rng.normal(before, error_sd) if fresh else untreated
        return otherwise + own * treated + along @ treated

    truths = {"direct": own.mean(), "indirect": along.sum() / size}
    truths["global"] = sum(truths.values())
    return Trial(
        place,
        tables | {"analysis": {"estimator": "baseline"}},
        outcome,
        {effect["name"]: truths[effect["name"]] for effect in tables["effects"]},
        {"before": before} | (columns or {}),
        {"baseline": "before"},
    )


def baselines_in_clusters(rng, *, fresh=False):
    place = places.villages(rng)
    saturations = [[0, 0.5], [0.3, 0.7]][rng.integers(2)]
    effects = [
        {"name": "direct", "kind": "direct", "saturation": saturations[1]},
        {"name": "indirect", "kind": "indirect", "saturation": 1},
    ]
    design = VILLAGES | {"saturations": saturations}
    return additive(rng, place, place.ties, {"effects": effects, "design": design}, fresh=fresh)


def baselines_with_unequal_chances(rng, *, fresh=False):
    """Couples, whose two sides are treated at different rates."""
    place = places.strangers(rng)
    size = len(place.units) // 2 * 2
    side, partner = np.arange(size) % 2, np.arange(size) ^ 1
    ties = sparse.csr_array((np.ones(size), (np.arange(size), partner)))
    place = places.Place(place.units[:size], ties, place.community[:size], {})
    design = {"clusters": "none", "strata": "side", "saturations": [0.45]}
    tables = {
        "network": ties,
        "effects": [{"name": "global", "kind": "global"}],
        "design": design | {"treated_counts": ["count"]},
    }
    counts = np.round(size / 2 * np.array([0.3, 0.6]))
    return additive(rng, place, ties, tables, {"side": side, "count": counts[side]}, fresh=fresh)


def noisy_baselines_in_clusters(rng):
    return baselines_in_clusters(rng, fresh=True)


def noisy_baselines_with_unequal_chances(rng):
    return baselines_with_unequal_chances(rng, fresh=True)


TOPICS = (
    key_sets,
    cluster_weights,
    pooling,
    augmented,
    regression_terms,
    baselines_in_clusters,
    baselines_with_unequal_chances,
    noisy_baselines_in_clusters,
    noisy_baselines_with_unequal_chances,
)


def as_run(interval, warnings=(), remarks=()):
    figures = np.array([interval.estimate, interval.ci_low, interval.ci_high], float)
    return Run(*figures.tolist(), interval_warnings=tuple(warnings), remarks=remarks)


def run_once(trial, plan, number, kept):
    """Give a Run for each truth. A term is judged with none of its effect's warnings."""
    schedule = planner.randomize(plan, f"run {number}")
    ids = trial.place.units["id"]
    treated = schedule.to_frame().set_index("id")["treated"][ids].to_numpy(int)
    data = pd.DataFrame({"id": ids, "y": trial.outcome(treated)})[kept]
    try:
        analysis = planner.analyze(plan, schedule, data, "y", sensitivity=False)
    except planner.PlannerError as error:
        return dict.fromkeys(trial.truths, Run(refusal=str(error)))
    remarks = (*analysis.notes, *analysis.warnings)
    runs = dict.fromkeys(trial.truths, Run(refusal="the analysis left it out"))
    for effect in analysis.effects:
        runs[effect.name] = as_run(effect, effect.interval_warnings, remarks)
        runs |= {term.term: as_run(term) for term in effect.diagnostics.terms}
    return runs


def judge(seed, index, runs):
    topic = TOPICS[index % len(TOPICS)]
    rng = stream(seed, index, "papers")
    trial = topic(rng)
    plan = trial.plan()
    attrition, size = rng.choice([0, 0, 0.1]), len(trial.place.units)
    results = [run_once(trial, plan, run, rng.random(size) >= attrition) for run in range(runs)]
    rows = []
    for name, truth in trial.truths.items():
        its_runs = [result[name] for result in results]
        about = {"status": "judged", "seed": seed, "study": index, "family": "papers"}
        notes = width_notes(name, plan.to_dict(), its_runs)
        words = {"effect": f"{topic.__name__}: {name}", "width_notes": notes}
        rows.append(about | words | score(its_runs, float(truth)))
    return rows
