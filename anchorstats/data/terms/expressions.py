"""One factor of a formula, with what it captured from the caller and learnt from the data."""

import builtins
import copy
import importlib
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level
from anchorstats.data.terms.neighbours import STAND_INS, RowWise
from anchorstats.data.terms.operations import Evaluation
from anchorstats.data.terms.syntax import Syntax, parse
from anchorstats.data.terms.transforms import State
from anchorstats.data.terms.values import Numbers, Value, as_value, factor
from anchorstats.errors import AnchorStatsError, FormulaError
from anchorstats.numerics.arrays import Bools, Ints

Variables = Mapping[str, pd.Series]

# The number of evenly spaced rows that a term is tried on, apart from the others.
TRIAL_ROWS = 5


def built_in() -> dict[str, object]:
    """Give the names that any term may use."""
    from formulaic.transforms import TRANSFORMS

    # Formulaic's own exp10 gives x to the 10th.
    return {**vars(builtins), **TRANSFORMS, "C": factor, "exp10": lambda x: np.power(10.0, x)}


@dataclass(frozen=True)
class Expression:
    """A column's name, or Python that makes columns from others.

    Attributes
    ----------
    constants, modules, objects
        What the term takes from the caller. `objects`, such as functions, cannot be saved.
    state
        What each transform learnt, by call number. It is None before training.
    pooled
        Whether a row's value depends on other rows in a way that no state records, as in
        `x - x.mean()`. It has nothing to do with pooled proxies, but saved files use this name.
    categories
        Each categorical column's levels in training, and whether they are ordered.
    stand_in
        What replaces the calls that read neighbouring rows, in a copy that is on trial.
    """

    text: str
    is_name: bool
    variables: tuple[str, ...]
    constants: dict[str, object] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    objects: dict[str, object] = field(default_factory=dict)
    state: dict[int, State] | None = None
    pooled: bool = False
    categories: dict[str, tuple[list[Level], bool]] = field(default_factory=dict)
    stand_in: RowWise | None = None

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(name, is_name=True, variables=(name,))

    @property
    def shifts(self) -> bool:
        """Whether it reads neighbouring rows by design, as `lag` does."""
        return not self.is_name and parse(self.text).shifts

    @property
    def has_learnt(self) -> bool:
        """Whether a transform in it has kept something from the training rows."""
        return self.state is not None and any(self.state.values())

    @property
    def learns(self) -> bool:
        """Whether its meaning depends on the training rows in any way."""
        return self.pooled or self.has_learnt

    def evaluate(self, variables: Variables, n: int) -> Value:
        """Evaluate on new rows, with the state from training."""
        if self.pooled:
            raise FormulaError(
                f"The term {self.text!r} depends on other rows than its own, so on new data it "
                "would mean something else. Use `center()` or `scale()`, which remember their "
                "training values, or make it a column."
            )
        # A transform may write to its state.
        state = copy.deepcopy(self.state or {})
        return self._masked(self._run(variables, n, state), variables, n)

    def learn(
        self, variables: Variables, n: int, rows: Bools | None = None
    ) -> tuple["Expression", Value]:
        """Evaluate on the whole table. The transforms learn from `rows`, or from all."""
        if self.is_name:
            return replace(self, state={}), self._run(variables, n, {})
        state: dict[int, State] = {}
        if rows is None:
            rows = np.ones(n, dtype=bool)
        value = self._run(variables, n, state, rows)
        learnt = replace(self.with_categories(variables), state=state)
        masked = self._masked(value, variables, n)
        if self.shifts:
            reads_all = learnt.reads_beyond_neighbours(variables, n)
            return replace(learnt, pooled=reads_all), masked
        if learnt.reads_other_rows(variables, masked):
            return replace(learnt, pooled=True), value
        return learnt, masked

    def with_categories(self, variables: Variables) -> "Expression":
        """Remember the levels of the categorical columns that the term computes with."""
        if self.is_name:
            return replace(self, categories={})
        syntax = parse(self.text)
        categories = {}
        for placeholder, name in syntax.values.items():
            is_column = name in self.variables and name in variables
            if is_column and placeholder not in syntax.bare:
                dtype = columns.widened(variables[name].iloc[:0]).dtype
                if isinstance(dtype, pd.CategoricalDtype):
                    categories[name] = (dtype.categories.tolist(), bool(dtype.ordered))
        return replace(self, categories=categories)

    def absent_inputs(
        self, variables: Variables, n: int, names: Collection[str] | None = None
    ) -> Bools:
        """Mark the rows in which one of the expression's columns, or of `names`, is missing."""
        absent = np.zeros(n, dtype=bool)
        for name in self.variables:
            if names is None or name in names:
                absent |= variables[name].isna().to_numpy()
        return absent

    def reads_other_rows(self, variables: Variables, value: Value) -> bool:
        """Find out by trial whether rows on their own get other values than they got together."""
        for rows in self._trial_rows(variables, value):
            few = {name: variables[name].iloc[rows] for name in self.variables}
            try:
                if not self.evaluate(few, len(rows)).same_as(value.take(rows)):
                    return True
            except AnchorStatsError:
                return True
        return False

    def _trial_rows(self, variables: Variables, value: Value) -> list[Ints]:
        """Choose small sets of rows whose values would likely change without the other rows."""
        complete = np.flatnonzero(~value.missing)
        if len(complete) < 2:
            return []
        numbers = value.matrix[:, 0] if isinstance(value, Numbers) else value.codes
        numbers = numbers[complete]
        evenly_spaced = np.unique(np.linspace(0, len(complete) - 1, TRIAL_ROWS).astype(int))
        trials = [
            complete[[numbers.argmin()]],
            complete[[numbers.argmax()]],
            complete[evenly_spaced[::-1]],  # Reversed, to show any dependence on the order.
        ]
        # A value that is filled in may come from the other rows.
        for name in self.variables:
            filled = complete[variables[name].isna().to_numpy()[complete]]
            if len(filled):
                trials.append(filled[:1])
        return trials

    def reads_beyond_neighbours(self, variables: Variables, n: int) -> bool:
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
            if trial.reads_other_rows(variables, value):
                return True
        return False

    def _masked(self, value: Value, variables: Variables, n: int) -> Value:
        """Make a row missing where its own input is, whatever a function made of that."""
        if self.is_name:
            return value
        syntax = parse(self.text)
        if syntax.shifts or syntax.fills:
            return value
        needed = {
            name
            for placeholder, name in syntax.values.items()
            if placeholder not in syntax.optional
        }
        return value.without(self.absent_inputs(variables, n, needed))

    def _run(
        self, variables: Variables, n: int, state: dict[int, State], rows: Bools | None = None
    ) -> Value:
        if self.is_name:
            return as_value(variables[self.text], self.text, n)
        syntax = parse(self.text)
        run = Evaluation(n=n, state=state, rows=rows, fills=syntax.fills, stand_in=self.stand_in)
        scope = {"_call": run.route, "_operator": operator, **self._scope(syntax, variables)}
        try:
            with np.errstate(all="ignore"):
                result = eval(syntax.code, scope)
        except Exception as error:
            # Text or dates where numbers belong are the likeliest cause, and have a clearer error.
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
        for hidden in run.hidden.values():
            value = value.without(hidden.rows)
        return value

    def _scope(self, syntax: Syntax, variables: Variables) -> dict[str, object]:
        """Give each placeholder in the code its function, column or constant."""
        scope = {placeholder: self.captured(name) for placeholder, name in syntax.functions.items()}
        for placeholder, name in syntax.values.items():
            if name not in self.variables:
                scope[placeholder] = self.captured(name)
            elif placeholder in syntax.bare:
                scope[placeholder] = variables[name]
            else:
                scope[placeholder] = self._operand(variables, name)
        return scope

    def _operand(self, variables: Variables, name: str) -> pd.Series:
        """Give a copy of a column to compute with. A categorical one has training's levels."""
        column = columns.widened(variables[name]).copy()
        if name not in self.categories:
            return column
        known, ordered = self.categories[name]
        codes, levels = columns.factorize(column)
        if not ordered:
            # New levels can go last, where they disturb no order.
            known = list(dict.fromkeys([*known, *levels]))
        codes = columns.recode(name, codes, levels, known)
        categorical = pd.Categorical.from_codes(codes, categories=known, ordered=ordered)
        return pd.Series(categorical, index=column.index, name=name)

    def captured(self, name: str) -> object:
        """Look up a name that is no column: the caller's, or else a built-in one."""
        if name in self.modules:
            module, _, member = self.modules[name].partition(":")
            imported = importlib.import_module(module)
            return getattr(imported, member) if member else imported
        for scope in (self.constants, self.objects):
            if name in scope:
                return scope[name]
        return built_in()[name]


def _with_gap(column: pd.Series) -> pd.Series:
    """Make the first value of a column of numbers missing."""
    if columns.kind_of(column) != "number" or column.dtype.kind == "b":
        return column
    return column.mask(np.arange(len(column)) == 0)
