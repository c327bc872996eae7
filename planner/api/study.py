"""The study: what is asked, of whom, and within what limits."""

import copy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from planner.errors import InputError
from planner.files.inputs import Inputs, gather
from planner.files.study_file import read_settings
from planner.keys.settings import Settings, validate
from planner.study.translation import Translation

_SOURCES = ("units", "treatment_units", "network")


class Study:
    """A validated study with its data.

    The keywords are the study file's tables, as dictionaries (`effects` and `compare` as lists of
    them). In `units`, `treatment_units` and `network`, `data` may stand in for `file`: a DataFrame,
    or for the network also a networkx graph or a scipy.sparse matrix. The object alone is short for
    `{"data": object}`; a DataFrame of units then uses its column `id`, if it has one.

        Study(units={"data": people, "id": "hhid"}, network=graph,
              effects=[{"name": "rollout", "kind": "global"}])
    """

    def __init__(self, **tables: Any) -> None:
        self._open(tables, Path.cwd(), "The study")

    def _open(self, tables: dict[str, Any], folder: Path, source: str) -> None:
        tables = {key: value for key, value in tables.items() if value is not None}
        self._folder, self._source, self._data = folder, source, {}
        for section in _SOURCES:
            given = tables.get(section)
            if given is not None and not isinstance(given, dict | str | list | int | float):
                has_id = section != "network" and "id" in getattr(given, "columns", ())
                given = {"data": given} | ({"id": "id"} if has_id else {})
            if isinstance(given, dict):
                tables[section] = {key: value for key, value in given.items() if key != "data"}
                if given.get("data") is not None:
                    self._data[section] = given["data"]
        self._settings: Settings = validate(tables, source)
        self._inputs: Inputs = gather(self._settings, self._data, folder)

    @classmethod
    def _from(cls, tables: dict[str, Any], folder: Path, source: str) -> "Study":
        study = cls.__new__(cls)
        study._open(tables, folder, source)
        return study

    @cached_property
    def _translation(self) -> Translation:
        return Translation(self._settings, self._inputs)

    @property
    def name(self) -> str:
        return self._settings.name

    def to_dict(self) -> dict[str, Any]:
        """Give the settings that the study states."""
        return self._settings.stated()

    def change(self, **tables: Any) -> "Study":
        """Return a study with some keys changed, such as `limits={"budget": 50_000}`.

        Other keys of a table are kept; a value of None removes its key.
        """
        merged = copy.deepcopy(self.to_dict())
        for section, data in self._data.items():
            merged[section] = {**merged.get(section, {}), "data": data}
        for name, value in tables.items():
            if isinstance(value, dict) and isinstance(merged.get(name), dict):
                value = {k: v for k, v in (merged[name] | value).items() if v is not None}
            merged[name] = value
        return Study._from(merged, self._folder, self._source)

    def __repr__(self) -> str:
        effects = (
            ", ".join(effect.name for effect in self._settings.effects) or "a test for spillover"
        )
        return f"Study {self.name!r}: {self._inputs.network.description}. It asks for {effects}."


def load_study(path: str | PathLike[str]) -> Study:
    """Read a study file, and the tables that it names."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the study file, such as {path / 'study.toml'}.")
    return Study._from(read_settings(path), path.resolve().parent, str(path))
