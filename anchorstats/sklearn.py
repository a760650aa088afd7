"""Anchor regression as a scikit-learn estimator, which needs the extra `[sklearn]`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from anchorstats.checks import check_choice, check_count, check_flag, check_lam
from anchorstats.covariance.hc import HC1
from anchorstats.data import columns
from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.design import Design
from anchorstats.data.schema import NO_PROXIES
from anchorstats.errors import DataError, NoAnchorsWarning, OptionError, warn
from anchorstats.fitting.column_checks import check_identifiers
from anchorstats.fitting.options import VARIANTS, FitOptions, Variant
from anchorstats.fitting.penalised import parse_regularizer
from anchorstats.fitting.refitting import coefficients_of
from anchorstats.numerics.arrays import Floats, is_constant

__all__ = ["AnchorRegressor"]

# Rows in any form that scikit-learn takes. A Polars table is an array-like too.
Data: TypeAlias = ArrayLike | pd.Series | pd.DataFrame


class AnchorRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Anchor regression with an optional elastic-net penalty, as in `fit_regularized`.

    Parameters
    ----------
    lam : float
        The strength of the shifts to guard against. Zero gives OLS or, with a penalty and
        `standardize=False`, scikit-learn's `ElasticNet`.
    alpha, l1_ratio, standardize : optional
        The penalty, as in `fit_regularized`.
    fit_intercept : bool
        Whether to add a free intercept. Without one, the anchors are still centred if columns of
        X add up to a constant, as in `fit`.
    anchor_columns : list of str, optional
        Columns of X that are anchors and not regressors, in place of `anchors=` in `fit`.
    proxy_sets : list of list, optional
        Splits the anchors' columns, by name or by position, into sets with independent noise.
    method : {"pooled", "cross"}
        How several sets are combined.
    rank : int, optional
        The anchor's dimension, for pooled sets.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        The slopes and the intercept, with a row for each of several outcomes.

    Examples
    --------
    >>> from anchorstats.sklearn import AnchorRegressor
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> X, y = data[["idp", "hlthp"]], data["mdvis"]
    >>> AnchorRegressor(lam=5, alpha=0.1).fit(X, y, anchors=data["disea"]).coef_.round(2)
    array([-0.4 ,  6.86])
    """

    # With metadata routing on, a pipeline or a search passes the anchors unasked.
    __metadata_request__fit: ClassVar = {"anchors": True}

    def __init__(
        self,
        lam: float = 1,
        alpha: float = 0,
        l1_ratio: float = 0,
        *,
        standardize: bool = True,
        fit_intercept: bool = True,
        anchor_columns: Sequence[str | int] | str | None = None,
        proxy_sets: Sequence[Sequence[str | int]] | None = None,
        method: str = "pooled",
        rank: int | None = None,
    ) -> None:
        self.lam = lam
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.anchor_columns = anchor_columns
        self.proxy_sets = proxy_sets
        self.method = method
        self.rank = rank

    @property
    def penalty(self) -> str:
        """The kind of penalty, by which `SelectFromModel` knows to keep all a lasso's slopes."""
        if self.l1_ratio == 0:
            return "l2"
        if self.l1_ratio == 1:
            return "l1"
        return "elasticnet"

    def fit(
        self,
        X: Data,
        y: Data,
        sample_weight: ArrayLike | None = None,
        *,
        anchors: Data | None = None,
    ) -> Self:
        """Find the coefficients.

        Parameters
        ----------
        X, y : array or DataFrame
            The regressors, and one outcome or several.
        sample_weight : array, optional
            Weights for the rows.
        anchors : array, Series, DataFrame or list of them, optional
            The anchors or proxies, matched to the rows by position. A list holds several sets. A
            search cannot split a list, so there pass one table, with `proxy_sets`.

        Returns
        -------
        AnchorRegressor
            This estimator.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorRegressor
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> table, y = data[["idp", "disea", "physlm"]], data["mdvis"]
        >>> columns = {"anchor_columns": ["disea", "physlm"], "proxy_sets": [[0], [1]]}
        >>> AnchorRegressor(5, **columns).fit(table, y).coef_.round(2)
        array([-0.68])
        """
        regularizer = parse_regularizer(self.alpha, self.l1_ratio, self.standardize)
        # Only coefficients are found, so the covariance is never used.
        options = FitOptions(
            shifts=check_lam(self.lam), covariance=HC1(), use_t=False, regularizer=regularizer
        )
        sets = self._proxy_sets(X, anchors)
        if not sets and self.lam:
            warn(
                "There are no anchors, so `lam` does nothing. Pass `anchors=` to `fit`, or set "
                "`anchor_columns`.",
                NoAnchorsWarning,
            )
        regressors, outcomes = validate_data(
            self,
            self._without_anchors(X),
            y,
            dtype=np.float64,
            multi_output=True,
            y_numeric=True,
            ensure_min_samples=2,
        )
        n = len(regressors)
        has_intercept = check_flag("fit_intercept", self.fit_intercept)
        exog = _exog(regressors, has_intercept)
        weights = _weights(sample_weight, n)
        if any(pd.isna(np.asarray(one)).any() for one in sets):
            raise DataError("The anchors have missing values. Drop or fill those rows first.")
        variant, arguments = self._variant(len(sets))

        by_outcome = []
        for outcome in np.asarray(outcomes, dtype=float).reshape(n, -1).T:
            if sets:
                arrays = {"endog": outcome, "exog": exog, **dict(zip(arguments, sets, strict=True))}
                design = design_from_arrays(arrays, weights=weights, absorb=None, missing="raise")
            else:
                design = _design_without_anchors(outcome, exog, weights)
            by_outcome.append(coefficients_of(design, variant, options))
        # This check is of the anchors, which all outcomes share, so the last design serves.
        check_identifiers(design.rows, design.schema)

        # As in scikit-learn's linear models, a one-dimensional y gives one-dimensional slopes.
        params = np.array(by_outcome) if outcomes.ndim == 2 else by_outcome[0]
        if has_intercept:
            self.coef_ = params[..., 1:]
            self.intercept_ = np.take(params, 0, axis=-1)
        else:
            self.coef_ = params
            self.intercept_ = np.zeros(len(params)) if outcomes.ndim == 2 else np.float64(0)
        return self

    def predict(self, X: Data) -> Floats:
        """Predict from the regressors alone.

        Parameters
        ----------
        X : array or DataFrame
            The regressors, with or without the `anchor_columns`.

        Returns
        -------
        ndarray
            A prediction for each row and outcome.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorRegressor
        >>> AnchorRegressor(lam=0).fit([[0], [1], [2]], [1, 3, 5]).predict([[4]]).round(6)
        array([9.])
        """
        check_is_fitted(self)
        regressors = validate_data(self, self._without_anchors(X), reset=False)
        return regressors @ self.coef_.T + self.intercept_

    def _without_anchors(self, X: Data) -> Data:
        if self.anchor_columns is None or not columns.is_table(X):
            return X
        frame = columns.as_frame(X)
        anchor_names = self._anchor_names()
        return frame.loc[:, [str(label) not in anchor_names for label in frame.columns]]

    def _anchor_names(self) -> list[str]:
        """Give `anchor_columns` as text, which is how columns are looked up."""
        given: Any = self.anchor_columns
        labels = given if pd.api.types.is_list_like(given) else [given]
        return [str(label) for label in labels]

    def _proxy_sets(self, X: Data, anchors: Data | None) -> list[Data]:
        """Give each set of anchors or proxies. There may be none."""
        if self.anchor_columns is not None:
            if anchors is not None:
                raise OptionError("Give `anchor_columns` or `anchors=`, not both.")
            anchors = self._anchors_in(X)
        if self.proxy_sets is not None:
            return _split(anchors, self.proxy_sets)
        if anchors is None:
            return []
        # A list of arrays is several sets, but a list of numbers or of rows is one.
        if isinstance(anchors, list | tuple) and all(_is_array(one) for one in anchors):
            return [_without_index(one) for one in anchors]
        return [_without_index(anchors)]

    def _anchors_in(self, X: Data) -> pd.DataFrame:
        frame = columns.as_frame(X, "X")
        names = self._anchor_names()
        if not names:
            raise OptionError("`anchor_columns` is empty. For no anchors, leave it out.")
        return pd.concat([columns.get_column(frame, name) for name in names], axis=1)

    def _variant(self, n_sets: int) -> tuple[Variant, list[str]]:
        """Choose the kind of model, and name each set as that model's constructor does."""
        check_choice("method", self.method, ["pooled", "cross"])
        is_cross = self.method == "cross"
        is_pooled = not is_cross and n_sets >= 2
        if (is_cross and n_sets != 2) or (self.rank is not None and not is_pooled):
            raise OptionError("`method='cross'` needs two sets of proxies, and `rank` pooled sets.")
        if is_cross:
            return VARIANTS["CrossProxyAnchorRegression"], ["proxies", "second_proxies"]
        if not is_pooled:
            return VARIANTS["AnchorRegression"], ["anchors"]
        rank = None if self.rank is None else check_count("rank", self.rank, 1)
        variant = replace(VARIANTS["PooledProxyAnchorRegression"], rank=rank)
        return variant, [f"proxy_sets[{i}]" for i in range(n_sets)]


