"""What production needs of a draw: a table, the rule as a query, and vectors to test a port."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from planner.designs import hashed
from planner.designs.assignments import Conditions
from planner.designs.official import OfficialLottery, digests
from planner.errors import InputError
from planner.estimation.spells import switches
from planner.files import values
from planner.files.assignment_sql import HashRule, Query
from planner.files.table import locate
from planner.notices import Notice, notice
from planner.optimization.hashing import cost_of_a_hash
from planner.study.hash_rule import rule_in_words
from planner.study.new_users import follows_a_hash
from planner.study.period_tables import first_treated
from planner.study.randomization import Randomization
from planner.study.schedule_tables import SEED_PREFIX
from planner.study.timeline import conditions_of

LISTED_VECTORS = 10  # Of each kind of assignment.
NEW_VECTORS = 40
# Each shows a way in which a port goes wrong: as a number, in quoting, in encoding, in trimming.
AWKWARD_IDS = (
    *("007", "7", "7.0", "1e3", "9007199254740992", "9007199254740993", "NA", "null"),
    *("O'Brien", 'say "hi"', "a,b", "back\\slash", "two words", " padded "),
    *("Zo\u00eb", "Zoe\u0308", "\u7528\u6237", "\U0001f642"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shipment:
    table: pd.DataFrame
    query: Query
    vectors: pd.DataFrame
    notes: list[Notice]


def shipment_of(drawn: Randomization) -> Shipment:
    drawn = drawn.of_listed
    plan, lottery = drawn.registration, drawn.lottery
    if lottery is None:
        raise InputError(
            "This assignment was made elsewhere, so it has no seed and no rule to export. Export "
            "the plan's own draw."
        )
    study, declaration = plan.study, plan.declaration
    conditions = conditions_of(drawn, study.listing.treatment_units.ids)
    query = Query(
        seed=lottery.seed,
        seed_cell=SEED_PREFIX + lottery.seed,
        conditions=study.settings.conditions,
        over_periods=len(conditions) > 1,
        rule=_rule(drawn, lottery) if follows_a_hash(drawn) else None,
        switches=switches(plan.experiment),
    )
    table = declaration.cluster_table()[["id", "cluster"]]
    if query.rule is None:
        table = table.assign(**_arms(query, conditions))
        trial = plan.trial
        cost = cost_of_a_hash(trial.experiment, trial.model, trial.analyses, trial.seed)
        notes = [notice("table_of_arms"), *cost]
    else:
        table = table.assign(eligible=declaration.design.eligible[: len(table)])
        notes = [rule_in_words(plan)]
    vectors = _vectors(drawn, query, table, _examples(table, conditions))
    return Shipment(table=table, query=query, vectors=vectors, notes=notes)


def _rule(drawn: Randomization, lottery: OfficialLottery) -> HashRule:
    design, rounds = drawn.realization.experiment.design, drawn.registration.study.population.rounds
    arms = design.require_arms("A hash")
    start = 1 if rounds is None else rounds.before + 1
    return HashRule(
        salt=lottery.fingerprint,
        thresholds=hashed.Thresholds.of(design),
        starts=arms.first_periods or (start,) * len(arms.saturations),
        clustered=design.clustered,
    )


def _arms(query: Query, conditions: Conditions) -> dict[str, object]:
    code = conditions.max(axis=0)
    columns = {**_named(query, code), "code": code.astype(int)}
    if query.switches:
        columns["calendar"] = ["".join(map(str, unit)) for unit in conditions.T.tolist()]
    elif query.over_periods:
        columns["start"] = first_treated(conditions > 0)
    return columns


def _named(query: Query, code: Conditions) -> dict[str, object]:
    columns: dict[str, object] = {"treated": (code > 0).astype(int)}
    if query.conditions:
        columns["treatment"] = np.array(query.conditions, object)[code]
    return columns


def _examples(table: pd.DataFrame, conditions: Conditions) -> pd.Series:
    """Pick listed users with each assignment, spread over clusters, and add unlisted ones."""
    kinds = table.assign(code=conditions.max(axis=0), steps=(conditions > 0).sum(axis=0))
    by = [name for name in ("code", "steps", "eligible") if name in kinds]
    listed = kinds.drop_duplicates([*by, "cluster"]).groupby(by).head(LISTED_VECTORS)["id"]
    new = [f"new-user-{number + 1}" for number in range(NEW_VECTORS)]
    return pd.Series(list(dict.fromkeys([*listed, *AWKWARD_IDS, *new])), dtype=values.TEXT)


def _vectors(
    drawn: Randomization, query: Query, table: pd.DataFrame, given: pd.Series
) -> pd.DataFrame:
    """The planner's own draw gives the answers, so that they test the SQL too."""
    ids = values.as_text(given)
    unit = locate(ids, drawn.registration.study.listing.treatment_units.ids)
    cluster = table["cluster"].to_numpy(object)[unit]
    vectors = pd.DataFrame({"id": given, "id_as_read": ids, "is_new": (unit < 0).astype(int)})
    rule = query.rule
    if rule is None:
        vectors["cluster"] = np.where(unit < 0, "", cluster)
    else:
        design = drawn.realization.experiment.design
        own = hashed.labels_of_new(design, ids.tolist())
        vectors["cluster"] = np.where(unit < 0, np.array(own, object), cluster)
        for stage, names in (("arm", vectors["cluster"]), ("treated", ids)):
            hashes = [each.hex() for each in digests(query.seed, rule.salt, stage, names.tolist())]
            vectors[f"{stage}_hash"] = hashes
            vectors[f"{stage}_number"] = [int(each[:13], 16) for each in hashes]
    by_step = [
        vectors.assign(period=step, **_named(query, code))
        for step, code in enumerate(conditions_of(drawn, ids), 1)
    ]
    vectors = pd.concat(by_step, ignore_index=True)
    return vectors if query.over_periods else vectors.drop(columns="period")
