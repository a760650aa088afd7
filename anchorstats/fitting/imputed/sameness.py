"""Checks that some fits estimate the same thing, so that their mean has a meaning."""

from collections.abc import Mapping, Sequence

import numpy as np

from anchorstats.data.schema import Columns
from anchorstats.data.targets import Target, TargetSample
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import (
    IdenticalImputationsWarning,
    ImputationError,
    quoted,
    shown,
    warn,
)
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.record import FitRecord
from anchorstats.numerics.arrays import Floats

# What a term learns from one column moves by this share if its rows come in another order.
ROUNDING = 1e-9
IDENTICAL = (
    "The fits are identical, so their errors allow for nothing that is missing. Either the model's "
    "columns had no gaps, or every table was filled with the same values. Each must be a random "
    "draw."
)


def check_combinable(fits: Sequence[Fit]) -> None:
    """Refuse fits that Rubin's rules do not hold for, and warn if they are all one."""
    if len(fits) < 2:
        raise ImputationError(
            f"Combining needs fits to at least 2 imputed tables, not {len(fits)}. Try 20."
        )
    if not all(fit.has_errors for fit in fits):
        raise ImputationError(
            "A penalised fit has no standard errors, which Rubin's rules need. Fit without the "
            "penalty, or average the fits' predictions."
        )
    if any(fit.record.adaptation for fit in fits):
        raise ImputationError(
            "An adapted fit has no risk or sampling error to combine. Combine the fits as they "
            "were before `adapt`, or average the adapted fits' predictions."
        )
    first, *others = fits
    for position, other in enumerate(others, start=2):
        pair = f"Fits 1 and {position}"
        _check_settings(first.record, other.record, pair)
        _check_rows(first.record, other.record, pair)
        _check_columns(first.record, other.record, pair)
        _check_terms(first, other, pair)
    if are_identical([fit.record for fit in fits]):
        warn(IDENTICAL, IdenticalImputationsWarning)


def are_identical(records: Sequence[FitRecord]) -> bool:
    # At a lambda of zero, only the penalty shows that the proxies differ.
    numbers = [
        [*record.coefficients.params, record.risk.plug_in, record.penalty[0]] for record in records
    ]
    return all(np.array_equal(own, numbers[0], equal_nan=True) for own in numbers)


def _settings(record: FitRecord) -> dict[str, object]:
    """Name all that the user chose, but for a target and the covariance's own options."""
    schema = record.schema
    options = record.options
    extras = {"`weights`": schema.weights, "`offset`": schema.offset, "exposure": schema.exposure}
    return {
        "model": record.variant.title,
        "`family`": schema.family,
        # The terms, since two formulas may differ in their spaces alone.
        "outcome": schema.outcome.names[0],
        "regressors": " + ".join(schema.regressors.term_names),
        "anchors or proxies": " | ".join(" + ".join(one.term_names) for one in schema.proxies),
        "`absorb`": ", ".join(schema.absorbed_names) or None,
        **{name: None if extra is None else extra.name for name, extra in extras.items()},
        "`rank`": record.variant.rank,
        "`lam`": "a target" if options.lam is None else options.lam,
        "`reliability`": options.reliability,
        "`debias`": options.debias,
        "`cov_type`": options.covariance.name,
        "clusters or periods": ", ".join(options.covariance.row_keys.names) or None,
        "`use_t`": options.use_t,
    }


def _check_settings(first: FitRecord, other: FitRecord, pair: str) -> None:
    advice = "Fit one model, with the same options, to each imputed table."
    theirs = _settings(other)
    for name, own in _settings(first).items():
        if own != theirs[name]:
            values = ["none" if value is None else shown(value) for value in (own, theirs[name])]
            raise ImputationError(
                f"{pair} differ in their {name}: {' and '.join(values)}. {advice}"
            )
    if not _is_one_target(first.options.shifts, other.options.shifts):
        raise ImputationError(f"{pair} differ in their `target`. {advice}")
    if not _agree(_covariance(first), _covariance(other)):
        own, others = (r.options.covariance.describe(r.dependence) for r in (first, other))
        kinds = f": {own}; and {others}" if own != others else "'s options"
        raise ImputationError(f"{pair} differ in their covariance{kinds}. {advice}")


def _covariance(record: FitRecord) -> list[object]:
    """List what decides a covariance: its options, and any survey's columns and settings."""
    covariance = record.options.covariance
    survey = covariance.row_keys.survey
    if survey is None:
        return [covariance]
    return [covariance, survey.columns, survey.settings, record.dependence.df]


def _is_one_target(first: Shifts, other: Shifts) -> bool:
    if isinstance(first, TargetSample) and isinstance(other, TargetSample):
        # A table of target rows may be imputed too. Its complete rows are then the same in each.
        if first.matrix.shape != other.matrix.shape:
            return False
        return bool((first.matrix == other.matrix).all(axis=1).any())
    if isinstance(first, Target) and isinstance(other, Target):
        return _agree(vars(first), vars(other))
    return first == other


