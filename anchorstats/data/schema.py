"""What a model knows about its columns, apart from their values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from anchorstats.data.columns import Level
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.losses import NO_LOSSES, Losses
from anchorstats.data.terms.encoder import Encoder, Values
from anchorstats.errors import DataError, OptionError, quoted
from anchorstats.linear.problem import Names
from anchorstats.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Columns:
    """The columns of one role: the outcome, the regressors, or a set of anchors or proxies.

    Attributes
    ----------
    names, terms
        Each column's name, and the term that it belongs to.
    sources
        For each term, the variables that it is a row-wise function of.
    labelled, named
        Whether the input was a pandas object, and whether the names are the user's own.
    factor, levels
        A large factor that is kept as codes and has no columns, and its levels.
    encoder
        What makes the columns from a table. Plain arrays need none.
    omitted
        The former position of each column that was dropped as collinear.
    categorical
        The terms that are made of factors alone.
    """

    names: tuple[str, ...]
    terms: tuple[str, ...]
    sources: dict[str, tuple[str, ...]]
    labelled: bool = True
    named: bool = True
    factor: str | None = None
    levels: tuple[Level, ...] = ()
    encoder: Encoder | None = None
    omitted: dict[str, int] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()

    @classmethod
    def plain(cls, names: list[str], labelled: bool, named: bool) -> "Columns":
        """Describe ready columns, each of which is a term of its own."""
        own = tuple(names)
        return cls(names=own, terms=own, sources={}, labelled=labelled, named=named)

    @classmethod
    def encoded(cls, encoder: Encoder, values: Values) -> "Columns":
        """Describe the columns that a part of a formula makes."""
        names: list[str] = []
        terms: list[str] = []
        for block, block_names in encoder.names(values):
            names += block_names
            terms += [block.term] * len(block_names)
        for name, count in Counter(names).items():
            if count > 1:
                raise DataError(f"Two columns of the formula are named {name!r}. Rename one.")

        sources = {}
        categorical = []
        for term in encoder.terms:
            parts = [encoder.expressions[text] for text in term.factors]
            variables = (name for part in parts if not part.shifts for name in part.variables)
            sources[term.name] = tuple(dict.fromkeys(variables))
            if term.factors and all(text in encoder.levels for text in term.factors):
                categorical.append(term.name)

        described = cls(
            names=tuple(names),
            terms=tuple(terms),
            sources=sources,
            factor=encoder.factor,
            levels=encoder.factor_levels,
            encoder=encoder,
            categorical=tuple(categorical),
        )
        return described.without(encoder.omitted)

    def without(self, positions: Sequence[int]) -> "Columns":
        """Leave out the columns at these positions, as collinear."""
        kept = [position for position in range(len(self.names)) if position not in positions]
        encoder = self.encoder
        if encoder is not None:
            encoder = replace(encoder, omitted=tuple(positions))
        return replace(
            self,
            names=tuple(self.names[position] for position in kept),
            terms=tuple(self.terms[position] for position in kept),
            encoder=encoder,
            omitted={self.names[position]: position for position in positions},
        )

    @property
    def term_names(self) -> list[str]:
        """The terms, the large factor among them."""
        terms = list(self.terms)
        if self.factor:
            terms.append(self.factor)
        if not terms:
            # No term made a column, as a factor of one level does not. Messages still need names.
            terms = [term for term, variables in self.sources.items() if variables]
        return list(dict.fromkeys(terms))


# What stands for the proxies where none are needed.
NO_PROXIES = (Columns(names=(), terms=(), sources={}, encoder=Encoder(terms=(), expressions={})),)


def check_outcome(outcome: Columns) -> None:
    is_factor = outcome.encoder is not None and len(outcome.encoder.levels) > 0
    if len(outcome.names) != 1 or is_factor:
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
    """A column beside the roles, such as the weights: its name, and whether it came by name."""

    name: str
    is_column: bool


@dataclass(frozen=True)
class Absorbed(Extra):
    """A factor of fixed effects. If it is the cells of `crossed` columns, its levels are tuples."""

    levels: tuple[Level, ...]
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
    sample: dict[str, list[Level]] | None = None
    pooled: bool = False
    losses: Losses = NO_LOSSES
    offset: Extra | None = None
    exposure: Extra | None = None
    family: str = GAUSSIAN

    @property
    def is_linear(self) -> bool:
        return self.family == GAUSSIAN

    @property
    def loss(self) -> str:
        """What a risk is the mean of, as reports call it."""
        return "MSE" if self.is_linear else "deviance"

    def check_linear(self, what: str, instead: str) -> None:
        """Refuse what only a linear model has, and say what to do `instead`."""
        if not self.is_linear:
            raise OptionError(
                f"{what} is for linear fits, and does not go with `family={self.family!r}`. "
                f"{instead}"
            )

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
            family=other.family,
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
            regressors=self.regressors.names,
            outcome=self.outcome.names[0],
            proxies=tuple(described.names for described in self.proxies),
            has_factor=self.anchors.factor is not None,
            has_weights=self.weights is not None,
            absorbed=self.absorbed_names,
        )

    @property
    def description(self) -> str:
        """The formula, or the like of one for arrays."""
        if self.formula:
            return self.formula
        parts = (" + ".join(role.term_names) for role in self.roles[1:])
        return f"{self.outcome.names[0]} ~ {' | '.join(parts)}"
