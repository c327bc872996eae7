"""What all sections of a study share, and the sections that say how its files are read."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _texts(values: Any) -> Any:
    return [str(value) if isinstance(value, int) else value for value in listed(values)]


Share = Annotated[float, Field(ge=0, le=1)]
Part = Annotated[float, Field(gt=0, le=1)]
Correlation = Annotated[float, Field(ge=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
Price = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]
Several = (BeforeValidator(listed), Field(min_length=1))
DistanceUnit = Literal["m", "km", "mi", "ft"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        unknown = (
            [key for key in values if key not in cls.model_fields]
            if isinstance(values, dict)
            else []
        )
        if unknown:
            raise ValueError(" ".join(cls._suggest(str(key)) for key in unknown))
        return values

    @classmethod
    def _suggest(cls, key: str) -> str:
        near = get_close_matches(key.lower(), list(cls.model_fields), 1, 0.5)
        remedy = (
            f"Did you mean {near[0]!r}?" if near else f"The keys are {', '.join(cls.model_fields)}."
        )
        return f"The key {key!r} is unknown. {remedy}"

    def has(self, key: str) -> bool:
        return key in self.model_fields_set


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


class Reading(Section):
    """How to read a table, where the file alone leaves it open."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Texts = ()


class Units(Reading):
    file: str | None = None
    id: str | None = None
    group: str | None = None
    covariates: Texts = ()
    baseline: str | None = None
    denominator: str | None = None
    eligible: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    x: str | None = None
    y: str | None = None
    distance_unit: DistanceUnit | None = None

    @model_validator(mode="after")
    def _coordinates(self) -> Self:
        require(
            (self.latitude is None) == (self.longitude is None), "Give both latitude and longitude."
        )
        require((self.x is None) == (self.y is None), "Give both x and y.")
        require(
            not (self.x and self.latitude), "Give latitude and longitude, or x and y, not both."
        )
        return self


class Ties(Reading):
    kind: Literal["groups", "unknown", "none"] | None = None
    file: str | None = None
    unit: str | None = None
    neighbor: str | None = None
    header: bool | None = None
    directed: bool = False
    ignore: Texts = ()
    outside: Literal["drop", "untreated"] | None = None
    weight: str | None = None
    distance: str | None = None
    distance_unit: DistanceUnit | None = None
    rank: str | None = None
    radius: str | float | None = None
    nearest: Count | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        others = self.file or self.radius or self.nearest
        require(
            not (self.kind and others),
            "`kind` stands in place of file, radius and nearest. Remove one.",
        )
        require(not (self.distance and self.rank), "Give `distance` or `rank`, not both.")
        return self
