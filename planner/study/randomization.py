"""One randomization of a plan: drawn officially, or made elsewhere and checked."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from planner.analysis.chance import improbable_assignment
from planner.analysis.trial import Realization
from planner.arrays import Bools
from planner.designs.assignments import ForeignAssignment
from planner.designs.costs import cost_of_draw
from planner.designs.experiment import Experiment
from planner.designs.official import OfficialLottery
from planner.designs.regions import REGION_SHARES
from planner.errors import InputError
from planner.files import values
from planner.files.amended import lottery_of
from planner.files.table import Table, locate
from planner.files.writer import formula_warnings
from planner.notices import Notice, notice
from planner.records.amendment import AmendmentRecord
from planner.study.features import balance_features
from planner.study.ids import id_column_of, match_ids
from planner.study.measured import honoring_schedule
from planner.study.period_tables import unfolded
from planner.study.registration import Registration
from planner.study.switchbacks import require_whole_spells
from planner.study.treatment_columns import read_conditions, read_mixes

_NO_SEED = 'The seed must be one line of text, such as "lottery of 3 March".'


@dataclass(frozen=True, eq=False)
class NewUsers:
    """Those whom a hash plan's rule assigned, and who are not in its table."""

    listed: "Randomization"  # The same draw without them.
    ids: pd.Series
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Randomization:
    registration: Registration
    realization: Realization
    lottery: OfficialLottery | None  # None: it was made elsewhere.
    about_sample: tuple[Notice, ...] = ()  # How those who were measured differ from the plan's.
    unweighted: int = 0  # Units that were to be measured, and that the user's weights leave out.
    reserves: Bools | None = None  # By unit: its outcome is a reserve's.
    stand_ins: tuple[tuple[str, str], ...] = ()  # Unlisted reserves, and whom each replaced, by id.
    about_record: tuple[Notice, ...] = ()  # How production's record departs from it.
    new_users: NewUsers | None = None  # If they can be analyzed, they are among its units.

    @property
    def of_listed(self) -> "Randomization":
        return self if self.new_users is None else self.new_users.listed

    @property
    def about_new_users(self) -> tuple[Notice, ...]:
        return () if self.new_users is None else self.new_users.warnings

    @property
    def _as_it_ran(self) -> list[Notice]:
        return [*self.doubts, *self.about_sample, *self.about_record, *self.about_new_users]

    @cached_property
    def cost(self) -> float:
        costs = self.registration.study.costs
        return cost_of_draw(self.realization.experiment, self.realization.draw, costs)

    def under(self, registration: Registration) -> "Randomization":
        """Return the same draw for a plan with this fingerprint, whose covariates may differ."""
        experiment = registration.experiment
        as_run = self.realization.experiment
        if as_run is not self.registration.experiment:  # Its counts or weights are the data's.
            experiment = replace(experiment, design=as_run.design, survey=as_run.survey)
        realization = Realization(experiment, self.realization.draw)
        return replace(self, registration=registration, realization=realization)

    def as_scheduled(self, table: Table) -> "Randomization":
        """Return the same draw, with the sample that a schedule's column `measured` gives."""
        study = self.registration.study
        if study.population.periods is not None:
            table = unfolded(table, study, None)
        realization, warnings = honoring_schedule(self.realization, study, table)
        return replace(self, realization=realization, about_sample=tuple(warnings))

    def warnings(self) -> list[Notice]:
        registration = self.registration
        warnings = self._as_it_ran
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
        if self.lottery is not None:
            return []
        doubts = improbable_assignment(self.realization)
        if self.registration.study.settings.design.hashed:
            doubts.append(notice("hash_not_checked"))
        listed = self.registration.study.population.listed
        if listed and (official := amended_draw(self.registration)) is not None:
            moved = official.realization.draw.condition != self.realization.draw.condition
            if moved.any():
                doubts.append(notice("not_the_amended_draw", units=int(moved.sum())))
        return doubts

    def analysis_warnings(self) -> list[Notice]:
        """Give what any analysis of outcomes under this randomization must say."""
        registration = self.registration
        warnings = self._as_it_ran
        if registration.declaration.waves is not None:
            warnings.append(notice("rollout_taken_as_complete", key="design.waves"))
        return warnings + amendment_warnings(registration, registration.record.amendments)


def amendment_warnings(
    registration: Registration, amendments: Sequence[AmendmentRecord]
) -> list[Notice]:
    """Say what the amendments leave to be assumed."""
    history = registration.declaration.history
    if history is None:
        return []
    known_seeds = {history.seed}
    warnings = []
    for record, amendment in zip(amendments, history.amendments, strict=True):
        if record.units_withdrawn:
            warnings.append(notice("units_withdrawn", amendment=record))
        enrolled = [each for each in amendment.added if each.enrolled]
        if registration.study.settings.design.hashed:
            if any(each.eligible for each in enrolled):
                warnings.append(notice("added_by_hash", number=record.number))
            continue
        new_clusters = {each.label for each in amendment.clusters}
        joined = any(each.cluster not in new_clusters for each in enrolled)
        design = registration.declaration.design
        if joined and design.clustered:
            warnings.append(notice("units_joined_clusters", amendment=record))
        settled = design.require_arms("An amendment").all_or_nothing and not amendment.clusters
        by_chance = not settled and any(each.eligible for each in enrolled)
        if by_chance and amendment.seed in known_seeds:
            warnings.append(notice("additions_foreseeable", number=record.number))
        known_seeds.add(amendment.seed)
    return warnings


