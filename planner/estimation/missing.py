"""Weights for units whose outcome is missing."""

from dataclasses import replace

import numpy as np

from planner.arrays import Bools, Ints, divide
from planner.designs.experiment import Experiment
from planner.designs.two_stage import Draws


def unrepresented(experiment: Experiment, draws: Draws, responded: Bools) -> Bools:
    """Mark, in one draw, the units for whom no respondent can stand."""
    cell = _cells(experiment, draws)[0]
    return ~np.isin(cell, cell[responded])


def _cells(experiment: Experiment, draws: Draws) -> Ints:
    own = experiment.population.own_treatment(draws.treated)
    return 2 * draws.arms.take(experiment.home, axis=1) + own


def among_respondents(experiment: Experiment, draws: Draws, responded: Bools) -> Draws:
    """Let respondents stand for those with the same arm and own treatment who did not respond.

    This assumes that, given those two, whether an outcome is missing is unrelated to its value.
    """
    due = experiment.frame * (1.0 if draws.sampling is None else draws.sampling)
    due = np.broadcast_to(due, responded.shape)
    if (responded | (due == 0)).all():
        return draws
    cell = _cells(experiment, draws)
    cell += 2 * len(experiment.design.saturations) * np.arange(len(draws))[:, None]
    asked, answered = (
        np.bincount(cell.ravel(), weights.ravel()) for weights in (due, due * responded)
    )
    return replace(draws, sampling=due * responded * divide(asked, answered)[cell])
