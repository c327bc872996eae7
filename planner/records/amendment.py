"""What a plan, and every analysis of it, says of an amendment. See docs/amending.md."""

from planner.records.base import Record


class Changes(Record):
    """A cluster is withdrawn when its last unit is. A restored unit was withdrawn before."""

    units_added: int
    clusters_added: int
    units_withdrawn: int
    clusters_withdrawn: int
    units_restored: int


class ArmChanges(Changes):
    arm: str


class AmendmentRecord(Changes):
    number: int  # From 1.
    reason: str
    previous_fingerprint: str
    fingerprint: str
    seed: str  # That drew the additions.
    arms: tuple[ArmChanges, ...]
