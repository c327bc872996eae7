"""The verb `optimize`: from a study to a plan."""

from dataclasses import replace
from typing import Any

from planner.api.arguments import require_seed
from planner.api.plan import Plan
from planner.api.study import Study, resolved
from planner.designs.experiment import Experiment
from planner.errors import IdentificationError, InputError, LimitError, PlannerError
from planner.estimation.detection import NOTHING_TO_REDRAW
from planner.estimation.procedure import Procedure
from planner.execution import running
from planner.exposures.shapes import SHAPES
from planner.forecast.detection import TestChoice, two_arm_power
from planner.forecast.methods import estimand_for
from planner.forecast.summaries import scenario_records
from planner.keys.design import Comparison
from planner.optimization import summaries
from planner.optimization.budget import frontier, meet_target
from planner.optimization.choice import Choice, Chooser
from planner.optimization.evaluation import Pick
from planner.optimization.focal import choose_focal
from planner.optimization.plan_warnings import plan_notes, plan_warnings, unlisted_warnings
from planner.optimization.problem import EFFORTS, Candidate, Effort, Limits, Problem
from planner.records.plan import (
    Alternative,
    CutBound,
    EffectForecast,
    FocalOption,
    PlanRecord,
    TestForecast,
)
from planner.reports.notices import word_all
from planner.study.declaration import declare
from planner.study.problem import problem_of


