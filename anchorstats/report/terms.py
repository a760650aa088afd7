"""The names by which a user can point at a coefficient, and its name under their labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

from anchorstats.data.schema import Absorbed, Columns
from anchorstats.fitting.record import FitRecord

_INTERCEPTS = ("Intercept", "(Intercept)")
# A variable that a formula turns into a factor, in Python or R: `C(g)`, `factor(g, levels)`.
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor|ordered)\((`[^`]+`|[^,()]+)(?:,.*)?\)")
# How formulaic names the dummy of a level: `g[west]` or `g[T.west]`.
_PYTHON_LEVEL = re.compile(r"(?P<variable>.+?)\[(?:T\.)?(?P<level>.*)\]", re.DOTALL)
# A longer product has too many orders to list.
MOST_REORDERED = 4


@dataclass(frozen=True)
class Part:
    """One factor of a product: `g[T.west]` has the `variable` g and the `level` west."""

    text: str
    variable: str
    level: str = ""

    def labelled(self, labels: Mapping[str, str]) -> str:
        """Use the label for this very level, or else that for its variable."""
        own_label = _label(self.text, labels)
        if own_label is not None:
            return own_label
        variable_label = _label(self.variable, labels)
        if variable_label is not None:
            return f"{variable_label} [{self.level}]"
        return self.text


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
        texts = self.texts
        for part in self.parts:
            texts += [part.text, part.variable]
        texts += self.terms
        return [spelling for text in texts for spelling in _spellings(text)]

    def labelled(self, labels: Mapping[str, str]) -> str:
        """Use the most specific label: for the whole name, for its term, or else for its parts."""
        for text in self.texts:
            label = _label(text, labels)
            if label is not None:
                return label
        if len(self.parts) > 1:
            levels = ", ".join(part.level for part in self.parts if part.level)
            for term in self.terms:
                label = _label(term, labels)
                if label is not None:
                    return f"{label} [{levels}]"
        labelled_parts = [part.labelled(labels) for part in self.parts]
        if labelled_parts == [part.text for part in self.parts]:
            return self.text
        return " × ".join(labelled_parts)


def spelt_alike(records: Mapping[str, FitRecord]) -> dict[str, FitRecord]:
    """Spell each product as the first fit with it does, so that `u:x` and `x:u` share a row."""
    first_names: dict[tuple[str, ...], Name] = {}
    first_factors: dict[tuple[str, ...], Absorbed] = {}
    respelt = {}
    for heading, record in records.items():
        regressors = _respell(record.schema.regressors, first_names)
        absorb = []
        for factor in record.schema.absorb:
            first = first_factors.setdefault(factor.key, factor)
            absorb.append(factor.spelt_as(first))
        schema = replace(record.schema, regressors=regressors, absorb=tuple(absorb))
        respelt[heading] = replace(record, schema=schema)
    return respelt


def _respell(regressors: Columns, first_names: dict[tuple[str, ...], Name]) -> Columns:
    """Spell the regressors as in `first_names`, and add to it the products that are new."""
    names = coefficient_names(regressors)
    products = [tuple(sorted(part.text for part in name.parts)) for name in names]
    # If the user named two columns of one fit `a:b` and `b:a`, they must stay apart.
    if len(set(products)) == len(products):
        for position, product in enumerate(products):
            first = first_names.setdefault(product, names[position])
            if first.text != names[position].text:
                names[position] = first
    return replace(
        regressors,
        names=tuple(name.text for name in names),
        terms=tuple(name.term for name in names),
    )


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
        if coded and variable in (piece, coded["variable"]):
            parts.append(Part(piece, variable=coded["variable"], level=coded["level"]))
        else:
            parts.append(Part(piece, variable, level=piece.removeprefix(variable)))
    return Name(text, term, tuple(parts))


def _orders(product: str, factors: list[str]) -> list[str]:
    """Write a product with its factors in every order."""
    if ":".join(factors) != product or len(factors) > MOST_REORDERED:
        return [product]
    return [":".join(order) for order in permutations(factors)]


def _factors(text: str, variables: Sequence[str]) -> list[str]:
    """Split at the colons that are outside brackets, backticks and the variables' own names."""
    # A token is a variable whose name has a colon, a name in backticks, or any one character.
    with_colons = sorted((name for name in variables if ":" in name), key=len, reverse=True)
    token_pattern = "|".join([*map(re.escape, with_colons), "`[^`]*`", "."])
    factors = [""]
    depth = 0
    for token in re.findall(token_pattern, text, re.DOTALL):
        if token in ("(", "["):
            depth += 1
        elif token in (")", "]"):
            depth -= 1
        if token == ":" and depth <= 0:
            factors.append("")
        else:
            factors[-1] += token
    # A product has no spaces around its colons: "Price: low" is one column's heading.
    is_product = all(factor and factor == factor.strip() for factor in factors)
    return factors if is_product else [text]


def _spellings(text: str) -> list[str]:
    """List the ways to write one name: `g` will do for `C(g)`, and backticks are optional."""
    if text in _INTERCEPTS:
        return [text, *_INTERCEPTS]
    factor = _AS_FACTOR.fullmatch(text)
    forms = [text, factor[1]] if factor else [text]
    return [spelling for form in forms for spelling in (form, form.replace("`", ""))]


def _label(text: str, labels: Mapping[str, str]) -> str | None:
    return next((labels[spelling] for spelling in _spellings(text) if spelling in labels), None)
