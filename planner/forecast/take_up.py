"""The take-up that the planning model expects under each of an effect's means."""

import numpy as np

from planner import streams
from planner.arrays import Bools, Floats, divide
from planner.designs.assignments import Assignments
from planner.designs.lottery import simulated
from planner.effects.dose import PointOnLine
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.take_up import TakeUp
from planner.estimation import expectations
from planner.estimation.estimators.base import Estimator
from planner.forecast.model import PlanningModel
from planner.streams import block_sizes


def expected_take_up(estimator: Estimator, take_up: TakeUp, model: PlanningModel) -> Floats:
    """Return means x units."""
    expected = np.zeros((len(estimator.means), model.population.size))
    for place, mean in enumerate(estimator.means):
        if mean.coefficient:
            expected[place] = _under(estimator.estimand, mean, take_up, model)
    return expected


def _under(estimand: Estimand, mean: Mean, take_up: TakeUp, model: PlanningModel) -> Floats | float:
    rate = model.take_up
    if not take_up.linear:
        return estimand.memo.get((mean, rate), lambda: _in_cell(estimand, mean, take_up, rate))
    if isinstance(mean, PointOnLine):
        return mean.dose * rate
    if not take_up.of_others and mean.own is not None:
        return mean.own * rate
    # With the outcomes' own shapes, the two share their draws and so their simulation error.
    shapes = model.shapes if "linear" in model.shapes else ("linear",)
    interference = estimand.interference
    key = interference.key if interference.keyed and not take_up.of_others else None
    seen = expectations.expect(estimand, mean, model.network, shapes, rate, key)
    return seen.dose["linear"] if take_up.of_others else seen.own


def _in_cell(estimand: Estimand, mean: Mean, take_up: TakeUp, rate: float) -> Floats:
    """Simulate the exposure as received, given the exposure as assigned."""
    units = estimand.experiment.population.size
    count = expectations.SIMULATED_CELLS // units
    count = int(np.clip(count, expectations.FEWEST_DRAWS, expectations.MOST_DRAWS))
    rng = streams.EXPECTED_DOSES.rng()
    hits, totals = np.zeros((2, units))
    for size in block_sizes(count, units):
        draws = mean.policy.draw(simulated(rng, size))
        received = draws.as_received(rate, rng).treated.astype(float)
        in_cell = _meets(estimand, mean, take_up, draws)
        hits += in_cell.sum(axis=0)
        totals += (take_up.values(received) * in_cell).sum(axis=0)
    return np.where(hits > 0, divide(totals, hits), divide(totals.sum(), hits.sum()))


def _meets(estimand: Estimand, mean: Mean, take_up: TakeUp, draws: Assignments) -> Bools:
    if isinstance(mean, PointOnLine):
        return np.asarray(take_up.values(draws.treated.astype(float)) == mean.dose)
    return np.asarray(estimand.interference.cells(draws) == mean.cell)
