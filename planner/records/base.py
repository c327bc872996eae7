"""What all results share: they are frozen, and they turn into plain JSON."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _finite(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


Figure = Annotated[float | None, BeforeValidator(_finite)]  # None where no number can be given.


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
