"""A record's two public forms: plain data, and a zip file."""

import hashlib
import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from anchorstats.storage.codec import NUMERIC_KINDS, Json, decode, encode
from anchorstats.storage.records import Record, check_version, reading
from anchorstats.storage.replacing import replacing
from anchorstats.storage.validation import check_record

HEADER = "fit.json"
# `write` does not compress, but another program may have packed the file again. Real numbers hardly
# compress, so a file that inflates more than this many times would only exhaust the memory.
MOST_INFLATION = 20
# Up to so many bytes, inflating does no harm, however small the file is.
HARMLESS_SIZE = 2**25


def as_plain(record: Record) -> Record:
    """Give data in which each array is a flat list with its type and shape."""
    return encode(record, _array_as_plain)


def from_plain(data: Mapping[str, Json]) -> Record:
    """Undo `as_plain`."""
    with reading("The saved fit"):
        record = decoded(data, _array_from_plain)
        check_record(record)
    return record


def _array_as_plain(array: np.ndarray) -> Record:
    values = array.ravel().tolist()
    if not np.isfinite(array).all():
        # Strict JSON has no NaN or infinity. NumPy reads them back from text.
        values = [value if np.isfinite(value) else str(value) for value in values]
    return {"dtype": array.dtype.name, "shape": list(array.shape), "values": values}


def _array_from_plain(array: Record) -> np.ndarray:
    if np.dtype(array["dtype"]).kind not in NUMERIC_KINDS:
        raise ValueError("an array does not hold numbers")
    return np.array(array["values"], dtype=array["dtype"]).reshape(array["shape"])


def decoded(data: Json, get_array: Callable[[Json], np.ndarray]) -> Record:
    """Check the format and its version, and restore the values. The report is left out."""
    check_version(data)
    without_report = {key: value for key, value in data.items() if key != "report"}
    return decode(without_report, get_array)


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Write a zip file of JSON, in which each array is the number of an .npy file beside it."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "x") as archive:
        header = encode(record, partial(_write_array, archive))
        header["digest"] = _digest(header, archive)
        archive.writestr(HEADER, json.dumps(header, allow_nan=False))


def read(path: str | os.PathLike[str]) -> Record:
    """Read what `write` wrote."""
    with open(path, "rb") as file, reading(repr(os.fspath(path))), zipfile.ZipFile(file) as archive:
        _check_compression(archive, file_size=os.fstat(file.fileno()).st_size)
        header = _read_header(archive)
        # An edited header could name one array many times, so each is read only once.
        record = decoded(header, cache(partial(_read_array, archive)))
        check_record(record)
    return record


def _check_compression(archive: zipfile.ZipFile, file_size: int) -> None:
    inflated_size = sum(member.file_size for member in archive.filelist)
    if inflated_size > max(MOST_INFLATION * file_size, HARMLESS_SIZE):
        raise ValueError(f"it inflates to over {MOST_INFLATION} times its size")
    methods = {member.compress_type for member in archive.filelist}
    if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is compressed in an unknown way")


def _read_header(archive: zipfile.ZipFile) -> Record:
    stated_size = archive.getinfo(HEADER).file_size
    with archive.open(HEADER) as member:
        # Asking for a byte more reaches the member's end, where zipfile checks its CRC.
        header = json.loads(member.read(stated_size + 1))
    check_version(header)
    stated_digest = header.pop("digest", None)
    # Format 1 had no digest.
    needs_digest = header["format_version"] > 1
    if (stated_digest or needs_digest) and stated_digest != _digest(header, archive):
        raise ValueError("it has been edited")
    return header


def _digest(header: Record, archive: zipfile.ZipFile) -> str:
    """Hash the header with the arrays' CRCs. After an edit, a zip program renews only the CRCs."""
    arrays = [member for member in archive.filelist if member.filename.endswith(".npy")]
    checksums = sorted((member.filename, member.CRC) for member in arrays)
    text = json.dumps([header, checksums], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _write_array(archive: zipfile.ZipFile, array: np.ndarray) -> int:
    number = len(archive.filelist)
    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
        np.save(member, array, allow_pickle=False)
    return number


def _read_array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    """NumPy allocates the shape that a file states, so first check that the file is that long."""
    info = archive.getinfo(f"{number}.npy")
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        stated_size = member.tell() + math.prod(shape) * dtype.itemsize
        if dtype.kind not in NUMERIC_KINDS or stated_size != info.file_size:
            raise ValueError("an array is not of its stated size")
        member.seek(0)
        array = np.load(member, allow_pickle=False)
        # Reach the member's end, where zipfile checks its CRC.
        member.read(1)
    return array
