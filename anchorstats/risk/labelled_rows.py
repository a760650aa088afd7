"""Reads the rows that a fit is adapted to, and refuses those that it has already seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Design
from anchorstats.data.new_rows import design_like
from anchorstats.data.schema import NO_PROXIES
from anchorstats.errors import DataError, OptionError, OverlapWarning, counted, warn
from anchorstats.fitting.adapting.new_site import adapted
from anchorstats.fitting.fit import Fit, verified
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.rows import Rows
from anchorstats.risk.absorbed_effects import with_effects_of
from anchorstats.risk.evaluation import EvaluationSet, for_fit
from anchorstats.risk.overlap import find_overlap, row_values
from anchorstats.risk.repeats import count_repeats, hashed, pair_by_label


def read_labelled(fit: Fit, rows: object) -> Design:
    """Encode a table as the training rows were, or take the rows of a model."""
    if isinstance(rows, EvaluationSet):
        rows.design.local("The rows for `adapt`")
        return with_effects_of(fit, for_fit(fit, rows).design)
    schema = replace(fit.record.schema, proxies=NO_PROXIES)
    if isinstance(rows, pd.Series):
        # One row, as `frame.iloc[0]` gives it.
        rows = rows.to_frame().T.infer_objects()
    if columns.library_of(rows) == "dask" or not columns.is_table(rows):
        raise OptionError(
            f"`rows` takes a table in memory or a model of the rows, not {type(rows).__name__}."
        )
    frame = columns.as_frame(rows, "rows")
    if not len(frame):
        raise DataError("`rows` is empty. `adapt` needs at least one row with its outcome.")
    for extra in (schema.weights, *schema.absorb):
        if extra is not None and not extra.is_column and not columns.has_column(frame, extra.name):
            raise OptionError(
                f"The model's {extra.name!r} came as values, so those of the new rows are unknown. "
                "Give `rows` a column of that name, or pass a model of the new rows."
            )
    weights = None if schema.weights is None else schema.weights.name
    return design_like(
        schema, frame, weights, schema.absorb or None, argument="rows", keeps_singletons=True
    )


def adapt_to(
    fit: Fit, design: Design, labels: pd.Index | None = None, paired: Ints | None = None
) -> Fit:
    """Adapt a fit to fresh rows. R gives their `labels`, and the training rows `paired` by them."""
    own_labels = hashed(design.index if labels is None else labels)
    values = row_values(design)
    if fit.design is not None and fit.design.in_memory:
        training = verified(fit.design)
        if paired is None:
            paired = pair_by_label(hashed(training.index), own_labels)
        _refuse_training_rows(count_repeats(row_values(training), values, paired))
    earlier = fit.record.adaptation
    if earlier is None:
        _check_overlap(fit, design)
    elif earlier.labelled is not None:
        paired = pair_by_label(earlier.labelled.labels, own_labels)
        n_again = count_repeats(earlier.labelled.values, values, paired)
        if n_again:
            raise DataError(
                f"The fit was already adapted to {n_again:,} of these rows, which would count "
                "twice. Give only the further rows, or adapt the original fit to all of them."
            )
    return adapted(fit, design, labels=own_labels, values=values)


def _check_overlap(fit: Fit, design: Design) -> None:
    """Apply the rules for many rows. One of them works for a fit that has no rows left."""
    overlap = find_overlap(fit, design, len(design.rows), _mean_loss(fit, design))
    _refuse_training_rows(overlap.shared)
    if overlap.is_suspected:
        warn(
            "Some of the new rows repeat training rows more often than chance suggests. If they "
            "are training rows, they count twice, and the intervals are too narrow.",
            OverlapWarning,
        )


def _mean_loss(fit: Fit, design: Design) -> float:
    """Give the loss that these rows would have as training rows, if they are as many."""
    record = fit.record
    if len(design.rows) != record.nobs:
        return np.nan
    rows, _ = design.within
    assert isinstance(rows, Rows)
    eta = rows.regressors @ record.coefficients.params
    if record.schema.is_linear:
        losses = (rows.outcome - eta) ** 2
    else:
        if rows.offset is not None:
            eta += rows.offset
        losses = FAMILIES[record.schema.family].deviance(rows.outcome, eta)
    return float(np.average(losses, weights=rows.weights))


def _refuse_training_rows(count: int) -> None:
    if count:
        raise DataError(
            f"The new rows include {counted(count, 'training row')}, or more, which would count "
            "twice. Give `adapt` only rows that the fit has not seen."
        )
