"""Turns one part of a formula into a matrix.

Formulaic decides which factors lose a level and supplies the contrasts. The columns are multiplied
out here, so that a missing value stays in its row, an unknown level is an error, and a large factor
stays a vector of codes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level
from anchorstats.data.terms.expressions import Expression, Variables
from anchorstats.data.terms.values import Levels, Numbers, Value, used_levels
from anchorstats.data.terms.values import factor as as_factor
from anchorstats.errors import DataError, FormulaError
from anchorstats.numerics.arrays import Floats, Ints

INTERCEPT = "Intercept"
# An anchor factor with more levels than this is never expanded to dummies.
MOST_DUMMIES = 50
# Formulaic's work on a term doubles with each factor that it crosses.
MOST_CROSSED = 8

Values = Mapping[str, Value]


class Term(NamedTuple):
    """A product of expressions. The intercept has none."""

    name: str
    scale: float
    factors: tuple[str, ...]


class Block(NamedTuple):
    """Some columns of a term.

    `factors` pairs each expression with whether it loses a level, which another term spans.
    """

    term: str
    scale: float
    factors: tuple[tuple[str, bool], ...]


class _Multiplier(NamedTuple):
    """One of the columns whose product is a column of the matrix.

    With `codes`, `values` has an entry for each level, so that no dummy is stored by itself.
    """

    values: Floats
    codes: Ints | None

    def by_row(self) -> Floats:
        return self.values if self.codes is None else self.values[self.codes]


@dataclass(frozen=True)
class Encoder:
    """One part of a formula. `blocks` is None until the factors' levels are known.

    Expressions are keyed by their text. `factor` is the one that is kept as codes.
    A `reopened` encoder is a trained one that will take its levels from other rows.
    The columns at the positions in `omitted` are left out.
    """

    terms: tuple[Term, ...]
    expressions: dict[str, Expression]
    levels: dict[str, tuple[Level, ...]] = field(default_factory=dict)
    blocks: tuple[Block, ...] | None = None
    factor: str | None = None
    reopened: bool = False
    omitted: tuple[int, ...] = ()

    @property
    def variables(self) -> list[str]:
        names = (name for expression in self.expressions.values() for name in expression.variables)
        return list(dict.fromkeys(names))

    @property
    def factor_levels(self) -> tuple[Level, ...]:
        """The levels of the factor that is kept as codes, if there is one."""
        return () if self.factor is None else self.levels.get(self.factor, ())

    def evaluate(self, variables: Variables, n: int) -> dict[str, Value]:
        values = {
            text: expression.evaluate(variables, n) for text, expression in self.expressions.items()
        }
        return self.as_trained(values)

    def as_trained(self, values: Values) -> dict[str, Value]:
        """Read each value as the kind that it was in training: numbers, or a factor."""
        if self.blocks is None and not self.reopened:
            return dict(values)
        return {text: self._as_trained(text, value) for text, value in values.items()}

    def reopen(self) -> "Encoder":
        return replace(self, blocks=None, reopened=True)

    def with_levels_of(self, values: Values, sparse: bool) -> "Encoder":
        """Take each factor's levels from the rows at hand."""
        levels = {
            text: used_levels(text, value.labels, value.counts, value.declared)
            for text, value in values.items()
            if isinstance(value, Levels)
        }
        return self.with_levels(levels, values, sparse)

    def with_levels(
        self, levels: dict[str, tuple[Level, ...]], values: Values, sparse: bool
    ) -> "Encoder":
        """Lay out the columns. With `sparse`, the largest factor may stay as codes."""
        spanning = {text for text, value in values.items() if value.spans_constant}
        blocks = _blocks(self.terms, spanning)
        factor = self._large_factor(levels) if sparse else None
        blocks = [block for block in blocks if block.term != factor]
        return replace(self, levels=levels, blocks=tuple(blocks), factor=factor)

    def _large_factor(self, levels: dict[str, tuple[Level, ...]]) -> str | None:
        """Name the largest factor that is a term of its own, if it is too large for dummies."""
        alone = [term.factors[0] for term in self.terms if len(term.factors) == 1]
        large = [text for text in alone if len(levels.get(text, ())) > MOST_DUMMIES]
        return max(large, key=lambda text: len(levels[text]), default=None)

    def without_intercept(self) -> "Encoder":
        return replace(self, blocks=tuple(block for block in self.blocks or () if block.factors))

    def widths(self, values: Values) -> dict[str, int]:
        """Count each term's columns without making them."""
        widths: dict[str, int] = {}
        for block in self.blocks or ():
            count = math.prod(
                self._width(values[text], text, reduced) for text, reduced in block.factors
            )
            widths[block.term] = widths.get(block.term, 0) + count
        return widths

    def names(self, values: Values) -> Iterator[tuple[Block, list[str]]]:
        """Name each block's columns as formulaic does."""
        for block in self.blocks or ():
            if not block.factors:
                yield block, [INTERCEPT]
                continue
            parts = [self.coding(values[text], text, reduced)[0] for text, reduced in block.factors]
            # The first factor varies fastest, and `product` varies its last argument fastest.
            combinations = itertools.product(*reversed(parts))
            yield block, [":".join(reversed(names)) for names in combinations]

    def encode(self, values: Values, n: int) -> tuple[Floats, Ints | None]:
        """Give the matrix, with NaN in rows that miss a value, and the large factor's codes."""
        values = {text: self._recoded(text, value) for text, value in values.items()}
        products = self._products(values)
        matrix = np.empty((n, len(products)), order="F")
        for column, (scale, multipliers) in zip(matrix.T, products, strict=True):
            column[:] = scale
            with np.errstate(invalid="ignore"):
                for multiplier in multipliers:
                    column *= multiplier.by_row()
        for value in values.values():
            missing = value.missing
            if missing.any():
                matrix[missing] = np.nan
        factor = None if self.factor is None else values.get(self.factor)
        codes = factor.codes if isinstance(factor, Levels) else None
        return matrix, codes

    def _products(self, values: Values) -> list[tuple[float, tuple[_Multiplier, ...]]]:
        """Give each column of the matrix as a scale and its multipliers, in the order of names."""
        products = []
        for block in self.blocks or ():
            parts = [
                self._multipliers(values[text], text, reduced) for text, reduced in block.factors
            ]
            for multipliers in itertools.product(*reversed(parts)):
                products.append((block.scale, multipliers))
        return [item for position, item in enumerate(products) if position not in self.omitted]

    def coding(self, value: Value, text: str, reduced: bool) -> tuple[list[str], Floats]:
        """Give a factor's column names, and its coding matrix or its numbers.

        A `reduced` factor has one column fewer, since another term already spans it.
        """
        n_lost = 1 if reduced else 0
        if isinstance(value, Numbers):
            names = [text]
            if value.fields is not None:
                names = [f"{text}[{name}]" for name in value.fields]
            return names[n_lost:], value.matrix[:, n_lost:]
        levels = list(self.levels[text])
        if len(levels) <= n_lost:
            return [], np.empty((len(levels), 0))
        contrasts = value.contrasts
        try:
            matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced_rank=reduced), float)
            fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        except ValueError as error:
            raise FormulaError(
                f"The contrasts of {text!r} do not fit its levels: {error}"
            ) from None
        form = contrasts.get_factor_format(levels, reduced_rank=reduced)
        return [form.format(name=text, field=name) for name in fields], matrix

    def _width(self, value: Value, text: str, reduced: bool) -> int:
        full = value.matrix.shape[1] if isinstance(value, Numbers) else len(self.levels[text])
        return full - 1 if reduced else full

    def _multipliers(self, value: Value, text: str, reduced: bool) -> list[_Multiplier]:
        codes = value.codes if isinstance(value, Levels) else None
        _, matrix = self.coding(value, text, reduced)
        return [_Multiplier(column, codes) for column in matrix.T]

    def _recoded(self, text: str, value: Value) -> Value:
        if isinstance(value, Numbers):
            return value
        codes = columns.recode(text, value.codes, value.labels, self.levels[text])
        return replace(value, codes=codes)

    def _as_trained(self, text: str, value: Value) -> Value:
        if text in self.levels:
            levels = as_factor(value.matrix[:, 0]) if isinstance(value, Numbers) else value
            return replace(levels, declared=True)
        if isinstance(value, Numbers):
            return value
        # Training had numbers, and this is a factor. That is harmless only if it is all missing.
        if value.missing.all():
            return Numbers(np.full((len(value.codes), 1), np.nan))
        # Reading it as numbers raises the more telling error if it holds text or dates.
        labels = np.array([*value.labels, None], dtype=object)
        columns.as_numbers(pd.Series(labels[value.codes]), text)
        raise DataError(f"Column {text!r} is a factor here, but held numbers in training.")


