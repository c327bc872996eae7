"""Format 1 of a saved plan. It is frozen.

The fingerprint is worked out again on opening a plan, and it seeds the official draw. One more
fact, or another type for an array, would make every saved plan unreadable. So this lists exactly
what format 1 holds, and refuses anything else.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from planner.arrays import Array
from planner.designs.assignments import Labels
from planner.designs.experiment import Survey
from planner.designs.law import SavedLaw
from planner.designs.registry import restore_law, save_law
from planner.errors import InputError
from planner.estimation.estimators.registry import traits_of
from planner.files.declaration import Declaration
from planner.population.network import Network
from planner.records.plan import PartitionKind, PlanRecord, Validity

VERSION = 1

LAW_KIND = "two_stage"
LAW_FACTS = ("saturations", "rounding", "first_stage")
LAW_ARRAYS = ("cluster", "stratum", "eligible", "counts")
# The kind of first stage is not written down: it shows in which of these arrays there are.
FIRST_STAGE_ARRAYS = {
    "complete": ("arm_counts",),
    "constrained": ("accepted", "accepted_chances"),
    "bernoulli": ("arm_chances",),
}
ROUNDINGS = ("random", "nearest", "down")
DECLARATION_FIELDS = ("name", "labels", "design", "survey", "focal", "waves")
LABEL_FIELDS = ("slots", "units", "clusters", "strata")
SURVEY_FIELDS = ("enrolled", "frame", "sizes", "sample")

FACTS = ("name", "cluster_labels", "stratum_labels", "saturations", "rounding", "sample", "waves")
# In the order in which they are written, with types that are the same on every machine.
ARRAY_TYPES = {
    "cluster": "<i8",
    "stratum": "<i8",
    "survey_sizes": "<i8",
    "accepted": "<i8",
    "eligible": "?",
    "enrolled": "?",
    "frame": "?",
    "focal": "?",
    "counts": "<f8",
    "arm_counts": "<f8",
    "accepted_chances": "<f8",
    "arm_chances": "<f8",
}
# Fields of a plan that format 1 does not write down, since its fixed phrases imply them.
IMPLIED_BY_DESCRIPTION = ("partition", "measures_cores")
LONGEST_SHORT_NAME = 36


@dataclass(frozen=True, eq=False)
class SavedDeclaration:
    facts: dict[str, Any]  # JSON.
    arrays: dict[str, Array]


def save(declaration: Declaration) -> SavedDeclaration:
    law = save_law(declaration.design)
    survey = declaration.survey
    _require_known_law(law)
    _require_known("the plan's", _fields_in_use(declaration), DECLARATION_FIELDS)
    _require_known("the labels'", _fields_in_use(declaration.labels), LABEL_FIELDS)
    _require_known("the survey's", _fields_in_use(survey), SURVEY_FIELDS)
    facts = {
        "name": declaration.name,
        "cluster_labels": list(declaration.labels.clusters),
        "stratum_labels": list(declaration.labels.strata),
        "saturations": [float(saturation) for saturation in law.facts["saturations"]],
        "rounding": law.facts["rounding"],
        "sample": survey.sample,
        "waves": None if declaration.waves is None else list(declaration.waves),
    }
    given = {
        **law.arrays,
        "survey_sizes": survey.sizes,
        "enrolled": survey.enrolled,
        "frame": survey.frame,
        "focal": declaration.focal,
    }
    arrays: dict[str, Array] = {
        name: np.ascontiguousarray(given[name], dtype)
        for name, dtype in ARRAY_TYPES.items()
        if given.get(name) is not None
    }
    return SavedDeclaration(facts, arrays)


def restore(saved: SavedDeclaration, slots: Sequence[str], units: Sequence[str]) -> Declaration:
    """The ids come from the plan's tables: `units` is `slots` itself, unless bipartite."""
    facts, arrays = saved.facts, saved.arrays
    _require_known("the fact", facts, FACTS)
    _require_known("the array", arrays, ARRAY_TYPES)
    survey = Survey(
        enrolled=np.asarray(arrays["enrolled"], bool) if "enrolled" in arrays else None,
        frame=np.asarray(arrays["frame"], bool) if "frame" in arrays else None,
        sizes=np.asarray(arrays["survey_sizes"], np.int64) if "survey_sizes" in arrays else None,
        sample=facts["sample"],
    )
    return Declaration(
        name=facts["name"],
        labels=Labels(slots, units, facts["cluster_labels"], facts["stratum_labels"]),
        design=restore_law(_saved_law(saved)),
        survey=survey,
        focal=np.asarray(arrays["focal"], bool) if "focal" in arrays else None,
        waves=None if facts["waves"] is None else tuple(facts["waves"]),
    )


def fingerprint(declaration: Declaration) -> str:
    return fingerprint_of(save(declaration), declaration.labels)


def fingerprint_of(saved: SavedDeclaration, labels: Labels) -> str:
    """The prefix keeps a spreadsheet from reading it as a number."""
    outcome_ids = None if labels.units is labels.slots else list(labels.units)
    text = json.dumps(
        [saved.facts, list(labels.slots), outcome_ids], sort_keys=True, separators=(",", ":")
    )
    digest = hashlib.sha256(text.encode())
    for name in sorted(saved.arrays):
        values = saved.arrays[name]
        digest.update(f"\n{name}{list(values.shape)}".encode() + values.tobytes())
    return f"plan-{digest.hexdigest()[:24]}"


