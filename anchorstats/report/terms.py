"""The names by which a user can point at a coefficient, and its name under their labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

from anchorstats.data.schema import Absorbed, Columns
from anchorstats.fitting.record import FitRecord

_INTERCEPTS = ("Intercept", "(Intercept)")
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor|ordered)\((`[^`]+`|[^,()]+)(?:,.*)?\)")
_PYTHON_LEVEL = re.compile(r"(.+?)\[(?:T\.)?(.*)\]", re.DOTALL)
# A longer product has too many orders to list.
MOST_REORDERED = 4


@dataclass(frozen=True)
class Part:
    """One factor of a product: `g[T.west]` has the `variable` g and the `level` west."""

    text: str
    variable: str
    level: str = ""

    def labelled(self, labels: Mapping[str, str]) -> str:
        if (label := _label(self.text, labels)) is not None:
            return label
        label = _label(self.variable, labels)
        return self.text if label is None else f"{label} [{self.level}]"


@dataclass(frozen=True)
class Name:
    """The name of a coefficient or an absorbed factor, with its formula's term and its parts."""

    text: str
    term: str
    parts: tuple[Part, ...]

    @property
    def selectors(self) -> list[str]:
        """What selects it in `keep` and `drop`."""
        return [spelling for text in [*self.texts, *self.terms] for spelling in _spellings(text)]

    @property
    def texts(self) -> list[str]:
        """The name, and then the same product in every other order."""
        return _orders(self.text, [part.text for part in self.parts])

    @property
    def terms(self) -> list[str]:
        """The term, and then the same product in every other order."""
        return _orders(self.term, [part.variable for part in self.parts])

    @property
    def label_keys(self) -> list[str]:
        """The keys of `labels` that bear on it."""
        own = [*self.texts, *(text for part in self.parts for text in (part.text, part.variable))]
        return [spelling for text in [*own, *self.terms] for spelling in _spellings(text)]

    def labelled(self, labels: Mapping[str, str]) -> str:
        """Use the most specific label: for the whole name, for its term, or else for its parts."""
        for text in self.texts:
            if (label := _label(text, labels)) is not None:
                return label
        for term in self.terms:
            if len(self.parts) > 1 and (label := _label(term, labels)) is not None:
                return f"{label} [{', '.join(part.level for part in self.parts if part.level)}]"
        shown = [part.labelled(labels) for part in self.parts]
        return self.text if shown == [part.text for part in self.parts] else " × ".join(shown)


def spelt_alike(records: Mapping[str, FitRecord]) -> dict[str, FitRecord]:
    """Give a product such as `u:x`, in the regressors or the effects, its first fit's order."""
    names: dict[tuple[str, ...], Name] = {}
    factors: dict[tuple[str, ...], Absorbed] = {}
    respelt = {}
    for heading, record in records.items():
        schema = record.schema
        own = coefficient_names(schema.regressors)
        keys = [tuple(sorted(part.text for part in name.parts)) for name in own]
        # Columns that the user named `a:b` and `b:a` in one fit are two.
        if len(set(keys)) == len(keys):
            firsts = map(names.setdefault, keys, own)
            own = [a if a.text == b.text else b for a, b in zip(own, firsts, strict=True)]
        regressors = replace(
            schema.regressors,
            names=tuple(name.text for name in own),
            terms=tuple(name.term for name in own),
        )
        absorb = tuple(f.spelt_as(factors.setdefault(f.key, f)) for f in schema.absorb)
        schema = replace(schema, regressors=regressors, absorb=absorb)
        respelt[heading] = replace(record, schema=schema)
    return respelt


def coefficient_names(regressors: Columns) -> list[Name]:
    """Take apart the names that formulaic, R or the user gave to the regressors."""
    return [
        read_name(text, term, regressors.sources.get(term, ()))
        for text, term in zip(regressors.names, regressors.terms, strict=True)
    ]


def read_name(text: str, term: str, variables: Sequence[str] = ()) -> Name:
    """Find the parts of one column of a term. R writes a level straight after its factor."""
    factors = sorted(_factors(term, variables), key=len, reverse=True)
    pieces: list[str] = []
    for piece in _factors(text, variables):
        if pieces and not piece.startswith(tuple(factors)):
            pieces[-1] += f":{piece}"  # The colon was within a level.
        else:
            pieces.append(piece)
    parts = []
    for piece in pieces:
        variable = next((factor for factor in factors if piece.startswith(factor)), piece)
        coded = _PYTHON_LEVEL.fullmatch(piece)
        if coded and variable in (piece, coded[1]):
            parts.append(Part(piece, coded[1], coded[2]))
        else:
            parts.append(Part(piece, variable, piece.removeprefix(variable)))
    return Name(text, term, tuple(parts))


def _orders(product: str, factors: list[str]) -> list[str]:
    if ":".join(factors) != product or len(factors) > MOST_REORDERED:
        return [product]
    return [":".join(order) for order in permutations(factors)]


def _factors(text: str, variables: Sequence[str]) -> list[str]:
    """Split at the colons that are outside brackets, backticks and the variables' own names."""
    whole = [re.escape(name) for name in sorted(variables, key=len, reverse=True) if ":" in name]
    factors, depth = [""], 0
    for token in re.findall("|".join([*whole, "`[^`]*`", "."]), text, re.DOTALL):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == ":" and depth <= 0:
            factors.append("")
        else:
            factors[-1] += token
    # "Price: low" is a column's heading, and no product.
    return factors if all(factor and factor == factor.strip() for factor in factors) else [text]


def _spellings(text: str) -> list[str]:
    """List the ways to write one name: `g` will do for `C(g)`, and backticks are optional."""
    if text in _INTERCEPTS:
        return [text, *_INTERCEPTS]
    factor = _AS_FACTOR.fullmatch(text)
    forms = [text, factor[1]] if factor else [text]
    return [spelling for form in forms for spelling in (form, form.replace("`", ""))]


def _label(text: str, labels: Mapping[str, str]) -> str | None:
    return next((labels[spelling] for spelling in _spellings(text) if spelling in labels), None)
