"""Pickles that outlast the package's layout.

By default a pickle names the module of every object in it, and breaks when a file moves. Here an
object is pickled as one call, `anchorstats._unpickle(kind, version, fields)`, whose fields are
plain data. The kinds and the names of their fields are a saved format, and never change.
"""

from collections.abc import Callable
from typing import TypeVar

from anchorstats.errors import SavedFileError

# Raise this when an earlier release would misread the fields.
VERSION = 1

Fields = dict[str, object]
# What `__reduce__` returns: a function that makes the object, and its arguments.
Call = tuple[Callable[..., object], tuple[str, int, Fields]]
Reader = TypeVar("Reader", bound=Callable[..., object])

_READERS: dict[str, Callable[..., object]] = {}


def pickled_as(kind: str, **fields: object) -> Call:
    """Give the call that will hand these fields to the reader of this kind of object."""
    return _unpickle, (kind, VERSION, fields)


def reads(kind: str) -> Callable[[Reader], Reader]:
    """Register the function that makes this kind of object, from its fields as keywords."""

    def register(reader: Reader) -> Reader:
        _READERS[kind] = reader
        return reader

    return register


def restore(kind: str, fields: Fields) -> object:
    """Make an object from its fields."""
    return _READERS[kind](**fields)


def _unpickle(kind: str, version: int, fields: Fields) -> object:
    if version > VERSION or kind not in _READERS:
        raise SavedFileError(f"This {kind} was pickled by a later anchorstats. Upgrade.")
    return restore(kind, fields)


# Pickles name the function by the top of the package, which imports it. So this file may move too.
_unpickle.__module__ = "anchorstats"


def added_state(owner: object, own: tuple[str, ...]) -> object:
    """Give what a user or a subclass has added to an object's `own` attributes.

    A subclass's `__getstate__` is obeyed, as it would be by default.
    """
    state = owner.__getstate__()
    if not isinstance(state, dict):
        return state
    return {name: value for name, value in state.items() if name not in own}