def _exog(regressors: Floats, has_intercept: bool) -> Floats:
    if has_intercept:
        return np.column_stack([np.ones(len(regressors)), regressors])
    is_intercept = is_constant(regressors) & (regressors[0] != 0)
    if is_intercept.any():
        raise DataError("A constant column of X is an intercept. Use `fit_intercept=True`.")
    return regressors


def _weights(sample_weight: ArrayLike | None, n: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (n,) or not weights.any():
        raise DataError("`sample_weight` needs one weight for each row, and not all zero.")
    return weights


def _design_without_anchors(outcome: Floats, exog: Floats, weights: Floats | None) -> Design:
    """A design cannot be read without an anchor, so the outcome stands in, and is then removed."""
    arrays = {"endog": outcome, "exog": exog, "anchors": outcome}
    design = design_from_arrays(arrays, weights=weights, absorb=None, missing="raise")
    no_columns = design.rows.regressors[:, :0]
    return replace(
        design,
        schema=replace(design.schema, proxies=NO_PROXIES),
        source=replace(design.rows, proxies=(no_columns,)),
    )


def _is_array(item: object) -> bool:
    """NumPy's scalars have a shape too, but an empty one."""
    return bool(getattr(item, "shape", ()))


def _without_index(values: Data) -> Data:
    """scikit-learn matches rows by position, whereas a design would compare their labels."""
    return values.reset_index(drop=True) if hasattr(values, "reset_index") else values


def _split(anchors: Data | None, proxy_sets: Sequence[Sequence[str | int]]) -> list[Data]:
    table = columns.as_frame(anchors) if columns.is_table(anchors) else pd.DataFrame(anchors)
    try:
        return [_select(table, list(members)) for members in proxy_sets]
    except (LookupError, TypeError):
        raise OptionError("`proxy_sets` must list columns of the anchors, in lists.") from None


def _select(table: pd.DataFrame, members: list[str | int]) -> pd.DataFrame:
    """Take columns by name if all the members are text, and else by position."""
    if all(isinstance(member, str) for member in members):
        return table.rename(columns=str)[members]
    return table.iloc[:, members]
