"""The plan: a design, its estimators and their forecast."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from planner.api.result import Result, flat_frame
from planner.api.study import Study, open_study, resolved
from planner.designs.experiment import Experiment
from planner.errors import InputError
from planner.estimation.effects import Effect, Method
from planner.files import plan_folder
from planner.forecast.model import PlanningModel
from planner.records.declaration import Declaration
from planner.records.plan import PlanRecord
from planner.reports import pages, plan_report, preanalysis
from planner.reports.blocks import Block
from planner.reports.cluster_picture import Picture
from planner.study.scenarios import scenario_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from planner.estimation.procedure import Procedure


class Plan(Result[PlanRecord]):
    """Made by `optimize` or `load_plan`."""

    _study: Study
    _declaration: Declaration
    _procedures: dict[tuple[Effect, Method], "Procedure"]  # Reused across outcomes and analyses.

    def __init__(self, record: PlanRecord, study: Study, declaration: Declaration) -> None:
        self._keep(record=record, study=study, declaration=declaration, procedures={})

    @cached_property
    def _experiment(self) -> Experiment:
        declared = self._declaration
        return Experiment(resolved(self._study).population, declared.design, declared.survey)

    @cached_property
    def _model(self) -> PlanningModel:
        """The scenarios are the saved ones, so that they do not move with later estimation."""
        scenarios = tuple(scenario_from(record) for record in self._record.scenarios)
        return replace(resolved(self._study).model, scenarios=scenarios)

    @cached_property
    def _methods(self) -> list[tuple[Effect, Method]]:
        found = []
        for effect, chosen in zip(resolved(self._study).effects, self._record.effects, strict=True):
            choices = {
                key: getattr(chosen, key)
                for key in ("estimator", "weights", "variance", "shapes", "interaction")
            }
            found.append((effect, replace(effect.method, **choices)))
        return found

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect."""
        return flat_frame(self._record.effects)

    def clusters(self) -> pd.DataFrame:
        """Give each unit's id, cluster and stratum."""
        return plan_folder.cluster_table(self._declaration)

    def preanalysis(self) -> str:
        """Give a paragraph for a pre-analysis plan: the design, the effects and the estimators."""
        return preanalysis.paragraph(self._record, resolved(self._study).settings)

    def figures(self, *, locations: bool = False) -> dict[str, "Figure"]:
        """Give the report's figures by name, as matplotlib figures."""
        from planner.reports import plan_figures

        return plan_figures.all_figures(self._record, Picture(self._experiment, locations))

    def report(self, *, locations: bool = False) -> str:
        """Give the report as one HTML page. It shows exact positions only if `locations` is set."""
        blocks = plan_report.full(
            self._record, self.figures(locations=locations), self.preanalysis()
        )
        return pages.page("Plan", self._record.name, blocks)

    def save(
        self, folder: str | PathLike[str], *, force: bool = False, locations: bool = False
    ) -> None:
        """Write the plan folder. An existing plan is replaced only with `force`."""
        study = self._study
        plan_folder.write_plan(
            Path(folder),
            self._record,
            resolved(study).settings,
            resolved(study).inputs,
            self._declaration,
            resolved(study).mappings,
            {
                "report.html": self.report(locations=locations),
                "preanalysis.txt": self.preanalysis() + "\n",
            },
            force,
        )

    def _blocks(self) -> list[Block]:
        return plan_report.summary(self._record)


def load_plan(folder: str | PathLike[str]) -> Plan:
    """Open a plan folder. One that was edited or cut short is refused."""
    saved = plan_folder.read_plan(Path(folder))
    tables = saved.settings | {
        key: {**saved.settings.get(key, {}), "data": data} for key, data in saved.data.items()
    }
    study = open_study(tables, Path(folder), f"The study in {folder}")
    for name, version in resolved(study).mappings.items():
        if saved.mappings.get(name) != version:
            raise InputError(
                f"The plan was made with version {saved.mappings.get(name)!r} of the mapping "
                f"{name!r}, and version {version!r} is registered. Register the version that the "
                "plan used."
            )
    inputs = resolved(study).inputs
    ids = inputs.treated_table.ids.tolist()
    others = ids if inputs.treatment_units is None else inputs.units.ids.tolist()
    declaration = Declaration.restore(saved.facts, saved.arrays, ids, others)
    if declaration.fingerprint != saved.record.fingerprint:
        raise InputError(
            f"The design in {folder} does not match its fingerprint. Restore the plan from a copy."
        )
    return Plan(saved.record, study, declaration)
