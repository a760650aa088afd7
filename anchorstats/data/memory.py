"""Refuses, before any large allocation, a model that cannot be fitted."""

import os
from pathlib import Path

from anchorstats.errors import DataError, counted, quoted

# The time to solve grows with the cube of the columns.
MOST_COLUMNS = 10_000
# Up to this many anchors may outnumber the rows.
MOST_SPARE_ANCHORS = 2_000
# What a system that does not report its memory is taken to have.
ASSUMED_BYTES = 16e9
# A matrix of rows is held twice, as doubles.
BYTES_PER_CELL = 16.0
# A fit is allowed sixty square matrices of doubles.
BYTES_PER_PRODUCT = 480
# Any machine holds this much, so a small model does not take the time to ask.
SMALL_BYTES = 1e8
FEW_COLUMNS = 500


def available() -> float:
    """Give the bytes of memory that the machine, or its container, has."""
    try:
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return ASSUMED_BYTES
    try:
        return min(size, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def check_widths(widths: dict[str, int], n: int, is_regressors: bool) -> None:
    """Refuse terms that make too many columns for `n` rows, or for the memory."""
    if not widths:
        return
    widest = max(widths, key=lambda term: widths[term])
    width = sum(widths.values())
    cause = f"term {widest!r} makes {widths[widest]:,} columns"
    # An identifier has a dummy for each row, or for all but the baseline.
    is_identifier = n > 2 and widths[widest] in (n - 1, n)
    if is_regressors and is_identifier:
        raise DataError(
            f"The model has {width:,} parameters but only {counted(n, 'row')}: the {cause}. If it "
            "is an identifier, drop it."
        )
    needed = BYTES_PER_CELL * n * width
    if needed > SMALL_BYTES and needed > available():
        raise DataError(
            f"The {cause}, which would need about {needed / 1e9:,.0f} GB of memory. If it is an "
            "identifier, drop it. For a fixed effect use `absorb=`. A factor that stands as a term "
            "of its own among the anchors may have any number of levels."
        )


def check_square(regressors: tuple[str, ...], anchors: int, n: float) -> None:
    """Refuse columns whose cross-products cannot be solved, or held."""
    width = len(regressors) + anchors
    remedy = (
        "Drop some, or add a penalty with `fit_regularized`: a linear fit then takes any number."
    )
    if len(regressors) >= n:
        raise DataError(
            f"The model has {counted(len(regressors), 'parameter')} ({quoted(regressors)}) but "
            f"only {counted(n, 'row')}. {remedy}"
        )
    most = MOST_COLUMNS
    if width >= FEW_COLUMNS:
        most = min(most, int((available() / BYTES_PER_PRODUCT) ** 0.5))
    if width > most or anchors > max(n, MOST_SPARE_ANCHORS):
        raise DataError(
            f"The model has {width:,} columns, {anchors:,} of them anchors. The limits are "
            f"{most:,} columns, and {MOST_SPARE_ANCHORS:,} anchors if they outnumber the rows. "
            + remedy
        )
