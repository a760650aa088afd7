"""What all records share: their type, the version of their format, and how damage is reported."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from anchorstats.errors import SavedFileError

FORMAT = "anchorstats"
VERSION = 3
# Each key has a type of its own, which `validation` checks.
Record = dict[str, Any]


def fields(item: object, names: Iterable[str]) -> Record:
    """Take some attributes of an object, or some entries of a record."""
    if isinstance(item, dict):
        return {name: item[name] for name in names}
    return {name: getattr(item, name) for name in names}


def check_version(data: object) -> None:
    """Refuse what is not a saved fit, and a format that only a later release can read."""
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise SavedFileError("These data are not a fit that `save` or `to_dict` gave.")
    if data.get("format_version") not in range(1, VERSION + 1):
        raise SavedFileError(
            f"The fit was saved in format {data.get('format_version')!r}, by anchorstats "
            f"{data.get('package_version')}. This version reads formats up to {VERSION}. Upgrade."
        )


@contextmanager
def reading(subject: str) -> Iterator[None]:
    """Report whatever goes wrong with saved data as damage to them."""
    try:
        yield
    except (SavedFileError, Warning):
        raise
    except Exception as error:
        raise SavedFileError(
            f"{subject} is truncated or damaged, or is not a fit that `save` wrote: {error!r}."
        ) from error
