"""One factor of a formula, with what it captured from the caller and learnt from the data."""

import builtins
import copy
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.syntax import parse
from anchorstats.data.values import Numbers, Value, as_value, factor
from anchorstats.errors import AnchorStatsError, FormulaError

Variables = Mapping[str, pd.Series]


def built_in() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return {**vars(builtins), **TRANSFORMS, "C": factor}


@dataclass(frozen=True)
class Expression:
    """A column's name, or Python that makes columns from others.

    `constants` and `modules` can be saved, and `objects`, such as the caller's functions, cannot.
    `state` is what each transform learnt, by call number, and is None before training. `pooled`
    says that a row's value depends on other rows in a way that no state records.
    """

    text: str
    is_name: bool
    variables: tuple[str, ...]
    constants: dict[str, Any] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)
    state: dict[int, Any] | None = None
    pooled: bool = False

    @property
    def shifts(self) -> bool:
        """Whether it reads neighbouring rows by design, as `lag` does."""
        return not self.is_name and parse(self.text).shifts

    @property
    def learns(self) -> bool:
        return self.pooled or any((self.state or {}).values())

    def evaluate(self, variables: Variables, n: int) -> Value:
        """Evaluate on new rows, with the state from training."""
        if self.pooled:
            raise FormulaError(
                f"The term {self.text!r} depends on other rows than its own, so on new data it "
                "would mean something else. Use `center()` or `scale()`, which remember their "
                "training values, or make it a column."
            )
        return self._run(variables, n, copy.deepcopy(self.state or {}))

    def learn(self, variables: Variables, n: int) -> tuple["Expression", Value]:
        """Evaluate on training rows, and keep what the transforms learn."""
        state: dict[int, Any] = {}
        value = self._run(variables, n, state)
        learnt = replace(self, state=state, pooled=False)
        if not self.is_name and not self.shifts and learnt.pools(variables, value):
            learnt = replace(learnt, pooled=True)
        return learnt, value

    def absent_inputs(self, variables: Variables, n: int) -> np.ndarray:
        """Mark the rows in which one of the expression's columns is missing."""
        absent = np.zeros(n, dtype=bool)
        for name in self.variables:
            absent |= variables[name].isna().to_numpy()
        return absent

    def pools(self, variables: Variables, value: Value) -> bool:
        """Find out by trial whether rows on their own get the values that they got together."""
        complete = np.flatnonzero(~value.missing)
        if len(complete) < 2:
            return False
        first = (value.matrix[:, 0] if isinstance(value, Numbers) else value.codes)[complete]
        spread = complete[np.unique(np.linspace(0, len(complete) - 1, 5).astype(int))]
        for rows in (complete[[first.argmin()]], complete[[first.argmax()]], spread[::-1]):
            few = take({name: variables[name] for name in self.variables}, rows)
            try:
                if not self.evaluate(few, len(rows)).same_as(value.take(rows)):
                    return True
            except AnchorStatsError:
                return True
        return False

    def _run(self, variables: Variables, n: int, state: dict[int, Any]) -> Value:
        if self.is_name:
            return as_value(variables[self.text], self.text, n)
        syntax = parse(self.text)
        scope: dict[str, Any] = {"_call": partial(_route, state)}
        scope.update(
            {stand_in: self._captured(name) for stand_in, name in syntax.functions.items()}
        )
        for stand_in, name in syntax.values.items():
            if name not in self.variables:
                scope[stand_in] = self._captured(name)
            elif stand_in in syntax.uncast:
                scope[stand_in] = variables[name]
            else:
                scope[stand_in] = _operand(variables[name], name, syntax.is_logical)
        try:
            with np.errstate(all="ignore"):
                result = eval(syntax.code, scope)
        except Exception as error:
            for name in self.variables:
                if columns.kind_of(variables[name]) in ("text", "date") and not syntax.uncast:
                    columns.as_numbers(variables[name], name)
            raise FormulaError(f"The term {self.text!r} cannot be evaluated: {error}") from error
        value = as_value(result, self.text, n)
        if not isinstance(value, Numbers) and not value.declared:
            # Arithmetic on text, as in I(2 * x), gives more text and no error.
            for name in self.variables:
                if columns.kind_of(variables[name]) == "text":
                    codes, levels = columns.factorize(variables[name])
                    columns.check_not_numbers(
                        name, levels, columns.level_counts(codes, len(levels))
                    )
        if syntax.shifts or syntax.fills:
            return value
        # A comparison such as x > 0 would otherwise turn a missing x into False.
        absent = self.absent_inputs(variables, n)
        return value.without(absent) if absent.any() else value

    def _captured(self, name: str) -> Any:
        if name in self.modules:
            module, _, member = self.modules[name].partition(":")
            imported = importlib.import_module(module)
            return getattr(imported, member) if member else imported
        for scope in (self.constants, self.objects):
            if name in scope:
                return scope[name]
        return built_in()[name]


