"""A file's bytes, unpacked within limits, and one plain message for a file that is broken."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from planner.errors import InputError, PlannerError

MOST_BYTES = 8 * 2**30  # After decompression.
MOST_EXPANSION = 200  # Real tables compress about tenfold.

ZIP = b"PK\x03\x04"
# By the bytes that each starts with. R saves its data with any of them.
_COMPRESSIONS: dict[tuple[bytes, ...], tuple[str, Callable[[io.BytesIO], Any]]] = {
    (b"\x1f\x8b",): ("gzip", gzip.open),
    (b"\xfd7zXZ\0",): ("xz", lzma.open),
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): ("bzip2", bz2.open),
}


def read_bytes(path: Path) -> bytes:
    """Give a file's content, decompressed."""
    try:
        size = path.stat().st_size
        if size > MOST_BYTES:
            raise too_large(path)
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be opened ({reason}). Give a readable file.") from None
    return decompressed(path, raw)


def decompressed(path: Path, raw: bytes) -> bytes:
    for starts, (kind, opened) in _COMPRESSIONS.items():
        if not raw.startswith(starts):
            continue
        parts = []
        total = 0
        with damaged(path, kind), opened(io.BytesIO(raw)) as stream:
            while part := stream.read(2**24):
                parts.append(part)
                total += len(part)
                if total > _most_unpacked(len(raw)):
                    raise too_large(path)
        return b"".join(parts)
    return raw


def _most_unpacked(size: int) -> int:
    return min(MOST_BYTES, max(2**26, MOST_EXPANSION * size))


def open_archive(path: Path, raw: bytes) -> zipfile.ZipFile:
    """Open a zip file, which a workbook is too."""
    with damaged(path, "xlsx or zip"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(entry.file_size for entry in archive.infolist()) > _most_unpacked(len(raw)):
        raise too_large(path)
    return archive


def chosen_members(archive: zipfile.ZipFile, wanted: str | None) -> list[str]:
    """List a zip file's own files, or those of one name."""
    names = [name for name in archive.namelist() if not name.endswith("/") and not is_hidden(name)]
    if len(names) < 2:  # A lone file may be a workbook, whose own sheet is meant.
        return names
    return [name for name in names if wanted in (None, name, PurePosixPath(name).name)]


def is_hidden(name: str) -> bool:
    """Say whether a path holds what Spark or macOS leave beside the data."""
    return any(part.startswith((".", "_")) for part in PurePosixPath(name).parts)


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path} holds more than {MOST_BYTES // 2**30} GB, or unpacks to more than "
        f"{MOST_EXPANSION} times its size. Keep only the columns that the study uses, and save it "
        "as Parquet."
    )


@contextmanager
def damaged(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one plain message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except PlannerError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a readable {kind} file ({error}). It may be cut short: save or copy "
            "it again."
        ) from None
