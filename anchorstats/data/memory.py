"""Refuses, before any large allocation, a model that cannot be fitted."""

import os
from pathlib import Path

from anchorstats.errors import DataError, counted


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


def check_widths(widths: dict[str, int], n: int, is_regressors: bool) -> None:
    """Refuse terms that make too many columns for `n` rows, or for the memory."""
    if not widths:
        return
    widest, width = max(widths, key=widths.__getitem__), sum(widths.values())
    cause = f"term {widest!r} makes {widths[widest]:,} columns"
    needed = 8 * (2.0 * n * width + 60.0 * width**2)
    if is_regressors and widths[widest] >= n - 1 > 1:
        raise DataError(
            f"The model has {width:,} parameters but only {counted(n, 'row')}: the {cause}. If it "
            "is an identifier, drop it."
        )
    if needed > 1e8 and needed > available():
        raise DataError(
            f"The {cause}, which would need about {needed / 1e9:,.0f} GB of memory. If it is an "
            "identifier, drop it. For a fixed effect use `absorb=`. A factor that stands as a term "
            "of its own among the anchors may have any number of levels."
        )