def take(variables: Variables, rows: Any) -> dict[str, pd.Series]:
    """Select rows by position, and number them from zero."""
    return {name: column.iloc[rows].reset_index(drop=True) for name, column in variables.items()}


def capture(
    text: str, is_name: bool, is_variable: Callable[[str], bool], context: Mapping[str, Any]
) -> Expression:
    """Sort an expression's names into columns and things of the caller's, which are copied."""
    if is_name:
        return Expression(text, True, (text,))
    syntax = parse(text)
    variables = [
        name
        for name in dict.fromkeys(syntax.values.values())
        if is_variable(name) or (name not in context and name not in built_in())
    ]
    names = [name for name in syntax.values.values() if name not in variables and name in context]
    for name in syntax.functions.values():
        own = context.get(name)
        # The caller's patsy or formulaic transforms give way to the ones that can be saved.
        borrowed = getattr(own, "__module__", "") or ""
        is_library = borrowed.startswith(("patsy", "formulaic")) and name in built_in()
        if callable(own) and not is_library:
            names.append(name)
        elif name not in built_in():
            raise FormulaError(f"The term {text!r} calls {name!r}, which is not a known function.")
    expression = Expression(text, False, tuple(variables))
    for name in names:
        item: Any = context[name]
        if isinstance(item, ModuleType):
            expression.modules[name] = item.__name__
        elif callable(item) and getattr(np, getattr(item, "__name__", ""), None) is item:
            expression.modules[name] = f"numpy:{context[name].__name__}"
        elif _is_plain(item):
            expression.constants[name] = copy.deepcopy(item)
        else:
            expression.objects[name] = item
    return expression


def _is_plain(item: Any) -> bool:
    if isinstance(item, dict):
        return _is_plain(list(item.items()))
    if isinstance(item, list | tuple):
        return all(map(_is_plain, item))
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "biufU"
    return item is None or isinstance(item, str | Number | np.bool_ | pd.Timestamp)


def _operand(column: pd.Series, name: str, is_logical: bool) -> pd.Series:
    """Make numbers floats, so that a square cannot overflow and True + True is 2."""
    if columns.kind_of(column) != "number":
        return column
    numbers = columns.as_numbers(column, name)
    if is_logical and np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return pd.Series(numbers == 1, name=name)
    return pd.Series(numbers, name=name, copy=True)


def _route(state: dict[int, Any], number: int, function: Any) -> Any:
    if not getattr(function, "__is_stateful_transform__", False):
        return function
    return partial(_transform_finite_rows, function, state.setdefault(number, {}))


def _transform_finite_rows(
    function: Any, state: dict[str, Any], data: Any, *args: Any, **kwargs: Any
) -> Any:
    """Apply a transform that learns, so that a missing or infinite value spoils its row alone."""
    from formulaic.materializers.types import FactorValues

    if isinstance(data, dict):
        return function(data, *args, _state=state, **kwargs)
    if isinstance(data, pd.Series) and columns.kind_of(data) != "number":
        raise TypeError("it needs numbers")
    data = np.asarray(data, dtype=np.float64)
    flat = data if data.ndim == 1 else data.sum(axis=1)
    finite = np.isfinite(flat)
    # With no finite row, the transform must still say which columns it makes.
    some = data[finite] if finite.any() else _stand_in(data, state)
    result = function(some, *args, _state=state, **kwargs)

    def spread(part: Any) -> np.ndarray:
        full = np.empty((len(flat), *np.shape(part)[1:]))
        full.T[...] = flat
        full[finite] = np.asarray(part)[: finite.sum()]
        return full

    if isinstance(result, dict):
        full: Any = {key: spread(part) for key, part in result.items()}
    else:
        full = spread(result)
    metadata = getattr(result, "__formulaic_metadata__", None)
    return full if metadata is None else FactorValues(full, metadata=metadata)


def _stand_in(data: np.ndarray, state: dict[str, Any]) -> np.ndarray:
    values = np.linspace(state.get("lower_bound", 0.0), state.get("upper_bound", 1.0), 50)
    return values if data.ndim == 1 else np.tile(values[:, None], data.shape[1])
