"""Steps into each call and operator of a term, to keep track of the rows that miss a value.

In numpy, `x > 0` is False where x is missing, so the gap would pass for data. Such rows are noted
as hidden, follow the result through the rest of the term, and are made missing at the end.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.arithmetic import (
    ARRAYS,
    Function,
    Operands,
    as_logical,
    call_without_overflow,
    is_huge_power,
)
from anchorstats.data.terms.neighbours import RowWise, in_place_of
from anchorstats.data.terms.syntax import SELECTING, SHIFTING
from anchorstats.data.terms.transforms import State, transform
from anchorstats.numerics.arrays import Bools

LOGICAL = ("and_", "or_", "xor", "invert")


class Hidden(NamedTuple):
    """The rows of a result that hide a gap. The result is held so that its id stays in use."""

    result: object
    rows: Bools


@dataclass
class Evaluation:
    """One run of a term on n rows.

    Transforms keep `state` by call number, and learn it from `rows`. A term that `fills` deals with
    gaps itself. A `stand_in` replaces the calls that read neighbouring rows. `hidden` is keyed by
    the ids of results.
    """

    n: int
    state: dict[int, State]
    rows: Bools | None
    fills: bool
    stand_in: RowWise | None = None
    hidden: dict[int, Hidden] = field(default_factory=dict)

    def route(self, number: int, function: Function) -> Function:
        """Give what to call in place of the term's call with this number."""
        name = getattr(function, "__name__", "")
        if self.stand_in is not None and name in SHIFTING:
            return partial(in_place_of, function, self.stand_in)
        if getattr(function, "__is_stateful_transform__", False):
            return partial(transform, function, self.state.setdefault(number, {}), self.rows)
        owner = getattr(function, "__self__", None)
        if isinstance(owner, ARRAYS):
            # A method's own column is an operand like any other.
            return partial(self.apply, name, partial(_call_method, name), owner)
        return partial(self.apply, name, function)

    def apply(self, name: str, function: Function, /, *operands: Any, **options: Any) -> Any:
        """Call a function, and note the rows in which its result hides a gap."""
        call = partial(function, **options)
        if not any(isinstance(operand, (*ARRAYS, list)) for operand in operands):
            if is_huge_power(name, operands):
                return call(*map(float, operands))
            return call(*operands)

        inherited = [self._take_hidden(operand) for operand in operands]
        if name in SHIFTING or name == "groupby":
            # These move values between rows, so the gaps must be real ones to move along.
            with_gaps = tuple(map(_with_gaps, operands, inherited))
            return columns.widened(call_without_overflow(call, with_gaps))

        needed = _needed_operands(name, function, operands)
        if name in LOGICAL:
            operands = as_logical(name, operands)
        result = columns.widened(call_without_overflow(call, operands))
        if self.fills:
            return result

        hidden = [rows for rows in inherited if rows is not None]
        if isinstance(result, (*ARRAYS, pd.DataFrame)) and result.shape[:1] == (self.n,):
            if isinstance(result, pd.Series) and result.dtype.name == "boolean":
                # numpy cannot take pandas' truth values with gaps.
                hidden.append(result.isna().to_numpy())
                result = result.fillna(False).astype(bool)
            # A result with gaps of its own is trusted to have passed its operands' on.
            if name in SELECTING or not np.asarray(pd.isna(result)).any():
                hidden += self._gaps_of(needed)
        hidden = [rows for rows in hidden if rows.any()]
        if hidden:
            self.hidden[id(result)] = Hidden(result, np.logical_or.reduce(hidden))
        return result

    def _take_hidden(self, operand: object) -> Bools | None:
        """Give an operand's hidden rows, which now pass to the result."""
        found = self.hidden.pop(id(operand), None)
        return None if found is None else found.rows

    def _gaps_of(self, operands: Operands) -> list[Bools]:
        return [
            np.asarray(pd.isna(operand))
            for operand in operands
            if isinstance(operand, ARRAYS) and operand.shape == (self.n,)
        ]


def _call_method(name: str, owner: object, /, *args: object, **options: object) -> object:
    return getattr(owner, name)(*args, **options)


def _with_gaps(operand: object, hidden: Bools | None) -> object:
    return operand if hidden is None else pd.Series(operand).mask(hidden)


def _needed_operands(name: str, function: Function, operands: Operands) -> Operands:
    """Give the operands that a row cannot do without. Of a choice, that is the test alone."""
    if name not in SELECTING:
        return operands
    if function is np.where:
        return operands[:1]
    return operands[1:2]  # The method's own column comes first.
