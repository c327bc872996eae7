"""One reader for every format of table. It goes by content, not by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from planner.errors import InputError
from planner.files import arrow, delimited, geojson, maps, shapefiles, statistical, workbooks
from planner.files.content import (
    ZIP,
    chosen_members,
    damaged,
    decompressed,
    open_archive,
    read_bytes,
)
from planner.files.grid import Grid, fill_table
from planner.files.rows import wanted_rows
from planner.files.table import Table, plain_name
from planner.keys.inputs import Reading
from planner.notices import notice

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class Content:
    """What a path holds: one file's bytes, or the parts of one Parquet table or shapefile."""

    path: Path
    raw: bytes = b""
    parts: dict[str, bytes] | None = None
    shapefile: dict[str, bytes] | None = None  # By suffix.


def open_content(path: Path, reading: Reading, section: str | None) -> Content:
    parts = arrow.parts_at(path)
    if parts is not None:
        return Content(path, parts=parts)
    raw = read_bytes(path)
    if raw.startswith(shapefiles.SHAPES):
        return Content(path, shapefile=shapefiles.parts_beside(path))
    if not raw.startswith(ZIP):
        return Content(path, raw)
    archive = open_archive(path, raw)
    if workbooks.is_workbook(archive):
        return Content(path, raw)
    chosen = chosen_members(archive, reading.sheet)
    if layers := shapefiles.layers(chosen):
        if len(layers) > 1:
            raise Table.empty(str(path), reading, section).several("shapefiles", layers)
        return Content(path, shapefile=shapefiles.parts_within(path, archive, layers[0]))
    with damaged(path, "zip"):
        parts = {name: decompressed(path, archive.read(name)) for name in chosen}
    if len(parts) == 1:
        return Content(path, parts[chosen[0]])
    if parts and all(part.startswith(arrow.PARQUET) for part in parts.values()):
        return Content(path, parts=parts)
    raise Table.empty(str(path), reading, section).several("files", chosen_members(archive, None))


def read_table(
    source: Path | Content,
    reading: Reading | None = None,
    *,
    wanted: Iterable[str | None] = (),
    section: str | None = None,
    header: bool = True,
    ids: pd.Series | None = None,
) -> Table:
    """Read a table. `wanted` names columns by which to recognize its header under any titles.

    `ids` are those with which a row of data may start, if they are known.
    """
    reading = reading or Reading()
    content = open_content(source, reading, section) if isinstance(source, Path) else source
    path, raw = content.path, content.raw
    table = Table.empty(str(path), reading, section)
    names = {plain_name(name) for name in wanted if name}
    if content.parts is not None:
        table.frame = arrow.read_parts(path, content.parts)
        table.notes.append(notice("parts_stacked", table=table.name, files=len(content.parts)))
    elif raw.startswith(arrow.PARQUET):
        table.frame = arrow.read_parts(path, {"": raw})
    elif content.shapefile is not None or geojson.is_geojson(raw):
        maps.read_map(table, raw, content.shapefile, needed=plain_name(maps.LATITUDE) in names)
    elif statistical.is_statistical(raw):
        statistical.read_statistical(table, raw)
    else:
        fill_table(table, _read_grid(table, content, names), names, header=header, ids=ids)
    if not len(table):
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    if not len(table.rows):  # These formats have no lines to go by.
        table.rows = np.arange(1, len(table) + 1)
    return wanted_rows(table)


def _read_grid(table: Table, content: Content, names: set[str]) -> Grid:
    path, raw = content.path, content.raw
    if raw.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    if raw.startswith(ZIP):
        return workbooks.read_workbook(table, raw, open_archive(path, raw), names)
    text, note = delimited.decode(raw, str(path), table.reading.encoding, table.setting("encoding"))
    if note is not None:
        table.notes.append(note)
    with damaged(path, "text"):
        table.delimiter = delimited.sniff(text, spaces=table.section == "network")
    return delimited.read_grid(text, str(path), table.delimiter)


def table_of_frame(
    given: object, source: str, reading: Reading | None = None, section: str | None = None
) -> Table | None:
    """Wrap a pandas, polars or Arrow frame; None if it is no such thing."""
    frame = arrow.as_frame(given)
    return None if frame is None else wanted_rows(Table.of(frame, source, reading, section))


def open_table(
    given: object,
    source: str,
    reading: Reading | None = None,
    wanted: Iterable[str] = (),
    section: str | None = None,
) -> Table:
    """Take a frame or a path, as the verbs do."""
    if isinstance(given, str | PathLike):
        return read_table(Path(given), reading, wanted=wanted, section=section)
    table = table_of_frame(given, source, reading, section)
    if table is None:
        raise InputError(
            f"{source} is a {type(given).__name__}. Give a DataFrame, or the path of a file."
        )
    return table
