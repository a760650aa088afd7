"""A record's three forms: a zip file, plain data, and JSON text with arrays beside it."""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anchorstats.errors import SavedFileError
from anchorstats.storage.codec import decode, encode

FORMAT, VERSION = "anchorstats", 1
HEADER = "fit.json"
Record = dict[str, Any]


def pack(record: Record) -> tuple[str, list[np.ndarray]]:
    """Give JSON text in which each array is its position in a list."""
    arrays: list[np.ndarray] = []

    def put(array: np.ndarray) -> int:
        arrays.append(array)
        return len(arrays) - 1

    return json.dumps(encode(record, put), allow_nan=False), arrays


def unpack(header: str | bytes, arrays: Sequence[np.ndarray]) -> Record:
    """Undo `pack`."""
    return _decoded(json.loads(header), arrays.__getitem__)


def as_plain(record: Record) -> Record:
    """Give data in which each array is a flat list with its type and shape."""

    def put(array: np.ndarray) -> Record:
        values = array.ravel().tolist()
        if not np.isfinite(array).all():
            values = [x if np.isfinite(x) else str(x) for x in values]
        return {"dtype": array.dtype.name, "shape": list(array.shape), "values": values}

    return encode(record, put)


def from_plain(data: Mapping[str, Any]) -> Record:
    """Undo `as_plain`."""
    return _decoded(data, lambda a: np.array(a["values"], a["dtype"]).reshape(a["shape"]))


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Write beside `path` and then rename, so that a failure leaves the old file whole."""
    header, arrays = pack(record)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(HEADER, header)
                for position, array in enumerate(arrays):
                    with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Record:
    """Read what `write` wrote. Reading each member to its end checks its CRC."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:

                def get(position: int) -> np.ndarray:
                    with archive.open(f"{position}.npy") as member:
                        array = np.load(member, allow_pickle=False)
                        member.read()
                    return array

                return _decoded(json.loads(archive.read(HEADER)), get)
        except SavedFileError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError) as error:
            raise SavedFileError(
                f"{os.fspath(path)!r} is truncated or damaged, or is not a fit that `save` wrote."
            ) from error


def _decoded(data: Any, get_array: Callable[[Any], np.ndarray]) -> Record:
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise SavedFileError("These data are not a fit that `save` or `to_dict` gave.")
    if data.get("format_version") != VERSION:
        raise SavedFileError(
            f"The fit was saved in format {data.get('format_version')!r}, by anchorstats "
            f"{data.get('package_version')}. This version reads formats up to {VERSION}. Upgrade."
        )
    return decode({key: value for key, value in data.items() if key != "report"}, get_array)
