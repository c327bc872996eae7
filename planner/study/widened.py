"""A hash plan with new users among its units. Nothing is known of them but their ids."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from planner.arrays import Bools
from planner.designs import hashed
from planner.designs.additions import merged
from planner.designs.assignments import Labels
from planner.designs.experiment import Survey
from planner.files import values
from planner.files.columns import columns_in_use
from planner.files.declaration import Declaration
from planner.files.inputs import Inputs
from planner.files.units import UnitTable
from planner.population.population import Population
from planner.study.registration import Registration
from planner.study.resolved import ResolvedStudy


@dataclass(frozen=True, eq=False)
class WithNewUsers(ResolvedStudy):
    is_new: Bools  # By user, in one period.

    @cached_property
    def population(self) -> Population:
        periods = self.inputs.periods
        new = self.is_new if periods is None else periods.repeat(self.is_new)
        return replace(super().population, new=new)


def widened(plan: Registration, ids: pd.Series) -> Registration:
    """`ids` are in the order of units, and none is the plan's."""
    key = hashlib.sha256(pd.util.hash_pandas_object(ids, index=False).to_numpy().tobytes())
    return plan.with_new_users.get(key.digest(), lambda: _widened(plan, ids))


def _widened(plan: Registration, ids: pd.Series) -> Registration:
    listing = plan.study.listing
    units, is_new = _units(listing, ids)
    network = listing.inputs.network
    network = replace(network, network=network.network.with_strangers(is_new))
    inputs = ResolvedStudy.of(listing.settings, Inputs(units, None, network)).inputs
    study = WithNewUsers(listing.settings, inputs, is_new)
    return Registration(study, _declaration(plan.declaration, study, ids.tolist()), plan.record)


def _units(study: ResolvedStudy, ids: pd.Series) -> tuple[UnitTable, Bools]:
    units = study.units
    listed = units.table.frame
    new = pd.DataFrame({name: _unknown(study, name, ids) for name in listed}, index=ids.index)
    every_id = pd.concat([units.ids, ids], ignore_index=True)
    frame = pd.concat([listed, new.astype(listed.dtypes)], ignore_index=True)
    rows = np.append(units.table.rows, units.table.rows.max() + 1 + np.arange(len(ids)))
    order = values.canonical_order(every_id)
    table = replace(units.table, frame=frame, rows=rows).take(order)
    all_units = replace(units, ids=every_id.iloc[order].reset_index(drop=True), table=table)
    return all_units, order >= len(listed)


def _unknown(study: ResolvedStudy, name: str, ids: pd.Series) -> pd.Series | float | str:
    """Give what stands in a column of the listing for new users."""
    keys, column = study.units.keys, study.units.table.frame[name]
    roles = {use.role for use in columns_in_use(study.settings, "units") if use.column == name}
    if name == keys.id:
        return ids
    if name == keys.eligible:
        return 1.0 if pd.api.types.is_numeric_dtype(column) else "1"
    if not pd.api.types.is_numeric_dtype(column):
        is_only_a_label = bool(roles) and roles <= {"label", "code"}
        return hashed.NEW + ids if is_only_a_label else "0" if "condition" in roles else ""
    if "condition" in roles:
        return 0.0
    return float(column.mean()) if "complete" in roles else np.nan


def _declaration(plan: Declaration, study: WithNewUsers, ids: list[str]) -> Declaration:
    is_new, survey = study.population.new, plan.survey
    assert is_new is not None
    slots, _ = study.ids
    labels = Labels(
        slots,
        slots,
        clusters=[*plan.labels.clusters, *hashed.labels_of_new(plan.design, ids)],
        strata=[*plan.labels.strata, hashed.NEW],
        listed=None if plan.labels.listed is None else study.listing.ids[0],
    )
    return replace(
        plan,
        labels=labels,
        design=hashed.with_new_users(plan.design, study.is_new),
        survey=Survey(
            enrolled=None if survey.enrolled is None else merged(is_new, survey.enrolled, 1),
            batch=None if survey.batch is None else merged(is_new, survey.batch, 0),
            withdrawn=None if survey.withdrawn is None else merged(is_new, survey.withdrawn, 0),
        ),
        focal=None if plan.focal is None else merged(is_new, plan.focal, 0),
    )
