"""Anchor regression as a scikit-learn estimator, which needs the extra `[sklearn]`."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from anchorstats.checks import check_choice, check_count, check_flag, check_lam
from anchorstats.covariance.hc import HC1
from anchorstats.data import columns
from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.schema import NO_PROXIES
from anchorstats.errors import DataError, NoAnchorsWarning, OptionError, warn
from anchorstats.fitting.column_checks import check_identifiers
from anchorstats.fitting.options import VARIANTS, FitOptions, Variant
from anchorstats.fitting.penalised import parse_regularizer
from anchorstats.fitting.refitting import coefficients_of
from anchorstats.numerics.arrays import Floats, is_constant

__all__ = ["AnchorRegressor"]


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
        anchor_columns: Any = None,
        proxy_sets: Any = None,
        method: str = "pooled",
        rank: int | None = None,
    ) -> None:
        self.lam, self.alpha, self.l1_ratio = lam, alpha, l1_ratio
        self.standardize, self.fit_intercept = standardize, fit_intercept
        self.anchor_columns, self.proxy_sets = anchor_columns, proxy_sets
        self.method, self.rank = method, rank

    @property
    def penalty(self) -> str:
        """The kind of penalty, by which `SelectFromModel` knows to keep all a lasso's slopes."""
        return {0.0: "l2", 1.0: "l1"}.get(self.l1_ratio, "elasticnet")

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, anchors: Any = None) -> Self:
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
        options = FitOptions(check_lam(self.lam), HC1(), False, regularizer=regularizer)
        sets = self._sets(X, anchors)
        if not sets and self.lam:
            warn(
                "There are no anchors, so `lam` does nothing. Pass `anchors=` to `fit`, or set "
                "`anchor_columns`.",
                NoAnchorsWarning,
            )
        checks = {"multi_output": True, "y_numeric": True, "ensure_min_samples": 2}
        X, y = validate_data(self, self._regressors(X), y, dtype=np.float64, **checks)
        has_intercept = check_flag("fit_intercept", self.fit_intercept)
        if not has_intercept and ((X[0] != 0) & is_constant(X)).any():
            raise DataError("A constant column of X is an intercept. Use `fit_intercept=True`.")
        exog = np.column_stack([np.ones(len(X)), X]) if has_intercept else X
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weights is not None and (weights.shape != (len(X),) or not weights.any()):
            raise DataError("`sample_weight` needs one weight for each row, and not all zero.")
        if any(pd.isna(np.asarray(one)).any() for one in sets):
            raise DataError("The anchors have missing values. Drop or fill those rows first.")
        variant, names = self._variant(len(sets))
        params = []
        for outcome in np.asarray(y, dtype=float).reshape(len(X), -1).T:
            given = dict(zip(names, sets or [outcome], strict=True))
            design = design_from_arrays(
                {"endog": outcome, "exog": exog, **given}, weights, None, "raise"
            )
            if not sets:
                rows = replace(design.rows, proxies=(design.rows.regressors[:, :0],))
                design = replace(
                    design, schema=replace(design.schema, proxies=NO_PROXIES), source=rows
                )
            params.append(coefficients_of(design, variant, options))
        check_identifiers(design.rows, design.schema)
        found = np.reshape(params, (*y.shape[1:], -1))
        self.coef_ = found[..., int(has_intercept) :]
        self.intercept_ = found[..., : int(has_intercept)].sum(axis=-1)
        return self

    def predict(self, X: Any) -> Floats:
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
        return (
            validate_data(self, self._regressors(X), reset=False) @ self.coef_.T + self.intercept_
        )

    def _regressors(self, X: Any) -> Any:
        if self.anchor_columns is None or not columns.is_table(X):
            return X
        frame, anchors = columns.as_frame(X), self._anchor_names()
        return frame.loc[:, [str(label) not in anchors for label in frame.columns]]

    def _anchor_names(self) -> list[str]:
        """Give `anchor_columns` as text, which is how columns are looked up."""
        given = self.anchor_columns
        return [str(name) for name in (given if pd.api.types.is_list_like(given) else [given])]

    def _sets(self, X: Any, anchors: Any) -> list[Any]:
        if self.anchor_columns is not None:
            if anchors is not None:
                raise OptionError("Give `anchor_columns` or `anchors=`, not both.")
            frame, names = columns.as_frame(X, "X"), self._anchor_names()
            if not names:
                raise OptionError("`anchor_columns` is empty. For no anchors, leave it out.")
            anchors = pd.concat([columns.get_column(frame, name) for name in names], axis=1)
        if self.proxy_sets is not None:
            table = (
                columns.as_frame(anchors) if columns.is_table(anchors) else pd.DataFrame(anchors)
            )
            try:
                return [_select(table, list(members)) for members in self.proxy_sets]
            except (LookupError, TypeError):
                raise OptionError(
                    "`proxy_sets` must list columns of the anchors, in lists."
                ) from None
        is_list = isinstance(anchors, list | tuple) and all(
            hasattr(a, "shape") and a.shape for a in anchors
        )
        sets = [] if anchors is None else anchors if is_list else [anchors]
        return [a.reset_index(drop=True) if hasattr(a, "reset_index") else a for a in sets]

    def _variant(self, n_sets: int) -> tuple[Variant, list[str]]:
        check_choice("method", self.method, ["pooled", "cross"])
        if (self.method == "cross" and n_sets != 2) or (
            self.rank is not None and (n_sets < 2 or self.method == "cross")
        ):
            raise OptionError("`method='cross'` needs two sets of proxies, and `rank` pooled sets.")
        if self.method == "cross":
            return VARIANTS["CrossProxyAnchorRegression"], ["proxies", "second_proxies"]
        if n_sets < 2:
            return VARIANTS["AnchorRegression"], ["anchors"]
        rank = None if self.rank is None else check_count("rank", self.rank, 1)
        variant = replace(VARIANTS["PooledProxyAnchorRegression"], rank=rank)
        return variant, [f"proxy_sets[{i}]" for i in range(n_sets)]


def _select(table: pd.DataFrame, members: list[Any]) -> pd.DataFrame:
    """Take columns by name if all the members are text, and else by position."""
    if all(isinstance(member, str) for member in members):
        return table.rename(columns=str)[members]
    return table.iloc[:, members]
