"""Encodes a model's rows again, with terms that have learnt from some of those rows alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from anchorstats.data.design import Design
from anchorstats.data.families import observed_outcome
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.schema import Columns, Part
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import DataError, FormulaError
from anchorstats.numerics.arrays import Bools

# Takes the marks of the rows to learn from, and gives all the rows in that encoding.
Relearner = Callable[[Bools], Design]


def relearner_of(design: Design) -> Relearner | None:
    """Give None if no term learns from the rows, so that one encoding serves every refit."""
    inputs, _ = design.local("`validate`")
    learns = False
    for role, described in zip(inputs.roles, design.schema.roles, strict=True):
        for expression in _learning_terms(described):
            _check_can_learn_again(expression, role)
            learns = True
    return partial(_learnt_from, design) if learns else None


def with_parts(design: Design, changed: Sequence[Part | None]) -> Design:
    """Put other values of the same columns in place of a design's own. None keeps a role's."""
    inputs, rows = design.local("`validate`")
    outcome = observed_outcome(design.schema.family, rows)
    matrices = [outcome[:, None], rows.regressors, *rows.proxies]
    parts = [
        Part(described, matrix if part is None else part.matrix, rows.levels)
        for part, described, matrix in zip(changed, design.schema.roles, matrices, strict=True)
    ]
    used = _in_table(design, np.ones(len(rows), dtype=bool))
    return replace(design, source=inputs.rows(parts, used), whole=None)


def _learning_terms(described: Columns) -> list[Expression]:
    if described.encoder is None:
        return []
    return [term for term in described.encoder.expressions.values() if term.learns]


def _check_can_learn_again(expression: Expression, role: Role) -> None:
    if expression.pooled:
        raise FormulaError(
            f"The term {expression.text!r} depends on other rows than its own, so a group that is "
            "left out would still shape it. Use `center()` or `scale()`, or make it a column."
        )
    if not isinstance(role, FormulaRole):
        raise DataError(
            f"The term {expression.text!r} must learn again without each group, and this model "
            "no longer holds its columns. Build the model from the table again."
        )


def _in_table(design: Design, marks: Bools) -> Bools:
    """Turn marks of a design's rows into marks of its table's."""
    inputs, _ = design.local("`validate`")
    in_table = np.zeros(inputs.table.size, dtype=bool)
    in_table[design.positions[marks]] = True
    return in_table


def _learnt_from(design: Design, train: Bools) -> Design:
    inputs, _ = design.local("`validate`")
    parts: list[Part | None] = []
    for role, described in zip(inputs.roles, design.schema.roles, strict=True):
        if isinstance(role, FormulaRole) and _learning_terms(described):
            parts.append(_encoded(role, described, design, train))
        else:
            parts.append(None)
    return with_parts(design, parts)


def _encoded(role: FormulaRole, described: Columns, design: Design, train: Bools) -> Part:
    """Lay a role's columns out as the model does, from terms that learn from `train`."""
    assert described.encoder is not None
    n = len(train)
    _, as_fitted = role.values(_in_table(design, np.ones(n, dtype=bool)))
    values = dict(as_fitted)
    for expression in _learning_terms(described):
        learnt, on_table = expression.learn(role.variables, role.n, _in_table(design, train))
        if expression.shifts:
            value = on_table.take(design.positions)
        else:
            # As in a prediction, a spline itself says what happens beyond its bounds.
            used = {name: role.variables[name].iloc[design.positions] for name in learnt.variables}
            value = learnt.evaluate(used, n)
        if value.missing.any():
            raise DataError(
                f"The term {expression.text!r} is undefined in some rows once it has learnt from "
                "the other groups."
            )
        values[expression.text] = value
    matrix, codes = described.encoder.encode(described.encoder.as_trained(values), n)
    return Part(described, matrix, codes)
