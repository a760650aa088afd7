"""Replaces a file so that a failure leaves the old one whole."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, beside the file, and then give it the file's name."""
    name = os.fspath(path)
    # Through a link, it is the file at its end that is replaced.
    target = Path(os.path.realpath(path))
    _check_replaceable(target, name)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with open(draft, "ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        # The error names the draft, which means nothing to the user.
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), name) from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


def _check_replaceable(target: Path, name: str) -> None:
    """A rename would replace a pipe, a device or a read-only file without complaint."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {name!r} does not exist.")
    if os.path.exists(name) and not target.is_file():
        code = errno.EISDIR if target.is_dir() else errno.EINVAL
        raise OSError(code, "Only a regular file can be replaced", name)
    if target.exists():
        # The superuser has access to every file, so the file's own mode is asked too.
        is_marked_writable = target.stat().st_mode & _ANY_WRITE_PERMISSION
        if not (is_marked_writable and os.access(target, os.W_OK)):
            raise PermissionError(errno.EACCES, "The file is read-only", name)
