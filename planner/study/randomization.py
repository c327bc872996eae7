"""One randomization of a plan: drawn officially, or made elsewhere and checked."""

import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.analysis.chance import improbable_assignment
from planner.analysis.trial import Realization
from planner.arrays import Ints
from planner.designs.assignments import ForeignAssignment
from planner.designs.costs import cost_of_draw
from planner.designs.experiment import Experiment
from planner.designs.official import OfficialLottery
from planner.errors import InputError
from planner.files import values
from planner.files.conditions import meets
from planner.files.table import Table
from planner.files.writer import formula_warnings
from planner.notices import Notice, notice
from planner.study.features import balance_features
from planner.study.ids import match_ids
from planner.study.registration import Registration


@dataclass(frozen=True, eq=False)
class Randomization:
    registration: Registration
    realization: Realization
    lottery: OfficialLottery | None  # None: it was made elsewhere.

    @cached_property
    def cost(self) -> float:
        costs = self.registration.study.costs
        return cost_of_draw(self.realization.experiment, self.realization.draw, costs)

    def under(self, registration: Registration) -> "Randomization":
        """Return the same draw for a plan with this fingerprint, whose covariates may differ."""
        experiment = registration.experiment
        as_run = self.realization.experiment
        if as_run is not self.registration.experiment:  # Its counts were taken from the data.
            experiment = replace(experiment, design=as_run.design)
        realization = Realization(experiment, self.realization.draw)
        return Randomization(registration, realization, self.lottery)

    def warnings(self) -> list[Notice]:
        registration = self.registration
        warnings = list(self.doubts)
        budget = registration.study.settings.limits.budget
        if budget is not None and self.cost > budget:
            warnings.append(
                notice("draw_over_budget", key="limits.budget", cost=self.cost, budget=budget)
            )
        # The labels are the same in every draw.
        memo = registration.experiment.design.memo
        return warnings + memo.get(_risky_labels, lambda: _risky_labels(registration))

    @cached_property
    def doubts(self) -> list[Notice]:
        """Reasons to think that it was not drawn from the plan's design."""
        return improbable_assignment(self.realization) if self.lottery is None else []

    def analysis_warnings(self) -> list[Notice]:
        """Give what any analysis of outcomes under this randomization must say."""
        waves = self.registration.declaration.waves
        if waves is None:
            return self.doubts
        return [*self.doubts, notice("rollout_taken_as_complete", key="design.waves")]


def _risky_labels(registration: Registration) -> list[Notice]:
    """The schedule holds the ids and labels, and the table of balance the covariates' names."""
    study = registration.study
    features = balance_features(study, study.settings.design)
    return formula_warnings(*registration.declaration.texts(), features.names)


def draw_officially(registration: Registration, seed: str | int) -> Randomization:
    text = unicodedata.normalize("NFC", str(seed)).strip(values.SPACES)
    if not isinstance(seed, str | int) or not text or not text.isprintable():
        raise InputError('The seed must be one line of text, such as "lottery of 3 March".')
    if registration.study.settings.design.counts == "observed":
        raise InputError(
            'design.counts = "observed" describes an experiment that was already run. Remove it '
            "to draw a new one."
        )
    experiment = registration.experiment
    labels = registration.declaration.labels
    lottery = OfficialLottery(labels, registration.record.fingerprint, text)
    return Randomization(registration, Realization(experiment, experiment.draw(lottery)), lottery)


def read_assignment(
    registration: Registration, table: Table, treated: str, saturation: str | None
) -> Randomization:
    """Take an assignment from a table's columns, if the design could have produced it."""
    rows = np.argsort(match_ids(table, registration.study.treatment_units, complete=True))
    foreign = ForeignAssignment(
        condition=meets(table, treated, "--treated")[rows].astype(np.int8),
        labels=registration.declaration.labels,
        source=table.source,
        saturation=table.numbers(saturation, "--saturation")[rows] if saturation else None,
    )
    table.check()
    experiment = registration.experiment
    keys = registration.study.settings.design
    if keys.counts == "observed":
        arms = experiment.design.require_arms('design.counts = "observed"')
        design, draw = arms.rounded_apart.require_arms("Counts").as_run(
            foreign,
            take_arm_sizes=not (keys.arm_shares or keys.arm_clusters),
            take_saturation=not (keys.saturations or keys.treated),
        )
        realization = Realization(replace(experiment, design=design), draw)
    else:
        realization = _explained(experiment, foreign)
    return Randomization(registration, _with_sample(realization, table, rows), lottery=None)


def _explained(experiment: Experiment, foreign: ForeignAssignment) -> Realization:
    """Another program need not round odd strata as the planner does."""
    design = experiment.design
    try:
        return Realization(experiment, design.explain(foreign))
    except InputError:
        if design.arms is None or (apart := design.arms.rounded_apart) is design:
            raise
    return Realization(replace(experiment, design=apart), apart.explain(foreign))


def _with_sample(realization: Realization, table: Table, rows: Ints) -> Realization:
    """Take the survey's sample from the column `measured`, if it holds one that the design draws.

    Otherwise the sample is left to be recovered from the outcomes.
    """
    experiment, draw = realization.experiment, realization.draw
    if not experiment.survey.is_sample or experiment.population.network.bipartite:
        return realization
    column = table.column("measured", "the sample") if len(table.matches("measured")) == 1 else None
    if column is None:
        return realization
    measured = (table.try_numbers(column)[0][rows] == 1) & experiment.frame
    cells = experiment.survey_cells(draw)
    counts = np.bincount(cells.cell[0, measured], minlength=cells.sampled.shape[1])
    if (counts != cells.sampled[0]).any():
        return realization
    return Realization(experiment, experiment.measuring(draw, measured[None]))