def _saved_law(saved: SavedDeclaration) -> SavedLaw:
    kinds = [kind for kind, names in FIRST_STAGE_ARRAYS.items() if names[0] in saved.arrays]
    if len(kinds) != 1:
        raise InputError(
            "The plan does not say how its clusters go to arms. Restore the plan from a copy."
        )
    facts = {
        "saturations": saved.facts["saturations"],
        "rounding": saved.facts["rounding"],
        "first_stage": kinds[0],
    }
    names = (*LAW_ARRAYS, *FIRST_STAGE_ARRAYS[kinds[0]])
    arrays = {name: values for name, values in saved.arrays.items() if name in names}
    return SavedLaw(LAW_KIND, facts, arrays)


def _require_known_law(law: SavedLaw) -> None:
    _require_known("a design of the kind", [law.kind], [LAW_KIND])
    _require_known("the design's fact", law.facts, LAW_FACTS)
    _require_known("the rounding", [law.facts["rounding"]], ROUNDINGS)
    first_stage = law.facts["first_stage"]
    _require_known("a first stage of the kind", [first_stage], FIRST_STAGE_ARRAYS)
    _require_known("the design's array", law.arrays, LAW_ARRAYS + FIRST_STAGE_ARRAYS[first_stage])


def _fields_in_use(part: Declaration | Labels | Survey) -> list[str]:
    return [field.name for field in fields(part) if getattr(part, field.name) is not None]


def _require_known(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    if unknown := sorted(set(names) - set(known)):
        raise InputError(
            f"Format {VERSION} of a plan cannot hold {what} {unknown[0]!r}. It needs a later "
            "format."
        )


def save_network(network: Network) -> dict[str, Array]:
    ties = network.ties
    arrays: dict[str, Array] = {
        "shape": np.array(ties.shape),
        "indptr": ties.indptr,
        "neighbors": ties.indices,
    }
    if not (ties.data == 1).all():
        arrays["weights"] = ties.data
    if network.distances is not None:
        arrays["distances"] = network.distances
    if network.outside is not None:
        arrays["outside"] = network.outside
    return arrays


def restore_network(arrays: Mapping[str, Array], *, bipartite: bool) -> Network:
    weights = arrays.get("weights", np.ones(len(arrays["neighbors"])))
    rows, columns = arrays["shape"].tolist()
    ties = sparse.csr_array((weights, arrays["neighbors"], arrays["indptr"]), (rows, columns))
    ties.check_format()
    return Network(
        ties,
        bipartite=bipartite,
        distances=np.asarray(arrays["distances"]) if "distances" in arrays else None,
        outside=np.asarray(arrays["outside"]) if "outside" in arrays else None,
    )


def save_record(record: PlanRecord) -> dict[str, Any]:
    """Give what a plan of this format says, for plan.json."""
    # Later formats' fields were never set, since the plan was read from this one.
    document = record.model_dump(mode="json", exclude_unset=True)
    designs = [document["design"]]
    effects = list(document["effects"])
    for alternative in document["alternatives"]:
        del alternative["short_name"]
        designs.append(alternative["design"])
        effects += alternative["effects"]
    for effect in effects:
        del effect["validity"]
    for design in filter(None, designs):
        for name in IMPLIED_BY_DESCRIPTION:
            del design[name]
    if restore_record(document) != record:
        raise InputError(
            f"Format {VERSION} of a plan cannot hold these designs' names. It needs a later format."
        )
    return document


def restore_record(document: Mapping[str, Any]) -> PlanRecord:
    """Read what a plan says, from plan.json. Nothing else in the planner reads a description."""
    record = {key: document[key] for key in PlanRecord.model_fields if key in document}
    record["design"] = _completed_design(record["design"])
    record["effects"] = [_completed_effect(each, record["design"]) for each in record["effects"]]
    record["alternatives"] = [_completed_alternative(each) for each in record["alternatives"]]
    return PlanRecord.model_validate(record)


def _completed_design(design: dict[str, Any]) -> dict[str, Any]:
    description = design["description"]
    implied = {
        "partition": _partition_described(description),
        "measures_cores": "cluster cores" in description,
    }
    return design | implied


def _completed_effect(effect: dict[str, Any], design: dict[str, Any]) -> dict[str, Any]:
    """Format 1 calls capped weights and cluster cores design-based, which are assumptions."""
    validity: Validity = "assumption"
    if traits_of(effect["estimator"]).models_outcomes:
        validity = "model"
    elif effect["design_based"] and effect["weights"] != "capped" and not design["measures_cores"]:
        validity = "design"
    return effect | {"validity": validity}


def _partition_described(description: str) -> PartitionKind:
    if description.startswith("individual randomization"):
        return "none"
    if description.startswith("plain METIS"):
        return "metis"
    if description.startswith("clusters that"):
        return "searched"
    return "own"


def _completed_alternative(alternative: dict[str, Any]) -> dict[str, Any]:
    short_name = alternative["name"]
    if alternative["role"] != "typed_in":
        short_name = short_name.partition(":")[0]
        if len(short_name) > LONGEST_SHORT_NAME:
            short_name = short_name.rpartition(", ")[2]
    completed = alternative | {"short_name": short_name}
    if alternative["design"] is not None:
        design = completed["design"] = _completed_design(alternative["design"])
        completed["effects"] = [_completed_effect(each, design) for each in alternative["effects"]]
    return completed
