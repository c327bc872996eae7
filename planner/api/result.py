"""What every result that a user holds can do."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import pandas as pd

from planner.records.base import Record
from planner.reports import pages, text
from planner.reports.blocks import Block

Kept = TypeVar("Kept", bound=Record)


class Result(ABC, Generic[Kept]):
    """Frozen. The fields of its JSON document are also its attributes."""

    _record: Kept

    def _keep(self, **values: Any) -> None:
        self.__dict__.update({f"_{name}": value for name, value in values.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in type(self._record).model_fields:
            raise AttributeError(f"A {type(self).__name__} has no {name!r}.")
        return getattr(self._record, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *type(self._record).model_fields]

    def to_dict(self) -> dict[str, Any]:
        """Give the document that `--json` prints."""
        return self._record.to_dict()

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """Give a summary that fits one screen."""

    def __repr__(self) -> str:
        return text.render(
            self._blocks() + text.warning_blocks(getattr(self._record, "warnings", ()))
        )

    def _repr_html_(self) -> str:
        return pages.fragment(
            self._blocks() + text.warning_blocks(getattr(self._record, "warnings", ()))
        )


def flat_frame(records: tuple[Record, ...]) -> pd.DataFrame:
    """Give one row for each record, with the fields that are single values."""
    rows = [record.to_dict() for record in records]
    nested = {key for row in rows for key, value in row.items() if isinstance(value, dict | list)}
    return pd.DataFrame([{k: v for k, v in row.items() if k not in nested} for row in rows])
