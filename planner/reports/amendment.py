"""An amendment in words, and the record of the plan that it makes."""

from planner.notices import notice
from planner.records.amendment import AmendmentRecord, ArmChanges
from planner.records.plan import PlanRecord
from planner.reports.blocks import Block, Column, Paragraph, table
from planner.reports.groups import group_name
from planner.reports.notices import word, word_all
from planner.study.amending import Amended
from planner.study.randomization import amendment_warnings

_COLUMNS = {
    "units added": "units_added",
    "clusters added": "clusters_added",
    "units withdrawn": "units_withdrawn",
    "clusters withdrawn": "clusters_withdrawn",
    "units restored": "units_restored",
}


def amended_record(before: PlanRecord, amended: Amended, restated: PlanRecord) -> PlanRecord:
    registration = amended.randomization.registration
    amendment = AmendmentRecord(
        **amended.changes.model_dump(),
        number=len(before.amendments) + 1,
        reason=amended.amendment.reason,
        previous_fingerprint=before.fingerprint,
        fingerprint=registration.record.fingerprint,
        seed=amended.amendment.seed,
        arms=tuple(
            ArmChanges(arm=group_name(group), **changes.model_dump())
            for group, changes in amended.changes_by_arm.items()
        ),
    )
    amendments = (*before.amendments, amendment)
    warnings = word_all([*amended.warnings, *amendment_warnings(registration, amendments)])
    return restated.model_copy(
        update={
            "amendments": amendments,
            "notes": (*before.notes, described(amendment)),
            "warnings": tuple(dict.fromkeys([*before.warnings, *warnings])),
        }
    )


def described(amendment: AmendmentRecord) -> str:
    return word(notice("plan_amended", amendment=amendment))


def summary(amendment: AmendmentRecord) -> list[Block]:
    columns = [
        Column(title, [f"{getattr(arm, name):,}" for arm in amendment.arms])
        for title, name in _COLUMNS.items()
        if getattr(amendment, name)
    ]
    return [
        Paragraph(f"{described(amendment)} No one who was assigned has moved."),
        table(Column("arm", [arm.arm for arm in amendment.arms]), *columns),
    ]


def history(plan: PlanRecord) -> list[Block]:
    """Give what an amended plan's summary and report begin with."""
    if not plan.amendments:
        return []
    return [
        *(block for amendment in plan.amendments for block in summary(amendment)),
        Paragraph(
            "The effects' forecast is for the amended listing. The comparisons with other designs, "
            "and the power of a test for spillover, are those made before the draw."
        ),
    ]
