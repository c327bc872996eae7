"""The predicted power of a test for spillover."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator, cg

from planner.arrays import Bools, Floats, apply, batch_sizes, indicator
from planner.designs.experiment import Experiment
from planner.errors import IdentificationError
from planner.estimation.detection import TwoArmTest, focal_test
from planner.estimation.spillover_statistics import STATISTICS, FocalUnits, Statistic
from planner.forecast.model import PlanningModel
from planner.forecast.prediction import Seed, draw_fieldwork

REDRAWS = 199
NOISES = 24  # Outcomes simulated for each assignment; they share its redraws.
MOST_SCENARIOS = 4


@dataclass(frozen=True)
class TestChoice:
    statistic: str = "whitened_score"
    neighbor: int | None = None


@dataclass(frozen=True)
class Power:
    """At the 5% level, in the scenario with spillover where it is lowest."""

    power: float
    error: float
    signal: float  # The mean standardized statistic, which still ranks rules when power is near 1.


def statistic_for(choice: TestChoice, model: PlanningModel, focal: Bools, seen: Bools) -> Statistic:
    """Set a statistic up on the focal units that have an outcome."""
    population, units = model.population, np.flatnonzero(focal & seen)
    own, group, tied = model.scenarios[0].noise.variances
    loadings = [np.sqrt(tied) * model.network.noise_loadings[units]] * bool(tied)
    if population.group is not None and group:
        loadings.append(np.sqrt(group) * indicator(population.group).T.tocsr()[units])
    # A floor on the unit's own noise keeps a confident model from leaning on tiny differences.
    own = max(own + group * (population.group is None), 0.02 * (own + group + tied))
    pairs = [(loading, loading.T.tocsr()) for loading in loadings]

    def whiten(values: Floats) -> Floats:
        def times(flat: Floats) -> Floats:
            rows = flat.reshape(values.shape)
            product: Floats = sum((apply(a, apply(b, rows)) for a, b in pairs), own * rows)
            return product.ravel()

        # Any whitening gives a valid test, so a rough solve loses nothing but a trace of power.
        scale = np.linalg.norm(values, axis=1, keepdims=True) + 1e-300
        operator = LinearOperator((values.size,) * 2, matvec=times, dtype=float)
        solved = cg(operator, (values / scale).ravel(), rtol=1e-4, maxiter=200)[0]
        return solved.reshape(values.shape) * scale

    fixed = np.zeros(len(population.eligible), bool) if population.network.bipartite else focal
    return STATISTICS[choice.statistic](
        FocalUnits(population, units, fixed, whiten, choice.neighbor)
    )


def _with_spillover(model: PlanningModel) -> PlanningModel:
    """Keep the scenarios with the weakest spillover that is not zero."""
    present = [s for s in model.scenarios if s.spillover or s.interaction] or list(model.scenarios)
    present.sort(key=lambda s: abs(s.spillover + s.interaction / 2) / s.noise.sd)
    return replace(model, scenarios=tuple(present[:MOST_SCENARIOS]))


def _summary(rejected: Floats, signal: Floats) -> Power:
    """Summarize assignments x scenarios."""
    worst = int(rejected.mean(axis=0).argmin())
    error = rejected[:, worst].std() / np.sqrt(max(len(rejected) - 1, 1))
    return Power(
        float(rejected[:, worst].mean()), float(error), float(np.abs(signal.mean(axis=0)).min())
    )


def focal_power(
    experiment: Experiment,
    model: PlanningModel,
    focal: Bools,
    choice: TestChoice,
    seed: Seed,
    assignments: int,
) -> Power | None:
    """Run the test itself on simulated experiments; None if it can never be run."""
    model, rng = _with_spillover(model), np.random.default_rng(seed)
    noises = int(np.clip(100_000 // model.population.size, 1, NOISES))
    rejected, signal = np.zeros((2, assignments, len(model.scenarios)))
    statistic, runnable = statistic_for(choice, model, focal, experiment.frame), False
    for place, stream in enumerate(rng.spawn(assignments)):
        draws = draw_fieldwork(experiment, model, stream, 1)
        if draws.sampling is not None:
            statistic = statistic_for(
                choice, model, focal, experiment.frame & (draws.sampling[0] > 0)
            )
        outcomes = model.outcomes(np.repeat(model.signals(draws, stream), noises, axis=0), stream)
        columns = outcomes.reshape(-1, model.population.size)[:, statistic.focal.units]
        try:
            found = focal_test(experiment.design, statistic, draws, columns, REDRAWS, stream)
        except IdentificationError:
            continue
        runnable = True
        rejected[place] = (found.p_value() <= 0.05 + 1e-12).reshape(noises, -1).mean(axis=0)
        scores = (found.observed - found.redrawn.mean(axis=0)) / (
            found.redrawn.std(axis=0) + 1e-300
        )
        signal[place] = scores.reshape(noises, -1).mean(axis=0)
    return _summary(rejected, signal) if runnable else None


def two_arm_power(experiment: Experiment, model: PlanningModel, seed: Seed, draws: int) -> Power:
    model, rng, test = _with_spillover(model), np.random.default_rng(seed), TwoArmTest(experiment)
    found = []
    for size in batch_sizes(draws, model.population.size):
        batch = draw_fieldwork(experiment, model, rng, size)
        found.append(test.statistic(batch, model.outcomes(model.signals(batch, rng), rng)))
    scores = np.nan_to_num(np.concatenate(found))
    return _summary(np.abs(scores) > special.ndtri(0.975), scores)
