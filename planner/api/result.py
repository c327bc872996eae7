"""What every result that a user holds can do."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import pandas as pd

from planner.records.base import Record
from planner.reports import pages, text
from planner.reports.blocks import Block

Kept = TypeVar("Kept", bound=Record)


class Result(ABC, Generic[Kept]):
    """Frozen. The fields of its JSON document are also its attributes.

    Whatever else a result holds is handed out by a function beside its class, and not by an
    attribute, since every attribute is part of the public interface.
    """

    _record: Kept

    def __init__(self, record: Kept) -> None:
        self._keep(_record=record)

    def _keep(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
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
    def _summary(self) -> list[Block]: ...

    def _summary_and_warnings(self) -> list[Block]:
        return self._summary() + text.warning_blocks(self.warnings)

    def __repr__(self) -> str:
        return text.render(self._summary_and_warnings())

    def _repr_html_(self) -> str:
        return pages.fragment(self._summary_and_warnings())


def record_of(result: Result[Kept]) -> Kept:
    return result._record  # noqa: SLF001


def summary_of(result: Result[Kept]) -> list[Block]:
    """Give a summary that fits one screen, without the warnings."""
    return result._summary()  # noqa: SLF001


def flat_frame(records: tuple[Record, ...]) -> pd.DataFrame:
    """Give one row for each record, with the fields that are single values."""
    rows = [record.to_dict() for record in records]
    nested = {key for row in rows for key, value in row.items() if isinstance(value, dict | list)}
    return pd.DataFrame([{key: row[key] for key in row if key not in nested} for row in rows])
