"""What a reader must be told, as facts. `reports/notices` puts each into words."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Notice:
    code: str
    values: Mapping[str, object] = field(default_factory=dict, hash=False)
    key: str | None = None  # The study key that it concerns, such as "limits.budget".


def notice(code: str, /, key: str | None = None, **values: object) -> Notice:
    """Make a notice. The values are the arguments of the function that words this code."""
    return Notice(code, values, key)
