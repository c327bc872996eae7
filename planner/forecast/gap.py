"""Trace the gap between predicted and achieved precision to its causes.

The standard error is recomputed under the planning model as one planned thing after another is
replaced by what was found. The steps multiply, and what they leave is the remainder.
"""

from dataclasses import dataclass, replace

import numpy as np

from planner.arrays import Floats
from planner.designs.two_stage import Draws
from planner.estimation.missing import among_respondents
from planner.estimation.procedure import Procedure
from planner.forecast.model import Noise, PlanningModel, Scenario

TYPICAL_LOSSES = 8  # Simulated patterns of attrition to average over.


@dataclass(frozen=True)
class Step:
    cause: str
    factor: float
    detail: str


def trace(
    procedure: Procedure,
    model: PlanningModel,
    planned: Noise,
    found: Noise,
    drawn: Draws,
    realized: Floats,
    predicted: float,
    lost: float,
) -> list[Step]:
    """`drawn` is the draw before attrition, and `realized` the weights after it.

    `predicted` is the forecast's standard deviation of the estimate; `model` carries the groups to
    which the found correlation refers.
    """
    model = replace(model, scenarios=(Scenario(noise=Noise(1, 0.3, 0.3)),), binary=False)
    rng, experiment = np.random.default_rng(0), procedure.experiment
    expected = [drawn]
    if model.attrition:
        expected = [
            among_respondents(experiment, drawn, model.stays(1, rng)) for _ in range(TYPICAL_LOSSES)
        ]
    as_planned = np.mean(
        [model.noise_by_source(procedure.estimator.weigh(d).weights[0]) for d in expected], axis=0
    )
    as_found = model.noise_by_source(realized)
    adjusted = procedure.method.estimator in ("assisted", "regression", "baseline")

    def spread(sources: Floats, noise: Noise) -> float:
        unexplained = 0 if adjusted else noise.sd**2 * noise.baseline_r2 * sources[0]
        return float(np.sqrt(sources @ noise.variances + unexplained))

    sized = replace(planned, sd=found.sd, baseline_r2=found.baseline_r2)
    grouped = replace(sized, icc=found.icc, network_share=min(sized.network_share, 1 - found.icc))
    path = [
        ("this draw's weights", spread(as_planned, planned), "this draw against the average one"),
        (
            "attrition",
            spread(as_found, planned),
            f"{lost:.0%} missing, against {model.attrition:.0%} planned",
        ),
        (
            "outcome variance",
            spread(as_found, sized),
            f"sd {found.sd:.3g}, against {planned.sd:.3g} planned",
        ),
        (
            "correlation within clusters",
            spread(as_found, grouped),
            f"icc {found.icc:.3f}, against {planned.icc:.3f} planned",
        ),
        (
            "correlation along the network",
            spread(as_found, found),
            f"share {found.network_share:.3f}, against {planned.network_share:.3f} planned",
        ),
    ]
    before = [predicted] + [value for _, value, _ in path]
    return [
        Step(cause, value / last if last else 1.0, detail)
        for (cause, value, detail), last in zip(path, before, strict=False)
    ]
