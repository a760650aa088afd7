"""Says once what the fits to many imputed tables each say: their notes and their warnings."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from anchorstats.errors import warn, withholding_warnings

_NUMBER = re.compile(r"-?\d[\d,.]*(e[-+]?\d+)?")


def over_imputations(remarks: Sequence[Sequence[str]]) -> list[str]:
    """Merge each imputation's remarks. Of those that differ only in numbers, the first stands."""
    alike: dict[str, dict[int, str]] = defaultdict(dict)
    for position, own in enumerate(remarks, start=1):
        for remark in filter(None, own):
            alike[_without_numbers(remark)].setdefault(position, remark)

    merged = []
    for by_position in alike.values():
        position, remark = next(iter(by_position.items()))
        if list(by_position.values()) == [remark] * len(remarks):
            merged.append(remark)
        elif len(by_position) == 1:
            merged.append(f"In imputation {position} alone: {remark}")
        else:
            others = len(by_position) - 1
            merged.append(f"In imputation {position}, and much the same in {others} more: {remark}")
    return merged


@contextmanager
def warning_once() -> Iterator[None]:
    """Give the first of the warnings that differ only in their numbers."""
    try:
        with withholding_warnings() as withheld:
            yield
    finally:
        # If the block fails, its warnings may explain why.
        given = set()
        for warning in withheld:
            wording = _without_numbers(str(warning))
            if wording not in given:
                given.add(wording)
                warn(str(warning), type(warning), **warning.fields)


def _without_numbers(text: str) -> str:
    return _NUMBER.sub("", text)
