"""Lee bounds, and the test of attrition, when treatment decides who has an outcome."""

import numpy as np
from scipy import optimize, stats

import planner
from tests.referee import places
from tests.referee.cases import stream
from tests.referee.fieldwork import Run
from tests.referee.judging import score
from tests.referee.outcomes import by_community, potential_outcomes, standardized


def who_responds(rng, place, outcome):
    """Give own treatment x units. Those whom treatment sways may have the most extreme outcomes."""
    size = len(outcome)
    reluctance = rng.uniform(0, 0.6) * by_community(rng, place) + rng.normal(size=size)
    ever = reluctance < np.quantile(reluctance, rng.uniform(0.75, 0.95))
    pull = rng.choice([-20, -1, 0, 1, 20]) * standardized(stats.rankdata(outcome))
    swayed = pull + rng.normal(size=size)
    always = ever & (swayed <= np.quantile(swayed, 1 - rng.choice([0, 0.04, 0.08, 0.15])))
    return np.array([always, ever] if rng.random() < 0.7 else [ever, always])


def trial(index, place, table):
    """Give the study's tables, and each unit's mean outcome on the comparison's two sides."""
    units, degree = np.arange(len(place.units)), place.degree
    untreated = table[0, :, 0]
    if index % 3 == 0:
        design = {"clusters": "none", "strata": "region", "saturations": [0.4]}
        return (
            {"design": design, "effects": [{"name": "it", "kind": "direct"}]},
            table[1, :, 0],
            untreated,
        )
    design = {"clusters": "community", "arm_shares": [0.5, 0.5], "first_stage": "complete"}
    if index % 3 == 1:
        tables = {
            "design": design | {"saturations": [0, 1]},
            "effects": [{"name": "it", "kind": "global"}],
        }
        return tables, table[1, units, degree], untreated
    design |= {"saturations": [0, 0.5], "rounding": "down"}
    tables = {"design": design, "effects": [{"name": "it", "kind": "total", "saturation": 0.5}]}
    return tables, table[1, units, (degree + 1) // 2 - 1], untreated


def oracle_width(lower, upper):
    """Give the width of Imbens and Manski's interval, if the bounds' true errors were known."""
    gap, errors = np.mean(upper - lower), np.array([lower.std(), upper.std()])

    def misses(reach):
        return stats.norm.sf([reach, reach + gap / errors.max()]).sum() - 0.05

    return gap + errors.sum() * optimize.brentq(misses, 1, 3)


def judge(seed, index, runs):
    place = (places.villages if index % 3 else places.strangers)(stream(seed, index, "place"))
    outcomes = potential_outcomes(stream(seed, index, "outcomes"), place)
    table = outcomes.tables["y"]
    tables, treated, untreated = trial(index, place, table)
    rng = stream(seed, index, "attrition")
    responds = who_responds(rng, place, treated)
    always = responds.all(axis=0)
    if rng.random() < 0.3:
        tables["limits"] = {"max_measured": int(0.7 * len(always))}
    known = [{}, {"baseline": "y_before"}][rng.integers(2)]
    units = {"data": place.units.assign(**outcomes.before), "id": "id"} | place.unit_keys | known
    plan = planner.optimize(
        planner.Study(units=units, **tables, **place.tables), 0, "quick", workers=1
    )

    found = []
    for number in range(runs):
        schedule = planner.randomize(plan, seed=f"run {number}")
        frame = schedule.to_frame().set_index("id").loc[place.units["id"]]
        own = frame["treated"].to_numpy(int)
        everyone = np.arange(len(own))
        y = table[own, everyone, (place.ties @ own).astype(int)]
        data = place.units[["id"]].assign(y=y)[
            responds[own, everyone] & (frame["measured"] == 1).array
        ]
        found += planner.analyze(plan, schedule, data, "y", sensitivity=False).attrition
    bounds = [each.lee_bounds[0] for each in found]
    lower, upper, low, high = np.array(
        [(it.lower, it.upper, it.ci_low, it.ci_high) for it in bounds], float
    ).T
    warnings = [it.interval_warnings for it in bounds]
    each_run = list(map(Run, (lower + upper) / 2, low, high, warnings))
    row = score(each_run, float(np.mean((treated - untreated)[always])))
    row["width_ratio"] = float(np.nanmedian(high - low) / oracle_width(lower, upper))
    row |= {"status": "judged", "seed": seed, "study": index, "family": "attrition"}
    row |= {"effect": "Lee bounds", "width_notes": [], "told": tables, "facts": outcomes.facts}
    row["swayed"] = float(np.mean(responds[0] != responds[1]))
    row["test_rejects"] = float(np.mean([each.p_value <= 0.05 for each in found]))
    return [row]
