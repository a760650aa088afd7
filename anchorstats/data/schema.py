"""What a model knows about its columns, apart from their values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from anchorstats.data.losses import NO_LOSSES, Losses
from anchorstats.data.terms.encoder import Encoder, Values
from anchorstats.errors import DataError, quoted
from anchorstats.linear.problem import Names
from anchorstats.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Columns:
    """The columns of one role: the outcome, the regressors, or a set of anchors or proxies.

    `terms` names each column's term. `sources` lists, for each term, the variables that it is a
    row-wise function of. The input was `labelled` if it was a pandas object, and `named` if the
    names are the user's. `factor` and `levels` describe a factor that is kept as codes.
    `omitted` gives the former position of each column that was dropped as collinear, and
    `categorical` names the terms that are made of factors alone.
    """

    names: tuple[str, ...]
    terms: tuple[str, ...]
    sources: dict[str, tuple[str, ...]]
    labelled: bool = True
    named: bool = True
    factor: str | None = None
    levels: tuple[Any, ...] = ()
    encoder: Encoder | None = None
    omitted: dict[str, int] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()

    @classmethod
    def plain(cls, names: list[str], labelled: bool, named: bool) -> "Columns":
        return cls(tuple(names), tuple(names), {}, labelled, named)

    @classmethod
    def encoded(cls, encoder: Encoder, values: Values) -> "Columns":
        named = [(name, block.term) for block, names in encoder.names(values) for name in names]
        if twice := [name for name, count in Counter(n for n, _ in named).items() if count > 1]:
            raise DataError(f"Two columns of the formula are named {twice[0]!r}. Rename one.")
        sources = {}
        for term in encoder.terms:
            parts = [encoder.expressions[text] for text in term.factors]
            variables = (name for part in parts if not part.shifts for name in part.variables)
            sources[term.name] = tuple(dict.fromkeys(variables))
        return cls(
            tuple(name for name, _ in named),
            tuple(term for _, term in named),
            sources,
            factor=encoder.factor,
            levels=encoder.levels.get(encoder.factor or "", ()),
            encoder=encoder,
            categorical=tuple(
                t.name for t in encoder.terms if {*t.factors} <= {*encoder.levels} and t.factors
            ),
        ).without(encoder.omitted)

    def without(self, positions: Sequence[int]) -> "Columns":
        names, terms = (
            tuple(x for i, x in enumerate(own) if i not in positions)
            for own in (self.names, self.terms)
        )
        encoder = self.encoder and replace(self.encoder, omitted=tuple(positions))
        omitted = {self.names[i]: i for i in positions}
        return replace(self, names=names, terms=terms, encoder=encoder, omitted=omitted)

    @property
    def term_names(self) -> list[str]:
        """The terms, the large factor among them."""
        terms = [*self.terms, *([self.factor] if self.factor else [])]
        return list(dict.fromkeys(terms or (term for term, v in self.sources.items() if v)))


# What stands for the proxies where none are needed.
NO_PROXIES = (Columns((), (), {}, encoder=Encoder((), {})),)


def check_outcome(outcome: Columns) -> None:
    if len(outcome.names) != 1 or (outcome.encoder and outcome.encoder.levels):
        raise DataError(
            f"The outcome {quoted(outcome.term_names)} must be one column of numbers, not "
            "several, nor text or a factor."
        )


class Part(NamedTuple):
    """One role's columns with their values."""

    columns: Columns
    matrix: Floats
    codes: Ints | None = None


@dataclass(frozen=True)
class Extra:
    """Weights or labels: what to call them, and whether that is a column's name."""

    name: str
    is_column: bool


@dataclass(frozen=True)
class Absorbed(Extra):
    """A factor of fixed effects. If it is the cells of `crossed` columns, its levels are tuples."""

    levels: tuple[Any, ...]
    crossed: tuple[str, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return self.crossed or (self.name,)

    @property
    def key(self) -> tuple[str, ...]:
        """What tells factors apart: `site:t` and `t:site` are one."""
        return tuple(sorted(self.variables))

    def spelt_as(self, other: "Absorbed") -> "Absorbed":
        """Cross the columns in another factor's order, if it is the same factor."""
        if self.key != other.key or self.crossed == other.crossed:
            return self
        order = [self.crossed.index(name) for name in other.crossed]
        levels = tuple(tuple(cell[position] for position in order) for cell in self.levels)
        return replace(self, name=other.name, levels=levels, crossed=other.crossed)


@dataclass(frozen=True)
class Schema:
    """All the roles. `sample` holds a few values of each variable, to check a loaded formula.

    If the sets of proxies are `pooled`, their factors are always dummies. `losses` says what went
    with the rows that were dropped.
    """

    outcome: Columns
    regressors: Columns
    proxies: tuple[Columns, ...]
    formula: str | None = None
    missing: str = "raise"
    weights: Extra | None = None
    absorb: tuple[Absorbed, ...] = ()
    sample: dict[str, list[Any]] | None = None
    pooled: bool = False
    losses: Losses = NO_LOSSES
    offset: Extra | None = None
    exposure: Extra | None = None

    @property
    def has_offset(self) -> bool:
        """Whether the predictor has a part with no coefficient: an offset or an exposure."""
        return self.offset is not None or self.exposure is not None

    def with_predictors_of(self, other: "Schema") -> "Schema":
        """Keep the proxies, and take another model's outcome, regressors and offset."""
        return replace(
            self,
            outcome=other.outcome,
            regressors=other.regressors,
            offset=other.offset,
            exposure=other.exposure,
        )

    @property
    def anchors(self) -> Columns:
        """The first set of proxies."""
        return self.proxies[0]

    @property
    def shifted(self) -> tuple[Columns, ...]:
        """The sets of proxies that a target describes."""
        return self.proxies if self.pooled else self.proxies[:1]

    @property
    def absorbed_names(self) -> tuple[str, ...]:
        """The factors whose fixed effects are taken out."""
        return tuple(factor.name for factor in self.absorb)

    @property
    def absorbed_keys(self) -> list[tuple[str, ...]]:
        return [factor.key for factor in self.absorb]

    @property
    def roles(self) -> list[Columns]:
        return [self.outcome, self.regressors, *self.proxies]

    @property
    def labelled(self) -> bool:
        """Whether results are pandas objects."""
        return self.outcome.labelled or self.regressors.labelled

    @cached_property
    def names(self) -> Names:
        return Names(
            self.regressors.names,
            self.outcome.names[0],
            tuple(described.names for described in self.proxies),
            self.anchors.factor is not None,
            self.weights is not None,
            self.absorbed_names,
        )

    @property
    def description(self) -> str:
        """The formula, or the like of one for arrays."""
        parts = (" + ".join(role.term_names) for role in self.roles[1:])
        return self.formula or f"{self.outcome.names[0]} ~ {' | '.join(parts)}"
