"""Format 2 of a saved plan: every field of what the plan says is written down.

Its design and network are saved as in format 1, with further arrays for what that cannot hold. A
design that needs none of them has the same fingerprint in both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.files.declaration import Declaration
from planner.files.formats import v1
from planner.records.plan import PlanRecord

VERSION = 2


def save(declaration: Declaration) -> v1.SavedDeclaration:
    survey = declaration.survey
    saved = v1.save(replace(declaration, survey=replace(survey, classes=None)))
    arrays = dict(saved.arrays)
    if survey.classes is not None:
        arrays["survey_classes"] = np.ascontiguousarray(survey.classes, "i1")
    return replace(saved, arrays=arrays)


def restore(saved: v1.SavedDeclaration, slots: Sequence[str], units: Sequence[str]) -> Declaration:
    arrays = dict(saved.arrays)
    classes = arrays.pop("survey_classes", None)
    declaration = v1.restore(replace(saved, arrays=arrays), slots, units)
    if classes is None:
        return declaration
    survey = replace(declaration.survey, classes=np.asarray(classes, np.int8))
    return replace(declaration, survey=survey)


def fingerprint(declaration: Declaration) -> str:
    return v1.fingerprint_of(save(declaration), declaration.labels)


def save_record(record: PlanRecord) -> dict[str, Any]:
    return record.to_dict()


def restore_record(document: Mapping[str, Any]) -> PlanRecord:
    fields = {key: document[key] for key in PlanRecord.model_fields if key in document}
    return PlanRecord.model_validate(fields)
