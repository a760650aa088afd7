"""One factor of a formula, with what it captured from the caller and learnt from the data."""

import builtins
import copy
import importlib
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.neighbours import STAND_INS, RowWise
from anchorstats.data.terms.operations import Evaluation
from anchorstats.data.terms.syntax import parse
from anchorstats.data.terms.values import Numbers, Value, as_value, factor
from anchorstats.errors import AnchorStatsError, FormulaError
from anchorstats.numerics.arrays import Bools

Variables = Mapping[str, pd.Series]


def built_in() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    # Formulaic's own exp10 gives x to the 10th.
    return {**vars(builtins), **TRANSFORMS, "C": factor, "exp10": lambda x: np.power(10.0, x)}


@dataclass(frozen=True)
class Expression:
    """A column's name, or Python that makes columns from others.

    `constants` and `modules` can be saved, and `objects`, such as the caller's functions, cannot.
    `state` is what each transform learnt, by call number, and is None before training. `pooled`
    says that a row's value depends on other rows in a way that no state records. `categories`
    holds each categorical column's levels in training, and whether they are ordered. Only a copy
    that is on trial has a `stand_in` for the calls that read neighbouring rows.
    """

    text: str
    is_name: bool
    variables: tuple[str, ...]
    constants: dict[str, Any] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)
    state: dict[int, Any] | None = None
    pooled: bool = False
    categories: dict[str, tuple[list[Any], bool]] = field(default_factory=dict)
    stand_in: RowWise | None = None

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
        return self._masked(self._run(variables, n, copy.deepcopy(self.state or {})), variables, n)

    def learn(
        self, variables: Variables, n: int, rows: Bools | None = None
    ) -> tuple["Expression", Value]:
        """Evaluate on the whole table. The transforms learn from `rows`, or from all."""
        if self.is_name:
            return replace(self, state={}), self._run(variables, n, {})
        state: dict[int, Any] = {}
        value = self._run(variables, n, state, np.ones(n, bool) if rows is None else rows)
        learnt = replace(self.with_categories(variables), state=state)
        masked = self._masked(value, variables, n)
        if self.shifts:
            return replace(learnt, pooled=learnt.pools_beyond_neighbours(variables, n)), masked
        if learnt.pools(variables, masked):
            return replace(learnt, pooled=True), value
        return learnt, masked

    def with_categories(self, variables: Variables) -> "Expression":
        """Remember the levels of the categorical columns that the term computes with."""
        categories = {}
        for key, name in () if self.is_name else parse(self.text).values.items():
            if name in variables.keys() & self.variables and key not in parse(self.text).bare:
                dtype = columns.widened(variables[name].iloc[:0]).dtype
                if isinstance(dtype, pd.CategoricalDtype):
                    categories[name] = dtype.categories.tolist(), bool(dtype.ordered)
        return replace(self, categories=categories)

    def absent_inputs(self, variables: Variables, n: int, names: Any = None) -> Bools:
        """Mark the rows in which one of the expression's columns, or of `names`, is missing."""
        chosen = (name for name in self.variables if names is None or name in names)
        return np.logical_or.reduce(
            [np.zeros(n, bool), *(variables[v].isna().to_numpy() for v in chosen)]
        )

    def pools(self, variables: Variables, value: Value) -> bool:
        """Find out by trial whether rows on their own get the values that they got together."""
        complete = np.flatnonzero(~value.missing)
        if len(complete) < 2:
            return False
        first = (value.matrix[:, 0] if isinstance(value, Numbers) else value.codes)[complete]
        spread = complete[np.unique(np.linspace(0, len(complete) - 1, 5).astype(int))]
        trials = [complete[[first.argmin()]], complete[[first.argmax()]], spread[::-1]]
        # A value that is filled in may come from the other rows.
        filled = (complete[variables[name].isna().to_numpy()[complete]] for name in self.variables)
        for rows in [*trials, *(rows[:1] for rows in filled if len(rows))]:
            few = {name: variables[name].iloc[rows] for name in self.variables}
            try:
                if not self.evaluate(few, len(rows)).same_as(value.take(rows)):
                    return True
            except AnchorStatsError:
                return True
        return False

    def pools_beyond_neighbours(self, variables: Variables, n: int) -> bool:
        """Find out whether a term that reads neighbouring rows reads the rest of the table too."""
        if parse(self.text).fills:
            # A lag leaves a gap for the term to fill, and a stand-in does not. So make one.
            variables = {name: _with_gap(variables[name]) for name in self.variables}
        for stand_in in STAND_INS:
            trial = replace(self, stand_in=stand_in)
            try:
                value = trial.evaluate(variables, n)
            except AnchorStatsError:
                continue  # This stand-in does not suit the term, so it shows nothing.
            if trial.pools(variables, value):
                return True
        return False

    def _masked(self, value: Value, variables: Variables, n: int) -> Value:
        """Make a row missing where its own input is, whatever a function made of that."""
        if self.is_name or (syntax := parse(self.text)).shifts or syntax.fills:
            return value
        needed = {name for key, name in syntax.values.items() if key not in syntax.optional}
        return value.without(self.absent_inputs(variables, n, needed))

    def _run(
        self, variables: Variables, n: int, state: dict[int, Any], rows: Bools | None = None
    ) -> Value:
        if self.is_name:
            return as_value(variables[self.text], self.text, n)
        syntax = parse(self.text)
        run = Evaluation(n, state, rows, syntax.fills, self.stand_in)
        scope: dict[str, Any] = {"_call": run.route, "_operator": operator}
        for key, name in (syntax.functions | syntax.values).items():
            if name not in self.variables or key in syntax.functions:
                scope[key] = self.captured(name)
            else:
                scope[key] = (
                    variables[name] if key in syntax.bare else self._operand(variables, name)
                )
        try:
            with np.errstate(all="ignore"):
                result = eval(syntax.code, scope)
        except Exception as error:
            for name in self.variables:
                if columns.kind_of(variables[name]) in ("text", "date") and not syntax.bare:
                    columns.as_numbers(variables[name], name)
            raise FormulaError(f"The term {self.text!r} cannot be evaluated: {error}") from error
        index = next((column.index for column in variables.values()), None)
        value = as_value(result, self.text, n, index)
        if not isinstance(value, Numbers) and not value.declared:
            # Arithmetic on text, as in I(2 * x), gives more text and no error.
            for name in self.variables:
                if columns.kind_of(variables[name]) == "text":
                    columns.check_text(variables[name], name)
        for _, hidden in run.spoilt.values():
            value = value.without(hidden)
        return value

    def _operand(self, variables: Variables, name: str) -> pd.Series:
        column = columns.widened(variables[name]).copy()
        if name not in self.categories:
            return column
        (known, ordered), (codes, levels) = self.categories[name], columns.factorize(column)
        known = known if ordered else list(dict.fromkeys([*known, *levels]))
        factor = pd.Categorical.from_codes(
            columns.recode(name, codes, levels, known), known, ordered
        )
        return pd.Series(factor, column.index, name=name)

    def captured(self, name: str) -> Any:
        if name in self.modules:
            module, _, member = self.modules[name].partition(":")
            imported = importlib.import_module(module)
            return getattr(imported, member) if member else imported
        for scope in (self.constants, self.objects):
            if name in scope:
                return scope[name]
        return built_in()[name]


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


def _with_gap(column: pd.Series) -> pd.Series:
    if columns.kind_of(column) != "number" or column.dtype.kind == "b":
        return column
    return column.mask(np.arange(len(column)) == 0)


def _is_plain(item: Any) -> bool:
    if isinstance(item, dict):
        return _is_plain(list(item.items()))
    if isinstance(item, list | tuple):
        return all(map(_is_plain, item))
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "biufU"
    return item is None or isinstance(item, str | Number | np.bool_ | pd.Timestamp)
