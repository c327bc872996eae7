"""A shapefile, which is several files of one name: side by side, or in a zip file."""

import io
import struct
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from planner.errors import InputError
from planner.files.arrow import frame_of
from planner.files.content import damaged, read_bytes
from planner.files.table import Table
from planner.notices import notice

SHAPES = b"\0\0\x27\x0a"  # The shapes and their index both start so.
NEEDED = (".shp", ".shx", ".dbf")
SUFFIXES = (*NEEDED, ".prj", ".cpg")
INDEX_HEADER, INDEX_ENTRY = 100, 8  # Bytes.
CODE_PAGE = 29  # The byte of a .dbf file that may name its encoding.


def layers(names: list[str]) -> list[str]:
    return [name for name in names if name.lower().endswith(".shp")]


def _is_part(name: str, of: str) -> bool:
    part = PurePosixPath(name.lower())
    return part.suffix in SUFFIXES and part == PurePosixPath(of.lower()).with_suffix(part.suffix)


def parts_beside(path: Path) -> dict[str, bytes]:
    with damaged(path, "shape"):
        files = sorted(file for file in path.parent.iterdir() if _is_part(file.name, path.name))
    return _complete(path, {file.suffix.lower(): read_bytes(file) for file in files})


def parts_within(path: Path, archive: zipfile.ZipFile, layer: str) -> dict[str, bytes]:
    names = [name for name in archive.namelist() if _is_part(name, layer)]
    with damaged(path, "zip"):
        parts = {PurePosixPath(name).suffix.lower(): archive.read(name) for name in names}
    return _complete(path, parts)


def _complete(path: Path, parts: dict[str, bytes]) -> dict[str, bytes]:
    if missing := [suffix for suffix in NEEDED if suffix not in parts]:
        raise InputError(
            f"{path} lacks its {' and '.join(missing)} file. A shapefile is several files of one "
            "name: keep them together."
        )
    if not parts[".shp"].startswith(SHAPES):
        raise InputError(f"The .shp file of {path} holds no shapes. Save the map again.")
    if _is_cut_short(parts):
        raise InputError(
            f"The .dbf file of {path} is cut short, or belongs to other shapes. Save or copy the "
            "map again."
        )
    return parts


def _is_cut_short(parts: dict[str, bytes]) -> bool:
    """The library would give only the rows that it finds, and say nothing."""
    rows, header, width = _layout(parts[".dbf"])
    shapes = (len(parts[".shx"]) - INDEX_HEADER) / INDEX_ENTRY
    return rows != shapes or len(parts[".dbf"]) < header + rows * width


def _layout(attributes: bytes) -> tuple[int, ...]:
    """Give a .dbf file's number of rows, and the bytes in its header and in each row."""
    return struct.unpack("<4xIHH", attributes[:12].ljust(12, b"\0"))


def read(table: Table, parts: dict[str, bytes]) -> tuple[pd.DataFrame, Any, str | None]:
    """Give the attributes, the shapes, and the coordinate system if the files state it."""
    import pyogrio
    import shapely

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for suffix, content in parts.items():
            archive.writestr(f"map{suffix}", content)
    with damaged(Path(table.source), "shape"):
        about, stored = pyogrio.read_arrow(packed.getvalue(), encoding=_encoding(table, parts))
        last = stored.num_columns - 1  # The shapes come after the attributes.
        shapes = shapely.from_wkb(stored.column(last).to_numpy(zero_copy_only=False))
        frame = frame_of(stored.remove_column(last))
        stored.validate(full=True)
    return frame.reindex(range(len(shapes))), shapes, about["crs"]


def _encoding(table: Table, parts: dict[str, bytes]) -> str | None:
    """Give None where the files name their own."""
    if table.reading.encoding or ".cpg" in parts:
        return table.reading.encoding
    attributes = parts[".dbf"]
    _, header, _ = _layout(attributes)
    try:
        attributes[header:].decode()
    except UnicodeDecodeError:
        if attributes[CODE_PAGE]:
            return None
        setting = table.setting("encoding")
        table.notes.append(notice("encoding_guessed", table=table.name, setting=setting))
        return "cp1252"
    return "utf-8"
