"""Forecast a risk ratio, a rate ratio, an odds ratio or an efficacy, for one batch of draws."""

import numpy as np

from planner.arrays import Floats
from planner.effects.effect import Effect
from planner.effects.scales import RATIO_SCALES, RatioScale
from planner.estimation.functionals import LogLift
from planner.estimation.weighting import Weighting
from planner.forecast.model import PlanningModel
from planner.forecast.rescaled import Rescaled, Simulations
from planner.forecast.results import NO_LIFT, Verdicts
from planner.forecast.targets import Target

# On the working scale, at which the variance is computed: up to a ratio of 20, or of 1/20.
SIZES = np.array([0, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2, 3])
HIGHEST_RISK = 0.999  # A ratio that asks for more cannot be.
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # To average over normal noise.


def forecast_ratio(
    target: Target, model: PlanningModel, weighting: Weighting, signals: Floats, outcomes: Floats
) -> Rescaled:
    procedure = target.procedure
    effect = procedure.estimand.effect
    scale = RATIO_SCALES[effect.reported_as]
    noiseless = procedure.functional.at(weighting, target.variables(signals))
    miss = noiseless.estimate() - target.truth
    noise = model.noise_variance(target.on_outcomes(noiseless.weights()), signals)
    truth, _ = scale.reported(target.truth)
    spread = np.sqrt(noise)[..., None] * NODES
    errors = scale.reported((target.truth + miss)[..., None] + spread)[0] - truth[:, None]

    inference = procedure.infer(weighting, *target.variables(outcomes))
    interval = inference.interval()
    verdicts = Verdicts.of(inference.estimate - target.truth, target.truth, *inference.reach)
    way = _way(effect, scale, target.truth)
    sizes, noise_by_size = _noise_by_size(target, model, weighting, signals, way)
    return Rescaled(
        scale=effect.reported_as,
        truth=truth,
        way=np.full(len(truth), way),
        sizes=sizes,
        simulations=Simulations(
            error=interval.estimate - truth,
            expected_error=np.average(errors, axis=-1, weights=NODE_WEIGHTS),
            expected_square=np.average(errors**2, axis=-1, weights=NODE_WEIGHTS),
            std_error=interval.std_error,
            width=interval.high - interval.low,
            covers=verdicts.covers,
            rejects=verdicts.rejects,
            miss_by_size=np.broadcast_to(np.nan_to_num(miss)[..., None], noise_by_size.shape),
            noise_by_size=noise_by_size,
        ),
    )


def _way(effect: Effect, scale: RatioScale, truth: Floats) -> float:
    """Seek sizes on the side of `detect`, else of the first guessed effect, else of a fall."""
    if effect.detect is not None:
        return float(np.sign(scale.working(effect.detect)))
    guessed = truth[np.abs(truth) > NO_LIFT]
    if effect.expects_a_fall or not len(guessed):
        return -scale.sign
    return float(np.sign(guessed[0]))


def _noise_by_size(
    target: Target, model: PlanningModel, weighting: Weighting, signals: Floats, way: float
) -> tuple[Floats, Floats]:
    """Give the sizes, and the noise's variance if the added side's outcomes made each of them."""
    functional = target.procedure.functional
    assert isinstance(functional, LogLift)
    scale = functional.scale
    added, versus = functional.levels(target.means)[0].T
    largest = np.full(len(versus), SIZES[-1])
    if model.family.highest < np.inf and way * scale.sign > 0:
        at_most = scale.link(np.array(HIGHEST_RISK))[0] - scale.link(versus)[0]
        largest = np.minimum(largest, np.abs(at_most))
    sizes = largest[:, None] * SIZES / SIZES[-1]
    by_side = np.stack([weighting.contrasting(row).weights for row in functional.contrasts], axis=1)
    on_added_side = weighting.weights[:, None, :] > 0
    noise = []
    for size in sizes.T:
        factor = scale.level(versus, way * size) / added
        means = target.means.copy()
        means[:, 0, 0] *= factor
        weights = functional.value_and_gradient(means)[1][..., 0] @ by_side
        moved = np.where(on_added_side, signals * factor[:, None], signals)
        moved = np.minimum(moved, model.family.highest)
        noise.append(model.noise_variance(target.on_outcomes(weights), moved))
    return sizes, np.stack(noise, axis=-1)
