"""What-if comparisons: change a limit or an assumption, and see the plans side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from planner.api.plan import Plan
from planner.api.planning import optimize
from planner.api.result import Result
from planner.api.study import Study
from planner.errors import IdentificationError, LimitError
from planner.records.results import ComparisonRecord, Variant
from planner.reports import summaries
from planner.reports.blocks import Block

AS_STATED = "as stated"


class Comparison(Result[ComparisonRecord]):
    """Made by `what_if`. `comparison[name]` is that variant's plan."""

    _plans: dict[str, Plan]

    def __init__(self, record: ComparisonRecord, plans: dict[str, Plan]) -> None:
        self._keep(record=record, plans=plans)

    def __getitem__(self, name: str) -> Plan:
        return self._plans[name]

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each variant and effect."""
        frames = [
            plan.to_frame().assign(
                variant=name, clusters=plan.design.clusters, cost=plan.design.cost
            )
            for name, plan in self._plans.items()
        ]
        frame = (
            pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["variant"])
        )
        return frame[["variant", *frame.columns.drop("variant")]]

    def _blocks(self) -> list[Block]:
        return summaries.comparison(self._record)


def what_if(
    study: Study, changes: Mapping[str, Mapping[str, Any]], seed: int = 0, effort: str = "quick"
) -> Comparison:
    """Plan the study as stated and with each named change, such as

        what_if(study, {"half the money": {"limits": {"budget": 40_000}}})

    A variant that no design can serve is listed with the reason.
    """
    studies = {AS_STATED: study} | {
        name: study.change(**change) for name, change in changes.items()
    }
    plans, variants = {}, []
    for name, each in studies.items():
        try:
            plans[name] = plan = optimize(each, seed, effort)
        except (IdentificationError, LimitError) as error:
            variants.append(Variant(name=name, design=None, effects=(), refusal=str(error)))
        else:
            variants.append(
                Variant(name=name, design=plan.design, effects=plan.effects, refusal=None)
            )
    warnings = tuple(f"{name}: {text}" for name, plan in plans.items() for text in plan.warnings)
    return Comparison(ComparisonRecord(variants=tuple(variants), warnings=warnings), plans)
