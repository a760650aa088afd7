"""Candidates from other packages: scikit-learn's estimators, and functions of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.data.design import Design
from anchorstats.data.families import GAUSSIAN, observed_outcome
from anchorstats.data.new_rows import variables_of
from anchorstats.data.schema import Schema
from anchorstats.data.terms.encoder import INTERCEPT
from anchorstats.errors import AnchorStatsError, DataError, OptionError, counted, quoted
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.rows import Rows
from anchorstats.validation.losses import Forecast, is_binary
from anchorstats.validation.sites import Site

# A predicted mean at an end of its range is moved in by this much, as scikit-learn's log loss does.
OFF_THE_END = float(np.finfo(float).eps)


@dataclass(frozen=True)
class OtherModel:
    """`predict` fits without a site, and gives the mean outcome of each of that site's rows.

    `caveat` ends a sentence about it, which the verdict then has.
    """

    predict: Callable[[Site], ArrayLike]
    caveat: str = ""

    def forecast(self, site: Site) -> Forecast:
        rows = site.rows
        try:
            means = np.asarray(self.predict(site), dtype=np.float64)
        except AnchorStatsError:
            raise
        except Exception as error:
            raise DataError(f"{type(error).__name__}: {error}") from error
        family = site.whole.design.schema.family
        eta = _on_link_scale(_checked(means, len(rows)), family)
        return Forecast(observed_outcome(family, rows), eta[None], rows.row_weights[None])


def of_estimator(estimator: Any, schema: Schema) -> OtherModel:
    """Fit a clone on the regressors, less the intercept, and with the weights if it takes any."""
    from sklearn.base import clone, is_classifier
    from sklearn.utils.validation import has_fit_parameter

    if schema.has_offset and not schema.is_linear:
        raise OptionError(
            "A scikit-learn estimator knows no offset or exposure. Give a function of the "
            "training table, which can use that column."
        )
    if is_classifier(estimator) and not hasattr(estimator, "predict_proba"):
        raise OptionError("A classifier needs `predict_proba`, since its probabilities are scored.")
    takes_weights = has_fit_parameter(estimator, "sample_weight")
    is_slope = np.array(schema.regressors.names) != INTERCEPT

    def predict(site: Site) -> ArrayLike:
        train = site.sites.design.rows.take(site.train)
        weights = {}
        if takes_weights and train.weights is not None:
            weights["sample_weight"] = train.weights
        fitted = clone(estimator).fit(train.regressors[:, is_slope], train.outcome, **weights)
        means = _means(fitted, site.rows.regressors[:, is_slope])
        return means if site.rows.offset is None else means + site.rows.offset

    lacks = []
    if schema.weights is not None and not takes_weights:
        lacks.append("the weights, as it takes no `sample_weight`")
    if schema.absorb:
        lacks.append(f"the effects of {quoted(schema.absorbed_names)}")
    caveat = f"was fitted without {', and without '.join(lacks)}" if lacks else ""
    return OtherModel(predict, caveat)


def of_function(function: Callable[[pd.DataFrame], Any], design: Design) -> OtherModel:
    """Call a function on the other groups' table. Its model predicts from one with no outcome."""
    table = _table_of(design)
    hidden = table.columns.intersection(_outcome_alone(design.schema))

    def predict(site: Site) -> ArrayLike:
        fitted = function(_copy_of(table, np.flatnonzero(site.train)))
        if not hasattr(fitted, "predict"):
            raise DataError(
                f"The function returned a {type(fitted).__name__}, which has no `predict`."
            )
        return _means(fitted, _copy_of(table, site.test).drop(columns=hidden))

    return OtherModel(predict)


def _copy_of(table: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    return table.iloc[positions].copy()


def _means(fitted: Any, rows: object) -> Floats:
    """Predict the mean outcome. A classifier's is that of its classes, by their probabilities."""
    if hasattr(fitted, "predict_proba") and hasattr(fitted, "classes_"):
        return fitted.predict_proba(rows) @ np.asarray(fitted.classes_, dtype=np.float64)
    return fitted.predict(rows)


def _table_of(design: Design) -> pd.DataFrame:
    """Give the user's table on the model's rows. A model of arrays has their columns."""
    inputs, rows = design.local("`validate`")
    table = inputs.table
    if table.frame is None:
        return _table_of_arrays(design.schema, rows).set_axis(design.index)
    positions = design.positions if table.subset is None else table.subset[design.positions]
    return table.frame.iloc[positions]


def _table_of_arrays(schema: Schema, rows: Rows) -> pd.DataFrame:
    outcome = observed_outcome(schema.family, rows)
    blocks = [outcome[:, None], rows.regressors, *rows.proxies]
    columns: dict[str, Floats] = {}
    for described, block in zip(schema.roles, blocks, strict=True):
        columns.update(zip(described.names, block.T, strict=True))
    if rows.weights is not None:
        columns.setdefault("weights", rows.weights)
    if rows.offset is not None:
        columns.setdefault("offset", rows.offset)
    return pd.DataFrame(columns)


def _outcome_alone(schema: Schema) -> list[str]:
    """Name the columns that make the outcome, and that the model uses for nothing else."""
    others = {name for described in schema.roles[1:] for name in variables_of(described)}
    extras = (schema.weights, schema.offset, schema.exposure)
    others |= {extra.name for extra in extras if extra is not None}
    others |= {name for factor in schema.absorb for name in factor.variables}
    return [name for name in variables_of(schema.outcome) if name not in others]


def _checked(means: Floats, n: int) -> Floats:
    if means.shape not in ((n,), (n, 1)):
        raise DataError(f"It gave predictions of shape {means.shape} for {counted(n, 'row')}.")
    n_missing = np.count_nonzero(~np.isfinite(means))
    if n_missing:
        raise DataError(f"Its prediction is missing or infinite in {counted(n_missing, 'row')}.")
    return means.reshape(n)


def _on_link_scale(means: Floats, family: str) -> Floats:
    if family == GAUSSIAN:
        return means
    highest = 1.0 if is_binary(family) else np.inf
    n_outside = np.count_nonzero((means < 0) | (means > highest))
    if n_outside:
        raise DataError(
            f"In {counted(n_outside, 'row')} its prediction is no possible mean of the outcome, "
            f"which is {FAMILIES[family].range_text}."
        )
    return FAMILIES[family].link(np.clip(means, OFF_THE_END, highest - OFF_THE_END))
