"""Turns one part of a formula into a matrix.

Formulaic decides which factors lose a level and supplies the contrasts. The columns are multiplied
out here, so that a missing value stays in its row, an unknown level is an error, and a large factor
stays a vector of codes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.expressions import Expression, Variables
from anchorstats.data.terms.values import Levels, Numbers, Value, used_levels
from anchorstats.data.terms.values import factor as as_factor
from anchorstats.errors import DataError, FormulaError
from anchorstats.numerics.arrays import Floats, Ints

INTERCEPT = "Intercept"
# An anchor factor with more levels than this is never expanded to dummies.
MOST_DUMMIES = 50
MOST_CROSSED = 8

Values = Mapping[str, Value]


class Term(NamedTuple):
    """A product of expressions. The intercept has none."""

    name: str
    scale: float
    factors: tuple[str, ...]


class Block(NamedTuple):
    """Some columns of a term. Each factor says whether it has lost a level to another term."""

    term: str
    scale: float
    factors: tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class Encoder:
    """One part of a formula. `blocks` is None until the factors' levels are known.

    `factor` is the expression that is kept as codes. A `reopened` encoder is a trained one that
    will take its levels from other rows. The columns at the positions in `omitted` are left out.
    """

    terms: tuple[Term, ...]
    expressions: dict[str, Expression]
    levels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    blocks: tuple[Block, ...] | None = None
    factor: str | None = None
    reopened: bool = False
    omitted: tuple[int, ...] = ()

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(v for e in self.expressions.values() for v in e.variables))

    def evaluate(self, variables: Variables, n: int) -> dict[str, Value]:
        return self.as_trained({t: e.evaluate(variables, n) for t, e in self.expressions.items()})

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
        self, levels: dict[str, tuple[Any, ...]], values: Values, sparse: bool
    ) -> "Encoder":
        """Lay out the columns. With `sparse`, the largest factor may stay as codes."""
        blocks = _blocks(self.terms, {text for text, v in values.items() if v.spans_constant})
        alone = [term.factors[0] for term in self.terms if len(term.factors) == 1]
        largest = max(alone, key=lambda text: len(levels.get(text, ())), default="")
        factor = largest if sparse and len(levels.get(largest, ())) > MOST_DUMMIES else None
        blocks = [block for block in blocks if block.term != factor]
        return replace(self, levels=levels, blocks=tuple(blocks), factor=factor)

    def without_intercept(self) -> "Encoder":
        return replace(self, blocks=tuple(block for block in self.blocks or () if block.factors))

    def widths(self, values: Values) -> dict[str, int]:
        """Count each term's columns without making them."""
        widths: dict[str, int] = {}
        for block in self.blocks or ():
            count = math.prod(self._size(values[text], text) - cut for text, cut in block.factors)
            widths[block.term] = widths.get(block.term, 0) + count
        return widths

    def names(self, values: Values) -> Iterator[tuple[Block, list[str]]]:
        """Name each block's columns as formulaic does."""
        for block in self.blocks or ():
            parts = [self.coding(values[text], text, cut)[0] for text, cut in block.factors]
            names = [":".join(reversed(n)) for n in itertools.product(*reversed(parts))]
            yield block, names if block.factors else [INTERCEPT]

    def encode(self, values: Values, n: int) -> tuple[Floats, Ints | None]:
        """Give the matrix, with NaN in rows that miss a value, and the large factor's codes."""
        values = {text: self._recoded(text, value) for text, value in values.items()}
        made: list[Any] = []
        for block in self.blocks or ():
            parts = [self._columns(values[text], text, cut) for text, cut in block.factors]
            made += [(block.scale, product) for product in itertools.product(*reversed(parts))]
        made = [column for position, column in enumerate(made) if position not in self.omitted]
        matrix = np.empty((n, len(made)), order="F")
        for column, (scale, product) in zip(matrix.T, made, strict=True):
            column[:] = scale
            with np.errstate(invalid="ignore"):
                for part in product:
                    column *= part[0] if part[1] is None else part[0][part[1]]
        for value in values.values():
            if (missing := value.missing).any():
                matrix[missing] = np.nan
        factor = values.get(self.factor or "")
        return matrix, factor.codes if isinstance(factor, Levels) else None

    def coding(self, value: Value, text: str, cut: bool) -> tuple[list[str], Floats]:
        """Give a factor's column names, and its coding matrix or its numbers."""
        if isinstance(value, Numbers):
            names = [text] if value.fields is None else [f"{text}[{f}]" for f in value.fields]
            return names[cut:], value.matrix[:, int(cut) :]
        levels, contrasts = list(self.levels[text]), value.contrasts
        if len(levels) <= cut:
            return [], np.empty((len(levels), 0))
        try:
            matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced_rank=cut), float)
            fields = contrasts.get_coding_column_names(levels, reduced_rank=cut)
        except ValueError as error:
            raise FormulaError(
                f"The contrasts of {text!r} do not fit its levels: {error}"
            ) from None
        form = contrasts.get_factor_format(levels, reduced_rank=cut)
        return [form.format(name=text, field=name) for name in fields], matrix

    def _size(self, value: Value, text: str) -> int:
        return value.matrix.shape[1] if isinstance(value, Numbers) else len(self.levels[text])

    def _columns(self, value: Value, text: str, cut: bool) -> list[tuple[Floats, Ints | None]]:
        """Give each column as numbers, or as a value for each level and the codes to look up."""
        codes = value.codes if isinstance(value, Levels) else None
        return [(column, codes) for column in self.coding(value, text, cut)[1].T]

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
        labels = np.array([*value.labels, None], dtype=object)
        if not value.missing.all():
            columns.as_numbers(pd.Series(labels[value.codes]), text)
            raise DataError(f"Column {text!r} is a factor here, but held numbers in training.")
        return Numbers(np.full((len(value.codes), 1), np.nan))


def _blocks(terms: tuple[Term, ...], spanning: set[str]) -> list[Block]:
    """Ask formulaic, on a stand-in table, which factors must lose a level in which term."""
    from formulaic import Formula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as FormulaicTerm

    if not spanning:
        return [Block(t.name, t.scale, tuple((text, False) for text in t.factors)) for t in terms]
    if crossed := [t.name for t in terms if len(spanning.intersection(t.factors)) > MOST_CROSSED]:
        raise FormulaError(f"The term {crossed[0]!r} crosses over {MOST_CROSSED} factors.")
    texts = list(dict.fromkeys(text for term in terms for text in term.factors))
    table = pd.DataFrame(
        {text: pd.Categorical(["a", "b"]) if text in spanning else [0.0, 1.0] for text in texts}
    )
    products = [
        FormulaicTerm(
            [Factor(text, eval_method="lookup") for text in term.factors]
            or [Factor("1", eval_method="literal")]
        )
        for term in terms
    ]
    structure = Formula(products, _ordering="none").get_model_matrix(table).model_spec.structure
    return [
        Block(term.name, term.scale, tuple((f.factor.expr, f.reduced) for f in scoped.factors))
        for term, encoded in zip(terms, structure, strict=True)
        for scoped in encoded.scoped_terms
    ]
