"""numpydoc's validation of every public name. The examples run as doctests."""

import inspect

import pytest
from numpydoc.validate import validate

import anchorstats
from anchorstats import r, simulate, sklearn
from anchorstats.diagnostics.backtest import Backtest
from anchorstats.fitting.prediction import Prediction
from anchorstats.guarantee.worst_shift import WorstLevels, WorstShift
from anchorstats.tuning.cross_validation import CrossValidation
from anchorstats.tuning.path import Path

# A summary may start on the first line, and needs no longer text and no "See Also".
STYLE = {"GL01", "GL02", "ES01", "SA01"}
# Parameters may share a line, and a class that only the package builds lists no types.
SHARED = {"PR04"}


def is_ours(name, function):
    return name[0] != "_" and function.__module__.startswith("anchorstats")


def public_names():
    modules = [anchorstats, r, simulate, sklearn]
    items = [getattr(module, name) for module in modules for name in module.__all__]
    for item in [*items, CrossValidation, Path, Prediction, Backtest, WorstLevels, WorstShift]:
        if not callable(item):
            continue
        yield (name := f"{item.__module__}.{item.__qualname__}")
        if inspect.isclass(item):
            methods = inspect.getmembers(item, inspect.isroutine)
            yield from (f"{name}.{method}" for method, f in methods if is_ours(method, f))


@pytest.mark.parametrize("name", sorted(set(public_names())))
def test_a_public_call_has_valid_numpydoc_with_an_example(name):
    assert [error for error in validate(name)["errors"] if error[0] not in STYLE | SHARED] == []
