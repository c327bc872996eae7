"""The features of a GeoJSON file: their properties, their shapes and their coordinate system."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.errors import InputError
from planner.files import delimited
from planner.files.content import damaged
from planner.files.table import Table, plain_name

START = 2**16  # Bytes by which the format is known.
STANDARD_SYSTEM = "OGC:CRS84"  # Longitude and latitude. Files from before 2016 may name another.
_BEFORE_THE_TEXT = b"\xef\xbb\xbf\xff\xfe \t\r\n"  # Byte order marks and blanks.


def is_geojson(raw: bytes) -> bool:
    start = raw[:START].replace(b"\0", b"").lstrip(_BEFORE_THE_TEXT)
    words = (b'"features"', b'"Feature"', b'"FeatureCollection"')
    return start.startswith(b"{") and any(word in start for word in words)


def read(table: Table, raw: bytes) -> tuple[pd.DataFrame, Any, str]:
    """It is parsed as plain JSON: ids then keep their types, and no link in it is followed."""
    text, note = delimited.decode(
        raw, table.source, table.reading.encoding, table.setting("encoding")
    )
    if note is not None:
        table.notes.append(note)
    with damaged(Path(table.source), "GeoJSON"):
        document = json.loads(text)
        features = document.get("features", [document])
        frame = pd.DataFrame([each.get("properties") or {} for each in features], dtype=object)
        ids = [each.get("id") for each in features]
        if any(each is not None for each in ids) and "id" not in map(plain_name, frame.columns):
            frame.insert(0, "id", pd.Series(ids, dtype=object))
        shapes = np.full(len(features), None)
        for place, feature in enumerate(features):
            if geometry := feature.get("geometry"):
                shapes[place] = _shape(geometry, table, place)
        named = (document.get("crs") or {}).get("properties") or {"name": STANDARD_SYSTEM}
        system = named.get("name") or (f"EPSG:{named['code']}" if "code" in named else "a link")
    return frame.mask(frame.isna(), None), shapes, str(system)


def _shape(geometry: Any, table: Table, place: int) -> Any:
    from shapely.geometry import shape

    try:
        return shape(geometry)
    except Exception as error:
        raise InputError(
            f"{table.source}: feature {place + 1} has no readable shape ({error}). Correct it."
        ) from None
