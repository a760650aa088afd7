"""Refuses, before any large allocation, a model that cannot be fitted."""

import os
from pathlib import Path

from anchorstats.errors import DataError


def available() -> float:
    """Give the bytes of memory that the machine, or its container, has."""
    try:
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9
    try:
        return min(size, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def check_room(cells: float, cause: str, remedy: str) -> None:
    """Raise if `cells` floats would not fit in memory."""
    if cells > 1e7 and 8 * cells > available():
        raise DataError(
            f"{cause}, which would need about {8 * cells / 1e9:,.0f} GB of memory. {remedy}"
        )


def check_width(term: str, term_width: int, width: int, n: int) -> None:
    """Refuse a matrix of `width` columns that `term` makes too large to fit."""
    check_room(
        2.0 * n * width + 60.0 * width**2,
        f"The term {term!r} makes {term_width:,} columns",
        "If it is an identifier, drop it. For a fixed effect use `absorb=`. A factor that stands "
        "as a term of its own among the anchors may have any number of levels.",
    )