def optimize(
    study: Study,
    seed: int = 0,
    effort: str = "normal",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Plan:
    """Choose all that the study leaves open, and forecast the result.

    `effort` is "quick", "normal" or "thorough". `workers` sets the number of threads, and
    `scheduler` is the address of a Dask scheduler; neither changes the plan.
    """
    if effort not in EFFORTS:
        raise InputError(f"The effort is {effort!r}. Use {', '.join(EFFORTS)}.")
    require_seed(seed)
    with running(workers, scheduler), resolved(study).naming_units():
        return _Planner(study, int(seed), effort).plan()


class _Planner:
    def __init__(self, study: Study, seed: int, effort: str) -> None:
        self.study, self.seed, self.effort_name = study, seed, effort
        self.resolved, self.settings = resolved(study), resolved(study).settings
        self.effort: Effort = EFFORTS[effort]
        self.problem = problem_of(self.resolved, self.settings.design)
        self.chooser = Chooser(self.problem, self.effort, seed)

    def plan(self) -> Plan:
        problem = self.problem
        choice = meet_target(
            self.chooser, self.chooser.choose() if problem.effects else self._for_test_alone()
        )
        winner, candidate = choice.winner, choice.winner.candidate
        experiment = Experiment(problem.population, candidate.design, candidate.survey)
        procedures = [
            Procedure(estimand_for(effect, experiment), option.method)
            for effect, option in zip(problem.effects, winner.options, strict=True)
        ]
        test, focal, test_warnings = self._test(candidate)
        declaration = declare(
            self.resolved,
            candidate.design,
            candidate.survey,
            focal,
            individual=candidate.partition.cluster is None,
            own_clusters=candidate.partition.own,
        )
        costed = (
            [winner, *frontier(self.chooser, winner)] if problem.costs and problem.effects else []
        )
        effects = self._with_unlisted(
            winner, summaries.effect_forecasts(problem, winner, full=True)
        )
        record = PlanRecord(
            name=self.settings.name,
            fingerprint=declaration.fingerprint,
            seed=self.seed,
            effort=self.effort_name,
            network=self.resolved.inputs.network.description,
            design=summaries.design_summary(problem, candidate),
            effects=effects,
            objective=winner.objective,
            scenarios=scenario_records(problem.model.scenarios),
            alternatives=self._alternatives(choice),
            by_clusters=summaries.by_clusters(problem, choice.screened),
            by_cost=tuple(
                sorted((summaries.frontier_point(problem, p) for p in costed), key=lambda p: p.cost)
            ),
            least_cut=self._cut_bound(choice),
            spillover_test=test,
            notes=(
                *self.resolved.notes,
                *word_all(self.resolved.model_notes),
                *plan_notes(problem, choice),
            ),
            warnings=(
                *self.resolved.warnings,
                *plan_warnings(problem, choice, procedures),
                *unlisted_warnings(effects),
                *test_warnings,
            ),
        )
        return Plan(record, self.study, declaration)

    def _for_test_alone(self) -> Choice:
        """With no effect to estimate, take the design that best serves the test for spillover."""
        problem, chooser = self.problem, self.chooser
        assert self.settings.spillover_test is not None
        two_arm = self.settings.spillover_test.method == "two_arm"
        if (
            not two_arm
            and problem.stated.clusters is None
            and problem.stated.keep_together is None
            and len(problem.stated.saturations or ()) < 2
        ):
            chooser = Chooser(
                replace(problem, stated=replace(problem.stated, individual=True)),
                self.effort,
                self.seed,
            )
        candidates = [c for c in chooser.candidates(chooser.partitions()) if chooser.allowed(c)]
        if not candidates:
            raise LimitError(
                "No design for the spillover test meets the limits. Relax one, or state [design]."
            )
        best = candidates[0]
        if two_arm:
            best = max(candidates, key=lambda candidate: self._two_arm(candidate, 6).signal)
        return Choice(Pick(best, (), ()), True, None, [], [], None)

    def _two_arm(self, candidate: Candidate, stage: int) -> Any:
        experiment = Experiment(self.problem.population, candidate.design, candidate.survey)
        draws = self.effort.draws_on(self.problem.population.size)
        return two_arm_power(experiment, self.problem.model, (self.seed, stage), draws)

    def _test(self, candidate: Candidate) -> tuple[TestForecast | None, Any, list[str]]:
        keys = self.settings.spillover_test
        if keys is None:
            return None, None, []
        if keys.method == "two_arm":
            power = self._two_arm(candidate, 7).power
            return (
                TestForecast(
                    method="two_arm",
                    statistic="two_arm",
                    rule="none",
                    focal_units=0,
                    power=power,
                    rules=(),
                ),
                None,
                [],
            )
        sets = choose_focal(
            Experiment(self.problem.population, candidate.design, candidate.survey),
            self.problem.model,
            TestChoice(keys.statistic, keys.neighbor),
            self.effort,
            self.seed,
        )
        rules = tuple(
            FocalOption(
                rule=each.rule,
                focal_units=int(each.focal.sum()),
                power=each.power.power if each.power else None,
                power_error=each.power.error if each.power else None,
                solver=summaries.solver_record(each.proof),
            )
            for each in sets
        )
        place = [each.rule for each in sets].index(keys.focal)
        chosen = rules[place]
        record = TestForecast(
            method="focal",
            statistic=keys.statistic,
            rule=chosen.rule,
            focal_units=chosen.focal_units,
            power=chosen.power,
            rules=rules,
        )
        return record, sets[place].focal, [NOTHING_TO_REDRAW] * (chosen.power is None)

    def _with_unlisted(
        self, pick: Pick, forecasts: tuple[EffectForecast, ...]
    ) -> tuple[EffectForecast, ...]:
        """Add the coverage under the shapes that the study did not list, where they can matter."""
        model, candidate = self.problem.model, pick.candidate
        strongest = max(model.scenarios, key=lambda s: abs(s.spillover) + abs(s.interaction))
        shapes = [shape for shape in SHAPES if shape not in model.shapes]
        crossing = Experiment(model.population, candidate.design, candidate.survey).crossing
        matters = forecasts and model.network.degree.any() and (crossing or not pick.design_based)
        if not (shapes and matters and (strongest.spillover or strongest.interaction)):
            return forecasts
        other = replace(model, scenarios=tuple(replace(strongest, shape=s) for s in shapes))
        chooser = Chooser(replace(self.problem, model=other), self.effort, self.seed)
        found = list(forecasts)
        for audited in chooser.audit([pick], 1 / 8):
            for place, option in enumerate(audited.options):
                if found[place].coverage is not None:
                    coverage = dict(zip(shapes, option.forecast.coverage.tolist(), strict=True))
                    found[place] = found[place].model_copy(update={"unlisted_coverage": coverage})
        return tuple(found)

    def _alternatives(self, choice: Choice) -> tuple[Alternative, ...]:
        problem, winner = self.problem, choice.winner
        found = [summaries.alternative(problem, pick, winner, "reference") for pick in choice.shown]
        if (pick := choice.model_based) is not None:
            modelled = summaries.alternative(
                problem, pick, winner, "model_based", f"best model-based: {pick.candidate.name}"
            )
            found.append(
                modelled.model_copy(update={"effects": self._with_unlisted(pick, modelled.effects)})
            )
        return (
            *found,
            *(self._typed_in(keys, winner) for keys in self.settings.compare if problem.effects),
        )

    def _typed_in(self, keys: Comparison, winner: Pick) -> Alternative:
        """Evaluate a design from [[compare]]; the limits do not shape it, they only judge it."""
        design = self.settings.design
        if keys.clusters is None and keys.keep_together is None:
            keys = keys.model_copy(
                update={"clusters": design.clusters, "keep_together": design.keep_together}
            )
        problem: Problem = problem_of(self.resolved, keys)
        if keys.clusters is None:
            cluster = winner.candidate.partition.cluster
            problem = replace(
                problem,
                stated=replace(problem.stated, clusters=cluster, individual=cluster is None),
            )
        limits = (
            Limits(min_coverage=problem.limits.min_coverage)
            if problem.stated.arms_fixed
            else problem.limits
        )
        try:
            pick = Chooser(replace(problem, limits=limits), self.effort, self.seed).choose().winner
        except (IdentificationError, LimitError) as error:
            return Alternative(
                name=keys.name,
                short_name=keys.name,
                role="typed_in",
                design=None,
                effects=(),
                relative_mse=None,
                why=str(error),
            )
        except PlannerError as error:
            raise InputError(f"In [[compare]] {keys.name!r}: {error}") from None
        return summaries.alternative(self.problem, pick, winner, "typed_in", keys.name)

    def _cut_bound(self, choice: Choice) -> CutBound | None:
        solver = summaries.solver_record(choice.least_cut)
        if choice.least_cut is None or solver is None:
            return None
        share = choice.least_cut.lower_bound / self.problem.population.size
        spillover = max(abs(scenario.spillover) for scenario in self.problem.model.scenarios)
        return CutBound(cut_share=share, bias=share * spillover, solver=solver)
