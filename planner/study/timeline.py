"""What production is to give each user, from one period or wave to the next."""

import numpy as np
import pandas as pd

from planner.designs.assignments import Assignments, Conditions
from planner.designs.official import draw_waves
from planner.files.table import locate
from planner.study.new_users import draw_of_new, follows_a_hash
from planner.study.randomization import Randomization
from planner.study.resolved import ResolvedStudy


def conditions_of(drawn: Randomization, ids: pd.Series) -> Conditions:
    """Give steps x ids. Without a hash, a user who is not in the table is never treated."""
    listed = _of_listed(drawn.of_listed)
    study = drawn.of_listed.registration.study
    unit = locate(ids, study.listing.treatment_units.ids)
    unlisted = unit < 0
    conditions: Conditions = listed[:, unit] * ~unlisted
    if unlisted.any() and follows_a_hash(drawn):
        _, draw = draw_of_new(drawn, ids[unlisted])
        conditions[:, unlisted] = _in_steps(study, draw)
    return conditions


def _of_listed(drawn: Randomization) -> Conditions:
    declaration, draw = drawn.registration.declaration, drawn.realization.draw
    conditions = _in_steps(drawn.registration.study, draw)
    if declaration.waves is None or drawn.lottery is None or len(conditions) > 1:
        return conditions
    wave = draw_waves(declaration.design, draw, declaration.waves, drawn.lottery)
    waves = np.arange(len({*declaration.waves, 1.0})) + 1
    by_wave: Conditions = conditions * (wave <= waves[:, None])
    return by_wave


def _in_steps(study: ResolvedStudy, draw: Assignments) -> Conditions:
    periods, rounds = study.population.periods, study.population.rounds
    if periods is not None:
        return draw.condition.reshape(periods.count, -1)
    if rounds is None:
        return draw.condition
    by_round: Conditions = draw.condition * (np.arange(rounds.count) >= rounds.before)[:, None]
    return by_round
