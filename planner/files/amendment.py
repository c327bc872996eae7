"""An amendment as it is saved: all that the draw needs, by id and label.

The fingerprint hashes every field, so adding one needs a new format.
"""

from pydantic import BaseModel, ConfigDict


class _Saved(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Newcomer(_Saved):
    id: str
    cluster: str | None  # None in a bipartite study, where it has outcomes only.
    eligible: bool
    enrolled: bool
    in_frame: bool


class NewCluster(_Saved):
    label: str
    stratum: str


class Amendment(_Saved):
    reason: str
    schedule_seed: str  # Of the draw that it amends.
    seed: str  # Of the draw among those whom it adds.
    added: tuple[Newcomer, ...]  # In the order of their ids.
    clusters: tuple[NewCluster, ...]
    withdrawn: tuple[str, ...]  # All who are out from now on, whichever amendment withdrew them.
