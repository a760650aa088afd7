"""A record's two public forms: a zip file, and plain data."""

import errno
import hashlib
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from anchorstats.storage.codec import decode, encode
from anchorstats.storage.records import Record, check_version, reading
from anchorstats.storage.validation import check_record

HEADER = "fit.json"
# `write` does not compress, so these only bound what another program has packed again.
MOST_INFLATION, ANY_SIZE = 20, 2**25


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

    def get(array: Record) -> np.ndarray:
        if np.dtype(array["dtype"]).kind not in "biuf":
            raise ValueError("an array does not hold numbers")
        return np.array(array["values"], array["dtype"]).reshape(array["shape"])

    with reading("The saved fit"):
        record = decoded(data, get)
        check_record(record)
    return record


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, and then rename it, so that a failure leaves the old file whole."""
    target, name = Path(os.path.realpath(path)), os.fspath(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {name!r} does not exist.")
    if os.path.exists(path) and not target.is_file():
        code = errno.EISDIR if target.is_dir() else errno.EINVAL
        raise OSError(code, "Only a regular file can be replaced", name)
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only", name)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with open(draft, "ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), name) from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Write a zip file of JSON, in which each array is the number of an .npy file beside it."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "x") as archive:

        def put(array: np.ndarray) -> int:
            position = len(archive.filelist)
            with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            return position

        header = encode(record, put)
        header["digest"] = _digest(header, archive)
        archive.writestr(HEADER, json.dumps(header, allow_nan=False))


def _digest(header: Record, archive: zipfile.ZipFile) -> str:
    """Hash the header with the arrays' CRCs. A zip program renews only those after an edit."""
    arrays = sorted((m.filename, m.CRC) for m in archive.filelist if m.filename.endswith(".npy"))
    return hashlib.sha256(json.dumps([header, arrays], sort_keys=True).encode()).hexdigest()


def read(path: str | os.PathLike[str]) -> Record:
    """Read what `write` wrote. Reading each member to its end checks its CRC."""
    with open(path, "rb") as file, reading(repr(os.fspath(path))), zipfile.ZipFile(file) as archive:
        members, size = archive.filelist, os.fstat(file.fileno()).st_size
        if sum(member.file_size for member in members) > max(MOST_INFLATION * size, ANY_SIZE):
            raise ValueError(f"it inflates to over {MOST_INFLATION} times its size")
        if {m.compress_type for m in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError("it is compressed in an unknown way")
        with archive.open(HEADER) as member:
            header = json.loads(member.read(archive.getinfo(HEADER).file_size + 1))
        check_version(header)
        stated = header.pop("digest", None)
        if (stated or header["format_version"] > 1) and stated != _digest(header, archive):
            raise ValueError("it has been edited")
        record = decoded(header, cache(partial(_read_array, archive)))
        check_record(record)
    return record


def _read_array(archive: zipfile.ZipFile, position: int) -> np.ndarray:
    """Believe an array's shape only if its member is that long."""
    with archive.open(info := archive.getinfo(f"{position}.npy")) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        size = member.tell() + math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or size != info.file_size:
            raise ValueError("an array is not of its stated size")
        member.seek(0)
        array = np.load(member, allow_pickle=False)
        member.read(1)
    return array


def decoded(data: Any, get_array: Callable[[Any], np.ndarray]) -> Record:
    """Check the format and its version, and restore the values."""
    check_version(data)
    return decode({key: value for key, value in data.items() if key != "report"}, get_array)