def _check_rows(first: FitRecord, other: FitRecord, pair: str) -> None:
    if first.nobs != other.nobs:
        raise ImputationError(
            f"{pair} use {first.nobs:,} and {other.nobs:,} rows, but imputations of one table have "
            "the same rows. Choose rows only by columns that had no gaps, and see that no "
            "transform, such as a logarithm, turns an imputed value into a missing one."
        )


def _check_columns(first: FitRecord, other: FitRecord, pair: str) -> None:
    """Refuse factors whose levels differ, and regressors that only some fits dropped."""
    for own, theirs in zip(first.schema.roles, other.schema.roles, strict=True):
        _check_levels(_levels(own), _levels(theirs), pair)
        if own.names != theirs.names:
            unshared = sorted({*own.names} ^ {*theirs.names}) or own.names
            raise ImputationError(
                f"{pair} differ in their columns {quoted(unshared)}. Every table must give each "
                "factor the same levels, and have the same collinear columns."
            )
    own_effects, their_effects = (
        {factor.name: factor.levels for factor in record.schema.absorb} for record in (first, other)
    )
    _check_levels(own_effects, their_effects, pair)


def _levels(described: Columns) -> Mapping[str, Sequence[object]]:
    if described.encoder is not None:
        return described.encoder.levels
    return {} if described.factor is None else {described.factor: described.levels}


def _check_levels(
    own: Mapping[str, Sequence[object]], theirs: Mapping[str, Sequence[object]], pair: str
) -> None:
    for factor in dict.fromkeys([*own, *theirs]):
        mine = own.get(factor, ())
        others = theirs.get(factor, ())
        if mine != others:
            unshared = sorted({*mine} ^ {*others}, key=str)
            how = f"only one has {quoted(unshared)}" if unshared else "their order differs"
            raise ImputationError(
                f"{pair} differ in the levels of {factor!r}: {how}. Impute a factor with a method "
                "that draws from its own levels."
            )


def _check_terms(first: Fit, other: Fit, pair: str) -> None:
    """Refuse a term that means something else in each table."""
    roles = zip(first.record.schema.roles, other.record.schema.roles, strict=True)
    for role, (own, theirs) in enumerate(roles):
        if own.encoder is None or theirs.encoder is None:
            continue
        for text, expression in own.encoder.expressions.items():
            counterpart = theirs.encoder.expressions.get(text, expression)
            is_same = _agree(_learnt(expression), _learnt(counterpart))
            if is_same and (expression.pooled or counterpart.pooled):
                # Such a term keeps no record of what it took from the other rows.
                is_same = _agree(_values(first, role, text), _values(other, role, text))
            if not is_same:
                raise ImputationError(
                    f"{pair} differ in what the term {text!r} took from its table or from your "
                    "variables, so it means something else in each. Write its centre, scale, knots "
                    "or bounds as numbers, or make it a column that every table computes alike."
                )


def _learnt(expression: Expression) -> list[object]:
    return [expression.state, expression.constants, expression.categories]


def _values(fit: Fit, role: int, text: str) -> Floats:
    """Give the columns of a role that an expression has a part in."""
    described = fit.record.schema.roles[role]
    assert described.encoder is not None
    _, rows = verified(fit.design).local(f"The term {text!r}")
    matrix = [rows.outcome[:, None], rows.regressors, *rows.proxies][role]
    terms = [term.name for term in described.encoder.terms if text in term.factors]
    return matrix[:, np.isin(described.terms, terms)]


def _agree(own: object, theirs: object) -> bool:
    """Compare nested dicts, lists and arrays, but for rounding."""
    if isinstance(own, Mapping) and isinstance(theirs, Mapping):
        return own.keys() == theirs.keys() and all(_agree(own[key], theirs[key]) for key in own)
    if isinstance(own, list | tuple) and isinstance(theirs, list | tuple):
        return len(own) == len(theirs) and all(map(_agree, own, theirs))
    mine = np.asarray(own)
    others = np.asarray(theirs)
    if mine.shape != others.shape:
        return False
    if mine.dtype.kind == "f" and others.dtype.kind == "f":
        return bool(np.allclose(mine, others, rtol=ROUNDING, atol=0.0, equal_nan=True))
    return bool(np.all(mine == others))


def share_tables(own: Sequence[Fit], theirs: Sequence[Fit]) -> bool:
    """Say whether two models were fitted to the same imputed tables, by their common columns."""
    if len(own) != len(theirs):
        return False
    mine = _named_columns(own[0])
    others = _named_columns(theirs[0])
    is_as_long = own[0].record.nobs == theirs[0].record.nobs
    return is_as_long and all(
        np.array_equal(mine[name], others[name]) for name in mine if name in others
    )


def _named_columns(fit: Fit) -> dict[str, Floats]:
    if fit.design is None or not fit.design.in_memory:
        return {}
    rows = fit.design.rows
    columns: dict[str, Floats] = {}
    matrices = [rows.outcome[:, None], rows.regressors, *rows.proxies]
    for described, matrix in zip(fit.record.schema.roles, matrices, strict=True):
        if described.named:
            columns.update(zip(described.names, matrix.T, strict=True))
    return columns
