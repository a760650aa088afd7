"""Checks the options that say what a table of several fits shows, and how."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anchorstats.checks import is_number
from anchorstats.errors import OptionError, UnusedLabelWarning, quoted, shown, suggestion, warn
from anchorstats.fitting.record import FitRecord
from anchorstats.report.terms import Name, coefficient_names, read_name

STARS = (0.1, 0.05, 0.01)
MOST_DIGITS = 15


@dataclass(frozen=True)
class Layout:
    """`terms` and `effects` give the rows' labels in order, and `stars` each mark's threshold."""

    terms: dict[str, str]
    effects: dict[str, str]
    digits: int | None
    stars: dict[str, float]
    caption: str


def read_layout(
    records: Sequence[FitRecord],
    labels: Any,
    keep: Any,
    drop: Any,
    digits: Any,
    stars: Any,
    caption: Any,
) -> Layout:
    """Check the options of `summary_table` against its fits."""
    names = [name for record in records for name in coefficient_names(record.schema.regressors)]
    effects = [read_name(name, name) for record in records for name in record.schema.absorbed_names]
    labels, thresholds = _read_labels(labels, [*names, *effects]), _read_stars(stars)
    if thresholds and all(record.options.regularizer for record in records):
        raise OptionError("Penalised fits have no p-values, so they can have no `stars`.")
    if digits is not None and not (is_number(digits) and digits in range(MOST_DIGITS + 1)):
        raise OptionError(
            f"`digits` must be a whole number from 0 to {MOST_DIGITS}, not {shown(digits)}."
        )
    if caption is not None and not _is_text(caption):
        raise OptionError(f"`caption` must be some text, not {caption!r}.")
    return Layout(
        {name.text: name.labelled(labels) for name in _select(names, keep, drop)},
        {name.text: name.labelled(labels) for name in effects},
        None if digits is None else int(digits),
        thresholds,
        _one_line(caption or ""),
    )


def _read_labels(given: Any, names: Sequence[Name]) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"`labels` must map names to their labels, not be {given!r}.")
    for key, label in given.items():
        if not isinstance(key, str) or not _is_text(label):
            raise OptionError(f"`labels` must map names to some text, not {key!r} to {label!r}.")
    known = dict.fromkeys(key for name in names for key in name.label_keys)
    if unused := [key for key in given if key not in known]:
        warn(
            f"`labels` has {quoted(unused)}, but no fit has a term or a fixed effect of that name."
            + suggestion(unused[0], known),
            UnusedLabelWarning,
        )
    return {key: _one_line(label) for key, label in given.items()}


def _select(names: Sequence[Name], keep: Any, drop: Any) -> list[Name]:
    """Give those in `keep`, in its order, less those in `drop`."""
    dropped = {name.text for found in _matches("drop", drop, names).values() for name in found}
    if keep is None:
        return [name for name in names if name.text not in dropped]
    kept = _matches("keep", keep, names)
    if not kept:
        raise OptionError("`keep` is empty. Leave it out to keep every term.")
    for key, found in kept.items():
        if all(name.text in dropped for name in found):
            raise OptionError(f"`keep` has {key!r}, which `drop` removes. Take it out of one.")
    return [name for found in kept.values() for name in found if name.text not in dropped]


def _matches(option: str, given: Any, names: Sequence[Name]) -> dict[str, list[Name]]:
    keys = [] if given is None else _as_list(given)
    if isinstance(given, Mapping) or not all(isinstance(key, str) for key in keys):
        raise OptionError(f"`{option}` must be a name or a list of names, not {given!r}.")
    selected: dict[str, list[Name]] = {}
    for name in names:
        for selector in dict.fromkeys(name.selectors):
            selected.setdefault(selector, []).append(name)
    for key in keys:
        if key not in selected:
            raise OptionError(
                f"`{option}` has {key!r}, which is in no fit. Names are exact, and not patterns "
                f"or labels. The terms are {quoted(dict.fromkeys(n.term for n in names), 12)}."
                + suggestion(key, selected)
            )
    # A set has no order of its own, so it takes that of the fits.
    order = (
        [key for key in selected if key in given] if isinstance(given, set | frozenset) else keys
    )
    return {key: selected[key] for key in order}


def _read_stars(given: Any) -> dict[str, float]:
    if given is None or isinstance(given, bool | np.bool_):
        return _read_stars(STARS) if given else {}
    levels = list(given.values()) if isinstance(given, Mapping) else _as_list(given)
    are_levels = all(is_number(level) and 0 < level < 1 for level in levels)
    if not levels or not are_levels or len(set(levels)) < len(levels):
        raise OptionError(
            f"`stars` must be true, false or distinct thresholds between 0 and 1, not {given!r}."
        )
    if not isinstance(given, Mapping):
        return {"*" * i: float(x) for i, x in enumerate(sorted(levels, reverse=True), 1)}
    if not all(map(_is_text, given)):
        raise OptionError(f"The marks in `stars` must be some text, not {quoted(given)}.")
    marks = sorted(given, key=given.__getitem__, reverse=True)
    return {_one_line(mark): float(given[mark]) for mark in marks}


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
