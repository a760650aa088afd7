"""Checks the options that say what a table of several fits shows, and how."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from anchorstats.checks import check_flag, is_number
from anchorstats.errors import OptionError, UnusedLabelWarning, quoted, shown, suggestion, warn
from anchorstats.fitting.record import FitRecord
from anchorstats.report.terms import Name, coefficient_names, read_name
from anchorstats.report.wording import ratio_name

# The thresholds that economics journals use.
STARS = (0.1, 0.05, 0.01)
# A float holds no more decimal digits than this.
MOST_DIGITS = 15


@dataclass(frozen=True)
class Layout:
    """`terms` and `effects` give the rows' labels in order, and `stars` each mark's threshold."""

    terms: dict[str, str]
    effects: dict[str, str]
    digits: int | None
    stars: dict[str, float]
    caption: str
    exponentiate: bool


def read_layout(
    records: Sequence[FitRecord],
    *,
    labels: object,
    keep: object,
    drop: object,
    digits: object,
    stars: object,
    caption: object,
    exponentiate: object,
) -> Layout:
    """Check the options of `summary_table` against its fits."""
    names = [name for record in records for name in coefficient_names(record.schema.regressors)]
    effects = [read_name(name, name) for record in records for name in record.schema.absorbed_names]
    label_of = _read_labels(labels, [*names, *effects])
    thresholds = _read_stars(stars)
    if thresholds and all(record.options.regularizer for record in records):
        raise OptionError("Penalised fits have no p-values, so they can have no `stars`.")
    return Layout(
        digits=_read_digits(digits),
        caption=_read_caption(caption),
        terms={name.text: name.labelled(label_of) for name in _select(names, keep, drop)},
        effects={name.text: name.labelled(label_of) for name in effects},
        stars=thresholds,
        exponentiate=_read_exponentiate(exponentiate, records),
    )


def _read_exponentiate(given: object, records: Sequence[FitRecord]) -> bool:
    if not check_flag("exponentiate", given):
        return False
    for record in records:
        if ratio_name(record) is None:
            raise OptionError(
                "`exponentiate` needs a logit or a log link in every fit. The exponential of a "
                f"{record.schema.family} fit's coefficient is no ratio."
            )
    return True


def _read_digits(given: object) -> int | None:
    if given is None:
        return None
    if not is_number(given) or given not in range(MOST_DIGITS + 1):
        raise OptionError(
            f"`digits` must be a whole number from 0 to {MOST_DIGITS}, not {shown(given)}."
        )
    return int(given)


def _read_caption(given: object) -> str:
    if given is None:
        return ""
    if not _is_text(given):
        raise OptionError(f"`caption` must be some text, not {given!r}.")
    return _one_line(given)


def _read_labels(given: object, names: Sequence[Name]) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"`labels` must map names to their labels, not be {given!r}.")
    for key, label in given.items():
        if not isinstance(key, str) or not _is_text(label):
            raise OptionError(f"`labels` must map names to some text, not {key!r} to {label!r}.")
    known = dict.fromkeys(key for name in names for key in name.label_keys)
    unused = [key for key in given if key not in known]
    if unused:
        warn(
            f"`labels` has {quoted(unused)}, but no fit has a term or a fixed effect of that name."
            + suggestion(unused[0], known),
            UnusedLabelWarning,
        )
    return {key: _one_line(label) for key, label in given.items()}


def _select(names: Sequence[Name], keep: object, drop: object) -> list[Name]:
    """Give those in `keep`, in its order, less those in `drop`."""
    to_drop = _matches("drop", drop, names)
    dropped = {name.text for found in to_drop.values() for name in found}
    if keep is None:
        return [name for name in names if name.text not in dropped]
    kept = _matches("keep", keep, names)
    if not kept:
        raise OptionError("`keep` is empty. Leave it out to keep every term.")
    for key, found in kept.items():
        if all(name.text in dropped for name in found):
            raise OptionError(f"`keep` has {key!r}, which `drop` removes. Take it out of one.")
    return [name for found in kept.values() for name in found if name.text not in dropped]


def _matches(option: str, given: object, names: Sequence[Name]) -> dict[str, list[Name]]:
    """Give the names that each entry of `keep` or `drop` selects."""
    entries = [] if given is None else _as_list(given)
    if isinstance(given, Mapping) or not all(isinstance(entry, str) for entry in entries):
        raise OptionError(f"`{option}` must be a name or a list of names, not {given!r}.")
    selected: dict[str, list[Name]] = {}
    for name in names:
        for selector in dict.fromkeys(name.selectors):
            selected.setdefault(selector, []).append(name)
    for entry in entries:
        if entry not in selected:
            terms = dict.fromkeys(name.term for name in names)
            raise OptionError(
                f"`{option}` has {entry!r}, which is in no fit. Names are exact, and not patterns "
                f"or labels. The terms are {quoted(terms, most=12)}." + suggestion(entry, selected)
            )
    if isinstance(given, set | frozenset):
        # A set has no order of its own, so it takes that of the fits.
        entries = [selector for selector in selected if selector in given]
    return {entry: selected[entry] for entry in entries}


def _read_stars(given: object) -> dict[str, float]:
    """Give each mark's threshold, from the largest to the smallest."""
    if given is None or isinstance(given, bool | np.bool_):
        return _read_stars(STARS) if given else {}
    levels = list(given.values()) if isinstance(given, Mapping) else _as_list(given)
    are_levels = all(is_number(level) and 0 < level < 1 for level in levels)
    if not levels or not are_levels or len(set(levels)) < len(levels):
        raise OptionError(
            f"`stars` must be true, false or distinct thresholds between 0 and 1, not {given!r}."
        )
    if not isinstance(given, Mapping):
        levels.sort(reverse=True)
        return {"*" * count: float(level) for count, level in enumerate(levels, start=1)}
    if not all(map(_is_text, given)):
        raise OptionError(f"The marks in `stars` must be some text, not {quoted(given)}.")
    marks = sorted(given, key=lambda mark: given[mark], reverse=True)
    return {_one_line(mark): float(given[mark]) for mark in marks}


def _as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _is_text(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and bool(value.strip())


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
