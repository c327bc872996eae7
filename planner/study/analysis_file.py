"""Open an analysis file, or the dictionary that stands in for one."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from planner.errors import InputError
from planner.files.inputs import path_in
from planner.files.reader import read_table, table_of_frame
from planner.files.rows import without_strays
from planner.files.study_file import read_settings
from planner.files.table import Table
from planner.files.units import UnitTable
from planner.keys.analysis_file import AnalysisFile, BaselineKeys
from planner.keys.settings import checked

AnalysisSource: TypeAlias = Mapping[str, Any] | str | PathLike[str]


@dataclass(frozen=True, eq=False)
class OpenedFile:
    keys: AnalysisFile
    source: str
    baseline: Table | None


def open_analysis_file(given: AnalysisSource | None, units: UnitTable) -> OpenedFile:
    """In a dictionary, a frame as the baseline's `data` stands in for its `file`."""
    folder, source = Path.cwd(), "The analysis"
    if isinstance(given, str | PathLike):
        folder, source = Path(given).resolve().parent, str(given)
        given = read_settings(Path(given))
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"`analysis` is a {type(given).__name__}. Give a dictionary, or the path of a file."
        )
    tables = dict(given or {})
    frame = None
    if isinstance(baseline := tables.get("baseline"), Mapping):
        frame = baseline.get("data")
        tables["baseline"] = {key: value for key, value in baseline.items() if key != "data"}
    keys = checked(AnalysisFile, tables, source)
    if keys.baseline is None:
        return OpenedFile(keys, source, None)
    return OpenedFile(keys, source, _baseline(keys.baseline, frame, folder, units))


def _baseline(keys: BaselineKeys, frame: object, folder: Path, units: UnitTable) -> Table:
    id_column = units.keys.id or "id"
    table = table_of_frame(frame, "The DataFrame of the baseline", keys, "baseline")
    if table is None:
        if frame is not None or keys.file is None:
            raise InputError("[baseline] needs `file`, or in Python a DataFrame as `data`.")
        table = read_table(path_in(folder, keys.file), keys, wanted=[id_column], section="baseline")
    return without_strays(table, id_column, units.ids)
