"""Turn the optimizer's picks into the records that a plan reports."""

from dataclasses import replace

import numpy as np

from planner.designs.experiment import Experiment
from planner.designs.first_stage import CompleteArms, ListedArms
from planner.forecast.summaries import effect_forecast
from planner.optimization.arms import EVERYONE
from planner.optimization.budget import bill_of, detectable
from planner.optimization.costs import breach
from planner.optimization.evaluation import Evaluation, Pick
from planner.optimization.problem import Candidate, Problem, Proof
from planner.records.plan import (
    Alternative,
    DesignSummary,
    EffectForecast,
    FrontierPoint,
    SolverRecord,
)


def solver_record(proof: Proof | None) -> SolverRecord | None:
    return None if proof is None else SolverRecord(status=proof.status, gap=proof.gap)


def design_summary(problem: Problem, candidate: Candidate) -> DesignSummary:
    design, survey, first = candidate.design, candidate.survey, candidate.design.first
    network, spent = problem.population.network, bill_of(problem, candidate)
    taking_part = design.sizes > 0
    sizes, cut = design.sizes[taking_part], None
    if design.clustered and network.degree.any() and not network.bipartite:
        kept = network.within(design.cluster, np.ones(network.size), share=True)
        whole = network.treated_share(np.ones((1, network.size), bool))[0]
        cut = max(0.0, float((whole - kept).mean()))
    by_arm = first.probabilities[taking_part].sum(axis=0).round(6)
    kind = (
        "constrained"
        if isinstance(first, ListedArms)
        else "complete"
        if isinstance(first, CompleteArms)
        else "bernoulli"
    )
    sampled = "sample_by_arm" if survey.sizes is not None else "sample" if survey.sample else None
    caps: list[tuple[int | None, ...] | None] = [None, None]
    if survey.sizes is not None:
        caps = [
            tuple(None if n >= EVERYONE else int(n) for n in column) for column in survey.sizes.T
        ]
    return DesignSummary.model_validate(
        {
            "description": candidate.name,
            "randomizes": "clusters" if design.clustered else "individuals",
            "partition": candidate.partition.kind,
            "measures_cores": candidate.measures_cores,
            "clusters": len(sizes),
            "strata": len(np.unique(first.stratum[taking_part])),
            "cluster_sizes": (int(sizes.min()), float(np.median(sizes)), int(sizes.max())),
            "cut_share": cut,
            "saturations": design.saturations,
            "arm_clusters": [
                int(count) if count.is_integer() else float(count) for count in by_arm
            ],
            "first_stage": kind if design.clustered else "none",
            "second_stage": "bernoulli" if design.counts is None else "complete",
            "accepted_allocations": len(first.chances) if isinstance(first, ListedArms) else None,
            "measure": sampled or ("everyone" if survey.frame is None else "subset"),
            "measured_untreated": caps[0],
            "measured_treated": caps[1],
            "units": int(Experiment(problem.population, design, survey).enrolled.sum()),
            "treated": round(spent.treated, 6),
            "measured": round(spent.measured, 6),
            "cost": round(spent.cost, 6),
            "cost_high": round(spent.high, 6),
            "solver": solver_record(candidate.proof),
        }
    )


def effect_forecasts(
    problem: Problem, pick: Pick, *, full: bool = False
) -> tuple[EffectForecast, ...]:
    return tuple(effect_forecast(option, problem.model, full=full) for option in pick.options)


def alternative(
    problem: Problem, pick: Pick, winner: Pick, role: str, name: str | None = None
) -> Alternative:
    ratio = pick.objective / winner.objective if winner.objective else np.nan
    reasons = []
    if (broken := breach(problem, pick.candidate)) is not None:
        reasons.append(broken)
    if ratio > 1.02:
        reasons.append(f"its mean squared error is {ratio:.2f} times the plan's")
    if pick.coverage < problem.limits.min_coverage:
        reasons.append(f"its 95% interval would cover {pick.coverage:.0%} of the time")
    if not pick.design_based and winner.design_based:
        reasons.append("it assumes " + next(o.assumes for o in pick.options if not o.design_based))
    if pick.left_out > winner.left_out:
        reasons.append(f"it leaves {pick.left_out:,} units out")
    if problem.limits.target_mde is not None and ratio < 1:
        reasons.append("the plan reaches the target at less cost")
    return Alternative.model_validate(
        {
            "name": name or pick.candidate.name,
            "short_name": _short_name(pick.candidate, role, name),
            "role": role,
            "design": design_summary(problem, pick.candidate),
            "effects": effect_forecasts(problem, pick),
            "relative_mse": ratio,
            "why": "; ".join(reasons) or "it is about as good as the plan",
        }
    )


def _short_name(candidate: Candidate, role: str, name: str | None) -> str:
    if name is not None:
        return "best model-based" if role == "model_based" else name
    return candidate.name if len(candidate.name) <= 36 else candidate.name.rpartition(", ")[2]


def frontier_point(problem: Problem, pick: Pick) -> FrontierPoint:
    """Summarize a pick in its worst scenario, as the weighted root mean over its effects."""
    worst, weights = int(pick.errors.argmax()), np.array(pick.weights) / sum(pick.weights)
    bias = weights @ [(o.forecast.bias[worst] / o.scale) ** 2 for o in pick.options]
    total, design = pick.objective / sum(pick.weights), pick.candidate.design
    return FrontierPoint(
        clusters=int((design.sizes > 0).sum() if design.clustered else design.sizes.sum()),
        cost=bill_of(problem, pick.candidate).cost,
        estimator=" and ".join(dict.fromkeys(o.method.estimator or "" for o in pick.options)),
        design_based=pick.design_based,
        bias=np.sqrt(bias),
        std_error=np.sqrt(max(total - bias, 0)),
        rmse=np.sqrt(total),
        mde=detectable(pick),
    )


def by_clusters(problem: Problem, screened: list[Evaluation]) -> tuple[FrontierPoint, ...]:
    """Give the screening's best error for each estimator, at each order of cluster count."""
    best: dict[tuple[str, int], FrontierPoint] = {}
    for each in screened:
        names = {option.method.estimator for options in each.options for option in options}
        for name in sorted(filter(None, names)) if breach(problem, each.candidate) is None else ():
            options = tuple(
                tuple(o for o in found if o.method.estimator == name) for found in each.options
            )
            if (pick := replace(each, options=options).pick("any")) is not None:
                point = frontier_point(problem, pick)
                key = (name, round(np.log(point.clusters) / np.log(1.5)))
                if key not in best or (point.rmse or 0) < (best[key].rmse or 0):
                    best[key] = point
    return tuple(best[key] for key in sorted(best))
