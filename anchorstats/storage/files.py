"""A record's two public forms: a zip file, and plain data."""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anchorstats.errors import SavedFileError
from anchorstats.storage.codec import decode, encode

FORMAT, VERSION = "anchorstats", 1
HEADER = "fit.json"
Record = dict[str, Any]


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
    return decoded(data, lambda a: np.array(a["values"], a["dtype"]).reshape(a["shape"]))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, and then rename it, so that a failure leaves the old file whole."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with open(draft, "ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Write a zip file of JSON, in which each array is the number of an .npy file beside it."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "x") as archive:

        def put(array: np.ndarray) -> int:
            position = len(archive.filelist)
            with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            return position

        archive.writestr(HEADER, json.dumps(encode(record, put), allow_nan=False))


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

                return decoded(json.loads(archive.read(HEADER)), get)
        except SavedFileError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError) as error:
            raise SavedFileError(
                f"{os.fspath(path)!r} is truncated or damaged, or is not a fit that `save` wrote."
            ) from error


def decoded(data: Any, get_array: Callable[[Any], np.ndarray]) -> Record:
    """Check the format and its version, and restore the values."""
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise SavedFileError("These data are not a fit that `save` or `to_dict` gave.")
    if data.get("format_version") != VERSION:
        raise SavedFileError(
            f"The fit was saved in format {data.get('format_version')!r}, by anchorstats "
            f"{data.get('package_version')}. This version reads formats up to {VERSION}. Upgrade."
        )
    return decode({key: value for key, value in data.items() if key != "report"}, get_array)