def _blocks(terms: tuple[Term, ...], spanning: set[str]) -> list[Block]:
    """Ask formulaic, on a stand-in table, which factors must lose a level in which term.

    `spanning` names the expressions whose columns sum to a constant, as a factor's dummies do.
    """
    from formulaic import Formula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as FormulaicTerm

    if not spanning:
        return [
            Block(term.name, term.scale, tuple((text, False) for text in term.factors))
            for term in terms
        ]
    for term in terms:
        if len(spanning.intersection(term.factors)) > MOST_CROSSED:
            raise FormulaError(f"The term {term.name!r} crosses over {MOST_CROSSED} factors.")

    texts = list(dict.fromkeys(text for term in terms for text in term.factors))
    table = pd.DataFrame(
        {text: pd.Categorical(["a", "b"]) if text in spanning else [0.0, 1.0] for text in texts}
    )
    products = []
    for term in terms:
        factors = [Factor(text, eval_method="lookup") for text in term.factors]
        if not factors:
            factors = [Factor("1", eval_method="literal")]
        products.append(FormulaicTerm(factors))
    matrix = Formula(products, _ordering="none").get_model_matrix(table)

    blocks = []
    for term, encoded in zip(terms, matrix.model_spec.structure, strict=True):
        for scoped in encoded.scoped_terms:
            coded = tuple((part.factor.expr, part.reduced) for part in scoped.factors)
            blocks.append(Block(term.name, term.scale, coded))
    return blocks
