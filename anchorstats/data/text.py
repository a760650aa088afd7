"""Checks on text that is about to become a factor's levels."""

import re
import unicodedata
from collections.abc import Sequence
from numbers import Number

import numpy as np

from anchorstats.errors import DataError, SimilarLevelsWarning, quoted, warn
from anchorstats.numerics.arrays import Ints

# A number as people and spreadsheets write it: 1,5  1 200  12%  $3  (4.0)  ="007"  1e-3  5-
_WRITTEN_NUMBER = re.compile(
    r"""[\s='"(<>]*"""  # Quotes, brackets and the like.
    r"[-+−–]?[$€£¥]?\s?[-+−–]?"  # A sign, before or after a currency.
    r"(\d[\d\s.,'’_]*|[.,]\d+)"  # Digits, with any marks for thousands and decimals.
    r"([eE][-+]?\d+)?"  # An exponent.
    r"""\s?[-%$€£¥]?[\s'")]*"""  # A sign or unit that follows, and closing quotes.
)
_WRITTEN_DATE = re.compile(
    r"\s*(\d{1,4}([-/.])\d\d?\2(\d\d?|\d{4})"  # 3/7/19  2019-03-07  7.3.2019
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}"  # 7 Mar 2019
    r"|\d{4}(-|-?[QMWqm])\d\d?)(?!\d)"  # 2019-03  2019Q1
)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")

# A few levels that start with a digit may be bands, such as "18-24". More than this many are taken
# for measurements with a unit, such as "72 kg".
MOST_BANDS = 20
MAJORITY = 0.5


def check_not_numbers(name: str, levels: Sequence[object], counts: Ints) -> None:
    """Refuse text that is mostly numbers, which would otherwise become a dummy for each value."""
    if not _are_mostly_numbers(levels, counts):
        return
    is_date = [_WRITTEN_DATE.match(str(level)) is not None for level in levels]
    if np.mean(is_date) > MAJORITY:
        raise DataError(
            f"Column {name!r} is text that looks like dates, such as {levels[0]!r}. Convert it "
            "with `pd.to_datetime`, giving its format. If it is a factor, say so with `C()`."
        )
    unreadable = [level for level in levels if not _converts_to_number(level)]
    if unreadable:
        why = f"{quoted(unreadable[:3])} cannot be read as numbers"
    else:
        why = "they are stored as text"
    raise DataError(
        f"Column {name!r} is text that is nearly all numbers: {why}. Convert it, or read the file "
        "with its decimal mark, thousands mark and codes for missing values. If it is a factor, "
        "make it categorical, or say so with `C()`."
    )


def _are_mostly_numbers(levels: Sequence[object], counts: Ints) -> bool:
    """Say whether most of the levels, or the levels of most rows, look like numbers."""
    if len(levels) > MOST_BANDS:
        starts_with_digit = [str(level).lstrip(" -+")[:1].isdigit() for level in levels]
        if np.mean(starts_with_digit) > MAJORITY:
            return True
    is_number = np.array([_looks_like_number(level) for level in levels], dtype=bool)
    # Bands such as "<=20" and ">50" are a factor, unless some level is a bare number.
    is_bound = np.array([str(level).lstrip().startswith(("<", ">")) for level in levels], bool)
    if not (is_number & ~is_bound).any():
        return False
    share_of_levels = is_number.mean()
    share_of_rows = counts[is_number].sum() / counts.sum()
    return bool(max(share_of_levels, share_of_rows) > MAJORITY)


def _looks_like_number(level: object) -> bool:
    return isinstance(level, Number) or _WRITTEN_NUMBER.fullmatch(str(level)) is not None


def _converts_to_number(level: object) -> bool:
    try:
        number = float(level)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    # Python reads "1_000", but pandas does not.
    return bool(np.isfinite(number)) and "_" not in str(level)


def check_levels(name: str, levels: Sequence[object]) -> None:
    """Refuse a blank level, and warn of levels that a reader would take for one."""
    first_spelling: dict[str, str] = {}
    twins = None
    for level in levels:
        if isinstance(level, float) and np.isinf(level):
            raise DataError(f"Column {name!r} has infinite values. Drop or recode those rows.")
        if not isinstance(level, str):
            continue
        if not level.strip():
            raise DataError(
                f"Column {name!r} has blank text in some rows. Mark those values as missing, or "
                "give that level a name."
            )
        first = first_spelling.setdefault(_as_read(level), level)
        if first != level and twins is None:
            twins = (first, level)
    if twins is not None:
        warn(
            f"Column {name!r} has levels that differ only in case, spacing or the like, such as "
            f"{quoted(twins)}. They count as different levels.",
            SimilarLevelsWarning,
        )


def without_colours(text: str) -> str:
    """Remove the codes that colour text in a terminal."""
    return _TERMINAL_COLOUR.sub("", text)


def _as_read(level: str) -> str:
    """Reduce a label to what a reader sees in it, less its case, spaces and any full stop."""
    plain = unicodedata.normalize("NFKC", without_colours(level)).casefold()
    visible = "".join(letter for letter in plain if letter.isprintable() and letter != " ")
    return visible.removesuffix(".")
