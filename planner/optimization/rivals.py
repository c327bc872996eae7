"""Set other designs against the plan, and say why each lost."""

from dataclasses import dataclass, replace

from planner.errors import IdentificationError, InputError, LimitError
from planner.notices import Notice, notice
from planner.optimization import rules, summaries
from planner.optimization.candidate import Candidate
from planner.optimization.choice import choose
from planner.optimization.effort import Search
from planner.optimization.evaluation import Strategy
from planner.optimization.limits import UnmetLimitsError, breach
from planner.optimization.method_rules import NEAR_TIE, too_biased, weakness
from planner.optimization.problem import Limits, Problem
from planner.optimization.proposers.registry import proposers_for
from planner.records.plan import DesignSummary, EffectForecast


@dataclass(frozen=True, eq=False)
class Rival:
    candidate: Candidate
    design: DesignSummary
    effects: tuple[EffectForecast, ...]
    relative_mse: float | None  # Its objective over the plan's.
    reasons: tuple[Notice, ...]  # None at all: it is about as good.


@dataclass(frozen=True, eq=False)
class TypedIn:
    """A design from [[compare]], or the reason why it cannot be run."""

    name: str
    outcome: Rival | Notice


def rival(problem: Problem, strategy: Strategy, winner: Strategy) -> Rival:
    return Rival(
        candidate=strategy.candidate,
        design=summaries.design_summary(problem, strategy.candidate),
        effects=summaries.effect_forecasts(problem, strategy),
        relative_mse=_relative_error(strategy, winner),
        reasons=tuple(reasons_it_lost(problem, strategy, winner)),
    )


def _relative_error(strategy: Strategy, winner: Strategy) -> float | None:
    least = rules.objective(winner)
    return rules.objective(strategy) / least if least else None


def reasons_it_lost(problem: Problem, strategy: Strategy, winner: Strategy) -> list[Notice]:
    ratio = _relative_error(strategy, winner)
    limits = problem.limits
    reasons = []
    if (broken := breach(problem, strategy.candidate)) is not None:
        reasons.append(broken)
    if ratio is not None and ratio > NEAR_TIE:
        reasons.append(_falls_behind(strategy, winner, ratio))
    with_intervals = any(each.gives_interval for each in (*strategy.effects, *winner.effects))
    if with_intervals and not strategy.covers(limits.min_coverage):
        reasons.append(
            notice(
                "covers_less",
                key="limits.min_coverage",
                coverage=strategy.coverage,
                level=problem.level,
            )
        )
    elif _is_fragile(problem, strategy) and not _is_fragile(problem, winner):
        stated = problem.model.spillover_stated
        reasons.append(notice("needs_exact_guess", key="analysis.design_based", stated=stated))
    if strategy.weakness > winner.weakness:
        assumes = max(strategy.effects, key=lambda each: weakness(each.validity)).assumes
        reasons.append(notice("assumes_more", assumes=assumes))
    if strategy.left_out > winner.left_out:
        reasons.append(notice("leaves_more_out", left_out=strategy.left_out))
    if limits.target_mde is not None and ratio is not None and ratio < 1:
        reasons.append(notice("costs_more", key="limits.target_mde"))
    return reasons


def _is_fragile(problem: Problem, strategy: Strategy) -> bool:
    return any(too_biased(each, problem.demands) for each in strategy.effects)


def _falls_behind(strategy: Strategy, winner: Strategy, ratio: float) -> Notice:
    """Say by how much it loses in all, and for which effects it would still be better."""
    ratios = {}
    for own, planned in zip(strategy.effects, winner.effects, strict=True):
        name = own.effect.name
        if own.scale != planned.scale and not own.detect:
            name += " (per unit of saturation)"
        if rules.error_of(planned):
            ratios[name] = rules.error_of(own) / rules.error_of(planned)
    better = {name: each for name, each in ratios.items() if each < 1 / rules.ERROR_SLACK}
    power, planned_power = rules.least_power(strategy), rules.least_power(winner)
    if power is not None and planned_power is not None and power < planned_power:
        return notice("less_power", power=power, planned=planned_power, better=better)
    return notice("more_error", ratio=ratio, better=better)


def typed_in(
    problem: Problem, search: Search, winner: Strategy, name: str, typed: Problem
) -> TypedIn:
    """Complete a design from [[compare]], on the plan's clusters if it names none."""
    if winner.candidate.typed_as == name:
        itself = rival(problem, winner, winner)
        return TypedIn(name, replace(itself, reasons=(notice("is_the_plan"),)))
    if not typed.stated.partition_fixed:
        cluster = winner.candidate.partition.cluster
        stated = replace(typed.stated, clusters=cluster, individual=cluster is None)
        typed = replace(typed, stated=stated)
    if typed.stated.arms_fixed:  # The limits do not shape such a design; they only judge it.
        budget = typed.limits.budget if typed.stated.scale_to_budget else None
        typed = replace(typed, limits=Limits(min_coverage=typed.limits.min_coverage, budget=budget))
    try:
        proposers = replace(proposers_for(typed, stated_only=False), shows_practice=False)
        strategy = choose(typed, search, proposers).winner
    except UnmetLimitsError as error:
        return TypedIn(name, error.why)
    except (IdentificationError, LimitError) as error:
        return TypedIn(name, notice("design_refused", key="compare", refusal=str(error)))
    except InputError as error:
        raise InputError(f"In [[compare]] {name!r}: {error}") from None
    return TypedIn(name, rival(problem, strategy, winner))