def _risky_labels(registration: Registration) -> list[Notice]:
    """The schedule holds the ids and labels, and the table of balance the covariates' names."""
    study = registration.study
    features = balance_features(study, study.settings.design)
    return formula_warnings(*registration.declaration.texts(), features.names)


def one_line(given: str | int, fault: str = _NO_SEED) -> str:
    text = unicodedata.normalize("NFC", str(given)).strip(values.SPACES)
    if not isinstance(given, str | int) or not text or not text.isprintable():
        raise InputError(fault)
    return text


def require_listing(registration: Registration) -> None:
    if not registration.study.settings.units.is_listing:
        raise InputError(
            "This plan only sizes the study: it has no real units to assign. When you have a "
            "listing, with a row for each unit, name it as units.file in place of the clusters' "
            "number and sizes, and plan again."
        )


def draw_officially(registration: Registration, seed: str | int) -> Randomization:
    require_listing(registration)
    text = one_line(seed)
    if registration.study.settings.design.counts == "observed":
        raise InputError(
            'design.counts = "observed" describes an experiment that was already run. Remove it '
            "to draw a new one."
        )
    experiment = registration.experiment
    declaration = registration.declaration
    history = declaration.history
    if history is None:
        lottery = OfficialLottery(declaration.labels, registration.record.fingerprint, text)
    elif text == history.seed and registration.study.settings.design.hashed:
        # Production has assigned the added units already, by the first plan's rule.
        lottery = OfficialLottery(declaration.labels, history.fingerprints[0], text)
    elif text == history.seed:
        lottery = lottery_of(declaration, history)
    else:
        raise InputError(
            f"This plan amends the draw with the seed {history.seed!r}, and another seed would "
            "move units that are already assigned. Give that seed, or for other draws from the "
            "same design add --handover and --redraws."
        )
    return Randomization(registration, Realization(experiment, experiment.draw(lottery)), lottery)


def amended_draw(registration: Registration) -> Randomization | None:
    """Give the one official draw that an amended plan has."""
    history = registration.declaration.history
    return None if history is None else draw_officially(registration, history.seed)


def read_assignment(
    registration: Registration, table: Table, treated: str, saturation: str | None
) -> Randomization:
    """Take an assignment from a table's columns, if the design could have produced it."""
    require_listing(registration)
    _require_every_user_once(registration, table)
    if registration.study.population.periods is not None:
        table, saturation = unfolded(table, registration.study, treated), None
    rows = np.argsort(match_ids(table, registration.study.treatment_units, complete=True))
    has_shares = registration.declaration.design.regions and table.matches(REGION_SHARES)
    mixes = read_mixes(table, registration.declaration.design)
    foreign = ForeignAssignment(
        condition=read_conditions(table, treated, registration.study.settings.conditions)[rows],
        labels=registration.declaration.labels,
        source=table.source,
        saturation=table.numbers(saturation, "--saturation")[rows] if saturation else None,
        region_share=table.numbers(REGION_SHARES, "design.regions")[rows] if has_shares else None,
        mix=None if mixes is None else mixes[rows],
    )
    table.check()
    official = amended_draw(registration)
    if official is not None and (official.realization.draw.condition == foreign.condition).all():
        return official.as_scheduled(table)
    experiment = registration.experiment
    require_whole_spells(experiment, foreign)
    keys = registration.study.settings.design
    if keys.counts == "observed":
        arms = experiment.design.require_arms('design.counts = "observed"')
        design, draw = arms.rounded_apart.require_arms("Counts").as_run(
            foreign,
            take_arm_sizes=not (keys.arm_shares or keys.arm_clusters or keys.region_counts),
            take_saturation=not (keys.treated_shares or keys.treated),
        )
        realization = Realization(replace(experiment, design=design), draw)
    else:
        realization = _explained(experiment, foreign)
    return Randomization(registration, realization, lottery=None).as_scheduled(table)


def _require_every_user_once(registration: Registration, table: Table) -> None:
    """Under a hash, any other table is production's record, which only the seed can check."""
    study = registration.study
    column = id_column_of(table, study.treatment_units)
    if not study.settings.design.hashed or column is None:
        return
    ids = table.text(column, "the units' id")
    for units in (study.listing.treatment_units, study.treatment_units):
        if len(ids) == len(units.ids) and (locate(units.ids, ids) >= 0).all():
            return
    raise InputError(
        f"{table.source} does not have each of the plan's users just once, so it is taken for "
        "production's record, which needs the draw's seed. Add a column 'seed', as assignment.sql "
        "gives it, or in Python give `seed` to load_schedule."
    )


def _explained(experiment: Experiment, foreign: ForeignAssignment) -> Realization:
    """Another program need not round odd strata as the planner does."""
    design = experiment.design
    try:
        return Realization(experiment, design.explain(foreign))
    except InputError:
        if design.arms is None or (apart := design.arms.rounded_apart) is design:
            raise
    return Realization(replace(experiment, design=apart), apart.explain(foreign))
