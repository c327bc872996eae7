"""The official draw: every random number is a hash that an auditor can redo in any language.

docs/the-draw.md specifies it. Nothing here may change without a new DRAW_VERSION.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from planner.arrays import Floats, Ints
from planner.designs.first_stage import ranks_within, snap
from planner.designs.lottery import Stage
from planner.records.declaration import Declaration

DRAW_VERSION = 1


def uniform_numbers(seed: str, fingerprint: str, stage: str, ids: Sequence[str]) -> Floats:
    """Give for each id the first 52 bits of a SHA-256 hash, as a fraction."""
    prefix = f"planner-draw-{DRAW_VERSION}\n{seed}\n{fingerprint}\n{stage}\n".encode()
    leading = b"".join([hashlib.sha256(prefix + each.encode()).digest()[:8] for each in ids])
    return (np.frombuffer(leading, ">u8") >> np.uint64(12)) / 2.0**52


@dataclass(frozen=True, eq=False)
class OfficialLottery:
    declaration: Declaration
    seed: str
    _drawn: dict[Stage, Floats] = field(default_factory=dict)

    def __call__(self, stage: Stage, size: int) -> Floats:
        stage = getattr(stage, "name", stage)  # SHIM
        declared = self.declaration
        ids: dict[Stage, Sequence[str]] = {
            "accepted": [""],
            "arm_counts": declared.stratum_labels,
            "arm": declared.cluster_labels,
            "treated_count": declared.cluster_labels,
            "treated": declared.ids,
            "measured": declared.outcome_ids,
            "wave": declared.cluster_labels if declared.design.clustered else declared.ids,
        }
        if stage not in self._drawn:
            self._drawn[stage] = uniform_numbers(self.seed, declared.fingerprint, stage, ids[stage])
        return self._drawn[stage].reshape(1, size)

    def waves(self, level: Ints) -> Ints:
        """Give each lot's wave, from 1, so that each wave takes its share of every arm."""
        assert self.declaration.waves is not None
        place = ranks_within(level, self("wave", len(level)))[0]
        ends = np.floor(snap(np.outer(np.bincount(level), self.declaration.waves) + 0.5))
        return 1 + (place[:, None] >= ends[level]).sum(axis=1)
