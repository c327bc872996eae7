"""Everything that the official draw depends on, and its fingerprint."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from planner.arrays import Array, Bools
from planner.designs.experiment import Survey
from planner.designs.first_stage import CompleteArms, FirstStage, IndependentArms, ListedArms
from planner.designs.two_stage import Design


@dataclass(frozen=True, eq=False)
class Declaration:
    name: str
    ids: Sequence[str]  # Of the treatment units.
    outcome_ids: Sequence[str]
    cluster_labels: Sequence[str]
    stratum_labels: Sequence[str]
    design: Design
    survey: Survey
    focal: Bools | None = None
    waves: tuple[float, ...] | None = None

    def facts(self) -> dict[str, Any]:
        """Give the parts that are not arrays."""
        return {
            "name": self.name,
            "cluster_labels": list(self.cluster_labels),
            "stratum_labels": list(self.stratum_labels),
            "saturations": [float(value) for value in self.design.saturations],
            "rounding": self.design.rounding,
            "sample": self.survey.sample,
            "waves": None if self.waves is None else list(self.waves),
        }

    def arrays(self) -> dict[str, Array]:
        """Give the arrays, in types that are the same on every machine."""
        design, survey, first = self.design, self.survey, self.design.first
        whole = {"cluster": design.cluster, "stratum": first.stratum, "survey_sizes": survey.sizes}
        flags = {
            "eligible": design.eligible,
            "enrolled": survey.enrolled,
            "frame": survey.frame,
            "focal": self.focal,
        }
        real = {"counts": design.counts}
        if isinstance(first, CompleteArms):
            real["arm_counts"] = first.expected
        elif isinstance(first, ListedArms):
            whole["accepted"], real["accepted_chances"] = first.allocations, first.chances
        else:
            real["arm_chances"] = first.probabilities
        return {
            name: np.ascontiguousarray(values, kind)
            for group, kind in ((whole, "<i8"), (flags, "?"), (real, "<f8"))
            for name, values in group.items()
            if values is not None
        }

    @classmethod
    def restore(
        cls,
        facts: dict[str, Any],
        arrays: dict[str, Array],
        ids: Sequence[str],
        outcome_ids: Sequence[str],
    ) -> "Declaration":
        stratum, saturations = arrays["stratum"], tuple(facts["saturations"])
        first: FirstStage
        if "arm_counts" in arrays:
            first = CompleteArms(stratum, arrays["arm_counts"])
        elif "accepted" in arrays:
            first = ListedArms(
                stratum, arrays["accepted"], arrays["accepted_chances"], len(saturations)
            )
        else:
            first = IndependentArms(stratum, arrays["arm_chances"])
        design = Design(
            arrays["cluster"],
            arrays["eligible"],
            saturations,
            first,
            arrays.get("counts"),
            facts["rounding"],
        )
        survey = Survey(
            arrays.get("enrolled"), arrays.get("frame"), arrays.get("survey_sizes"), facts["sample"]
        )
        waves = None if facts["waves"] is None else tuple(facts["waves"])
        labels = facts["cluster_labels"], facts["stratum_labels"]
        return cls(
            facts["name"], ids, outcome_ids, *labels, design, survey, arrays.get("focal"), waves
        )

    @cached_property
    def fingerprint(self) -> str:
        """The prefix keeps a spreadsheet from reading it as a number."""
        others = None if self.outcome_ids is self.ids else list(self.outcome_ids)
        text = json.dumps(
            [self.facts(), list(self.ids), others], sort_keys=True, separators=(",", ":")
        )
        digest = hashlib.sha256(text.encode())
        for name, values in sorted(self.arrays().items()):
            digest.update(f"\n{name}{list(values.shape)}".encode() + values.tobytes())
        return f"plan-{digest.hexdigest()[:24]}"
