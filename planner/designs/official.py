"""The official draw: every random number is a hash that an auditor can redo in any language.

docs/the-draw.md specifies it. Nothing here may change without a new DRAW_VERSION.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from planner.arrays import Floats, Ints
from planner.designs.assignments import Assignments, Labels
from planner.designs.counting import nearest_whole, ranks_within
from planner.designs.dependence import Dependence
from planner.designs.law import Law
from planner.designs.lottery import Lottery, Stage
from planner.memo import Memo

DRAW_VERSION = 1


def digests(seed: str, fingerprint: str, stage: str, ids: Sequence[str]) -> Iterator[bytes]:
    prefix = f"planner-draw-{DRAW_VERSION}\n{seed}\n{fingerprint}\n{stage}\n".encode()
    return (hashlib.sha256(prefix + each.encode()).digest() for each in ids)


def uniform_numbers(seed: str, fingerprint: str, stage: str, ids: Sequence[str]) -> Floats:
    """Give for each id the first 52 bits of a SHA-256 hash, as a fraction."""
    leading = b"".join([digest[:8] for digest in digests(seed, fingerprint, stage, ids)])
    fractions: Floats = (np.frombuffer(leading, ">u8") >> np.uint64(12)) / 2.0**52
    return fractions


@dataclass(frozen=True, eq=False)
class OfficialLottery:
    """A lottery for one draw. A stage gives the same numbers however often it is asked."""

    labels: Labels
    fingerprint: str
    seed: str
    _hashed: Memo = field(default_factory=Memo)

    def __call__(self, stage: Stage, size: int) -> Floats:
        ids = {
            "draw": [""],
            "region": self.labels.regions or (),
            "stratum": self.labels.strata,
            "cluster": self.labels.clusters,
            "slot": self.labels.slots,
            "unit": self.labels.units,
        }[stage.per]
        if stage.per == "slot" and size < len(ids):
            ids = self.labels.listed or ()  # A unit draws once for all its periods.
        numbers = self._hashed.get(
            stage, lambda: uniform_numbers(self.seed, self.fingerprint, stage.name, ids)
        )
        return numbers.reshape(1, size)


@dataclass(frozen=True, eq=False, kw_only=True)
class AmendedLottery(OfficialLottery):
    """Each stratum, cluster and unit takes its numbers from the lottery of the batch that began it.

    So an amendment leaves all earlier numbers as they were.
    """

    lotteries: tuple[OfficialLottery, ...]  # By batch.
    batches: Mapping[str, Ints]  # Of the things that a stage can be `per`.

    def __call__(self, stage: Stage, size: int) -> Floats:
        by_batch = np.vstack([lottery(stage, size) for lottery in self.lotteries])
        numbers: Floats = by_batch[self.batches[stage.per], np.arange(size)]
        return numbers[None]


def earliest(batch: Ints, label: Ints) -> Ints:
    """Give the first batch that has each label."""
    first = np.full(label.max() + 1, batch.max())
    np.minimum.at(first, label, batch)
    return first


def draw_waves(design: Law, draw: Assignments, shares: Sequence[float], lottery: Lottery) -> Ints:
    """Give each slot's wave in one draw."""
    dependence = design.dependence
    # A lot belongs to the batch that began it, so a later one moves no lot to another wave.
    batch = earliest(design.batches, dependence.lot)
    waves = waves_of(dependence, dependence.levels(draw), shares, lottery, batch)
    wave: Ints = waves[0, dependence.lot]
    return wave


def waves_of(
    dependence: Dependence,
    levels: Ints,
    shares: Sequence[float],
    lottery: Lottery,
    batch: Ints | int = 0,
) -> Ints:
    """Give each lot's wave, from 1, so that each wave takes its share of every arm.

    `shares` are cumulative. Lots that cannot be treated are spread over the waves apart, and so
    is each `batch` of lots.
    """
    apart = len(dependence.chances)
    stage = Stage("wave", per="cluster" if dependence.clustered else "slot")
    waves = []
    for drawn, numbers in zip(levels, lottery(stage, dependence.lots), strict=True):
        level = np.where(dependence.active, drawn, apart).astype(np.int64) + (apart + 1) * batch
        place = ranks_within(level, numbers[None])[0]
        ends = nearest_whole(np.outer(np.bincount(level), shares))
        waves.append(1 + (place[:, None] >= ends[level]).sum(axis=1))
    return np.array(waves)
