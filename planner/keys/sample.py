"""The [sample] table of an analysis file: whose outcomes the data hold, if not as planned."""

from typing import Self

from pydantic import model_validator

from planner.keys.section import Section, require


class SampleKeys(Section):
    """Every key but `reserves` names a column of the data."""

    # A fresh cross-section is placed by one of these.
    cluster: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    x: str | None = None
    y: str | None = None

    measured: str | None = None
    reserves: bool = False
    replaces: str | None = None
    weights: str | None = None

    @property
    def is_fresh(self) -> bool:
        return bool(self.cluster or self.latitude or self.x)

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        require(
            (self.latitude is None) == (self.longitude is None), "Give both latitude and longitude."
        )
        require((self.x is None) == (self.y is None), "Give both x and y.")
        require(
            sum(map(bool, (self.cluster, self.latitude, self.x))) <= 1,
            "Place people by one of cluster, latitude and longitude, or x and y.",
        )
        require(
            not (self.is_fresh and (self.measured or self.reserves or self.replaces)),
            "measured, reserves and replaces are about the listed units, and a fresh cross-section "
            "has none. Remove them.",
        )
        require(
            not (self.reserves and self.replaces),
            "`replaces` already says who the reserves are. Remove `reserves`.",
        )
        return self
