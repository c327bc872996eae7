"""Take users who are not in a hash plan's table into its draw, as its rule assigns them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.analysis.chance import IMPROBABLE, binomial_p_values
from planner.analysis.trial import Realization
from planner.arrays import Bools
from planner.designs import hashed
from planner.designs.additions import merged
from planner.designs.assignments import Assignments, Labels
from planner.designs.law import Law
from planner.designs.official import OfficialLottery
from planner.errors import InputError
from planner.files import values
from planner.files.table import Table, locate
from planner.files.units import UnitTable
from planner.notices import Notice, notice
from planner.study.hash_rule import Lacking, lacking_of_new_users
from planner.study.ids import MOST_UNKNOWN, id_column_of
from planner.study.randomization import NewUsers, Randomization, draw_officially
from planner.study.widened import widened

MOST_NAMED = 3


def follows_a_hash(drawn: Randomization) -> bool:
    return drawn.registration.study.settings.design.hashed and drawn.lottery is not None


def analyzes_new_users(drawn: Randomization) -> bool:
    plan = drawn.of_listed.registration
    return follows_a_hash(drawn) and lacking_of_new_users(plan) is None


def first_few(ids: pd.Series) -> tuple[str, ...]:
    return tuple(ids.drop_duplicates().head(MOST_NAMED))


def draw_of_new(drawn: Randomization, ids: pd.Series) -> tuple[Law, Assignments]:
    """Give the law of these new users alone, and what the rule gives them."""
    lottery, design = drawn.lottery, drawn.of_listed.registration.declaration.design
    assert lottery is not None
    names = ids.tolist()
    labels = Labels(names, names, hashed.labels_of_new(design, names), [hashed.NEW])
    law = hashed.of_new_users(design, len(names))
    return law, law.draw(OfficialLottery(labels, lottery.fingerprint, lottery.seed))


def with_new_users(drawn: Randomization, ids: pd.Series, *, from_data: bool) -> Randomization:
    """`ids` are distinct, and new to the draw. `from_data`: only their outcomes made them known."""
    if not len(ids):
        return drawn
    earlier, listed = drawn.new_users, drawn.of_listed
    in_data_only = len(ids) if from_data else 0
    if earlier is not None:
        ids = pd.concat([earlier.ids, ids])
    ids = ids.iloc[values.canonical_order(ids)].reset_index(drop=True)
    plan = listed.registration
    lacking = lacking_of_new_users(plan)
    if lacking is not None:
        return leaving_out(replace(drawn, new_users=NewUsers(listed, ids, ())), lacking)
    assert drawn.lottery is not None
    everyone = draw_officially(widened(plan, ids), drawn.lottery.seed)
    warnings = (
        notice("new_users_analyzed", users=len(ids), in_data_only=in_data_only),
        *_uneven_arrivals(*draw_of_new(drawn, ids)),
    )
    return replace(
        drawn,
        registration=everyone.registration,
        realization=_with_sample_of(drawn, everyone),
        lottery=everyone.lottery,
        new_users=NewUsers(listed, ids, warnings),
    )


def leaving_out(drawn: Randomization, lacking: Lacking) -> Randomization:
    """Return the draw of the listed users, which counts the new ones in a warning."""
    new = drawn.new_users
    if new is None:
        return drawn
    warning = notice("new_users_left_out", users=len(new.ids), lacking=lacking)
    return replace(new.listed, new_users=replace(new, warnings=(warning,)))


def _with_sample_of(earlier: Randomization, everyone: Randomization) -> Realization:
    """A schedule's column `measured` may have narrowed the sample. New users are all in it."""
    sampling, realization = earlier.realization.draw.sampling, everyone.realization
    if sampling is None:
        return realization
    added = locate(everyone.registration.study.units.ids, earlier.registration.study.units.ids) < 0
    draw = replace(realization.draw, sampling=merged(added, sampling[0], 1)[None])
    return replace(realization, draw=draw)


def _uneven_arrivals(law: Law, draw: Assignments) -> list[Notice]:
    """The hash is fair, so arms out of proportion show that it decided who came to be seen."""
    arms, _ = law.require_arms("A hash").when_all_started(draw)
    users = len(arms.cluster)
    chances = (arms.chances[0][:, None] * arms.rates_by_condition[0]).ravel()
    cell = arms.of(draw)[0, arms.cluster] * law.conditions + draw.condition[0, -users:]
    found = np.bincount(cell, minlength=len(chances))
    p_values = binomial_p_values(found, users, chances)
    worst = int(p_values.argmin())
    chance = float(p_values[worst] * np.count_nonzero(chances))
    if chance >= IMPROBABLE:
        return []
    expected = float(users * chances[worst])
    return [notice("new_users_uneven", found=int(found[worst]), expected=expected, chance=chance)]


def unlisted_in(table: Table, units: UnitTable) -> tuple[pd.Series, pd.Series]:
    """Give the distinct ids of a table that are not the units', and the units' that it lacks."""
    column = id_column_of(table, units)
    if column is None or len(table.matches(column)) > 1:
        return units.ids.head(0), units.ids  # The table's reader names the fault.
    ids = table.text(column, "the units' id").drop_duplicates()
    table.check()
    unlisted: Bools = (locate(ids, units.ids) < 0) & values.mask(ids != "")
    return ids[unlisted], units.ids[locate(units.ids, ids) < 0]


def lookalike_warnings(table: Table, unlisted: pd.Series, absent: pd.Series) -> list[Notice]:
    alike = values.resembling(unlisted, absent)
    if not alike.any():
        return []
    first = first_few(unlisted[alike])
    return [notice("new_ids_resemble_listed", table=table.name, ids=int(alike.sum()), first=first)]


def without_rows_of_new(drawn: Randomization, data: Table) -> Table:
    """Leave out the rows of new users who cannot be analyzed. The draw's warnings count them."""
    study = drawn.registration.study
    column = id_column_of(data, study.listing.units)
    if drawn.new_users is None or column is None or study.population.network.bipartite:
        return data
    return data.take(locate(data.text(column, "the units' id"), drawn.new_users.ids) < 0)


def with_users_of(drawn: Randomization, data: Table) -> Randomization:
    """Take in the users who have outcomes, and are in neither the plan nor production's record."""
    units = drawn.registration.study.listing.units
    unlisted, absent = unlisted_in(data, units)
    if not len(unlisted) or values.likely_cause(unlisted, absent):
        return drawn  # Ids that were damaged are refused where the rows are matched.
    users = len(unlisted) + len(units.ids) - len(absent)
    if len(unlisted) > MOST_UNKNOWN * users:
        raise InputError(
            f"{data.source}: {len(unlisted):,} of {users:,} ids are not in the study, such as "
            f"{unlisted.iloc[0]!r}. Check that these are the ids that the plan has. If so many "
            "users are really new, give production's record of them as the schedule."
        )
    for warning in lookalike_warnings(data, unlisted, absent):
        data.warn(warning)
    return with_new_users(drawn, unlisted, from_data=True)
