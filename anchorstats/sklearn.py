"""Anchor regression as scikit-learn estimators, which need the extra `[sklearn]`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from anchorstats.checks import check_choice, check_count, check_flag, check_lam
from anchorstats.covariance.hc import HC1
from anchorstats.data import columns
from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.design import Design
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.schema import NO_PROXIES
from anchorstats.errors import DataError, NoAnchorsWarning, OptionError, warn
from anchorstats.fitting.column_checks import check_identifiers
from anchorstats.fitting.options import VARIANTS, FitOptions, Variant
from anchorstats.fitting.penalised import parse_regularizer
from anchorstats.fitting.refitting import coefficients_of
from anchorstats.glm.families import FAMILIES, Binary
from anchorstats.numerics.arrays import Floats, is_constant

__all__ = ["AnchorClassifier", "AnchorRegressor"]

# This ridge keeps separated classes' slopes finite. Otherwise it shrinks a standardised slope by
# about alpha / (p (1 - p)), which is 1% for a class whose share p is 1%.
CLASSIFIER_ALPHA = 1e-4

# Rows in any form that scikit-learn takes. A Polars table is an array-like too.
Data: TypeAlias = ArrayLike | pd.Series | pd.DataFrame


class _AnchorEstimator(BaseEstimator):
    """What the regressor and the classifier share: reading the anchors, and the fit itself."""

    lam: float
    alpha: float
    l1_ratio: float
    family: str
    standardize: bool
    fit_intercept: bool
    anchor_columns: Sequence[str | int] | str | None
    proxy_sets: Sequence[Sequence[str | int]] | None
    method: str
    rank: int | None
    coef_: Floats
    intercept_: Floats

    # With metadata routing on, a pipeline or a search passes the anchors unasked.
    __metadata_request__fit: ClassVar = {"anchors": True}

    @property
    def penalty(self) -> str:
        """The kind of penalty, by which `SelectFromModel` knows to keep all a lasso's slopes."""
        if self.l1_ratio == 0:
            return "l2"
        if self.l1_ratio == 1:
            return "l1"
        return "elasticnet"

    def _coefficients(
        self,
        regressors: Floats,
        outcomes: Floats,
        sets: list[Data],
        sample_weight: ArrayLike | None,
    ) -> tuple[Floats, Floats]:
        """Give an intercept and a row of slopes for each column of `outcomes`."""
        regularizer = parse_regularizer(self.alpha, self.l1_ratio, self.standardize)
        # Only coefficients are found, so the covariance is never used.
        options = FitOptions(
            shifts=check_lam(self.lam), covariance=HC1(), use_t=False, regularizer=regularizer
        )
        if not sets and self.lam:
            warn(
                "There are no anchors, so `lam` does nothing. Pass `anchors=` to `fit`, or set "
                "`anchor_columns`.",
                NoAnchorsWarning,
            )
        has_intercept = check_flag("fit_intercept", self.fit_intercept)
        exog = _exog(regressors, has_intercept)
        weights = _weights(sample_weight, len(regressors))
        if any(pd.isna(np.asarray(one)).any() for one in sets):
            raise DataError("The anchors have missing values. Drop or fill those rows first.")
        variant, arguments = self._variant(len(sets))

        by_outcome = []
        for outcome in outcomes.T:
            if sets:
                arrays = {"endog": outcome, "exog": exog, **dict(zip(arguments, sets, strict=True))}
                design = _design(arrays, weights, self.family)
            else:
                design = _design_without_anchors(outcome, exog, weights, self.family)
            by_outcome.append(coefficients_of(design, variant, options))
        # This check is of the anchors, which all outcomes share, so the last design serves.
        check_identifiers(design.rows, design.schema)

        params = np.array(by_outcome)
        if has_intercept:
            return params[:, 0], params[:, 1:]
        return np.zeros(len(params)), params

    def _linear_predictor(self, X: Data) -> Floats:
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


class AnchorRegressor(MultiOutputMixin, RegressorMixin, _AnchorEstimator):
    """Anchor regression with an optional elastic-net penalty, as in `fit_regularized`.

    Parameters
    ----------
    lam : float
        The strength of the shifts to guard against. Zero gives OLS or, with a penalty and
        `standardize=False`, scikit-learn's `ElasticNet`.
    alpha, l1_ratio, standardize : optional
        The penalty, as in `fit_regularized`.
    family : {"gaussian", "poisson", "gamma", "binomial", "probit"}
        The outcome's distribution, as in the models. The last two are for proportions.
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
        The slopes and the intercept on the link scale, with a row for each of several outcomes.

    Notes
    -----
    A linear fit takes one outcome or several. Several sets of proxies are a list in `anchors=`, or
    are split by `proxy_sets`, which a search needs. `SelectFromModel` treats a lasso as it does
    `Lasso`.

    With another `family` there is one outcome, and `predict` gives its mean. `score` is still R²,
    so give a search a `scoring` such as "neg_mean_poisson_deviance". For an offset or an exposure,
    use the models.

    Examples
    --------
    >>> from anchorstats.sklearn import AnchorRegressor
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> X, y = data[["idp", "hlthp"]], data["mdvis"]
    >>> AnchorRegressor(lam=5, alpha=0.1).fit(X, y, anchors=data["disea"]).coef_.round(2)
    array([-0.4 ,  6.86])
    """

    # A pickle from before there were families has neither attribute, and gets these.
    family = GAUSSIAN
    _fitted_family = GAUSSIAN

    def __init__(
        self,
        lam: float = 1,
        alpha: float = 0,
        l1_ratio: float = 0,
        *,
        standardize: bool = True,
        family: str = "gaussian",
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
        self.family = family
        self.fit_intercept = fit_intercept
        self.anchor_columns = anchor_columns
        self.proxy_sets = proxy_sets
        self.method = method
        self.rank = rank

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.family == GAUSSIAN
        tags.target_tags.positive_only = self.family != GAUSSIAN
        return tags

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
            The regressors and the outcome. With the "gaussian" family there may be several.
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
        check_choice("family", self.family, [GAUSSIAN, *FAMILIES])
        sets = self._proxy_sets(X, anchors)
        regressors, outcomes = validate_data(
            self,
            self._without_anchors(X),
            y,
            dtype=np.float64,
            multi_output=self.family == GAUSSIAN,
            y_numeric=True,
            ensure_min_samples=2,
        )
        by_column = np.asarray(outcomes, dtype=float).reshape(len(regressors), -1)
        intercepts, slopes = self._coefficients(regressors, by_column, sets, sample_weight)
        # As in scikit-learn's linear models, a one-dimensional y gives one-dimensional slopes.
        self.coef_ = slopes if outcomes.ndim == 2 else slopes[0]
        self.intercept_ = intercepts if outcomes.ndim == 2 else intercepts[0]
        self._fitted_family = self.family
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
            The predicted mean, for each row and outcome.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorRegressor
        >>> AnchorRegressor(lam=0).fit([[0], [1], [2]], [1, 3, 5]).predict([[4]]).round(6)
        array([9.])
        """
        linear = self._linear_predictor(X)
        if self._fitted_family == GAUSSIAN:
            return linear
        return FAMILIES[self._fitted_family].mean(linear)


class AnchorClassifier(ClassifierMixin, _AnchorEstimator):
    """Logistic or probit anchor regression for two classes, as in `fit_regularized`.

    Parameters
    ----------
    lam : float
        The strength of the shifts to guard against. Zero gives the ordinary logit or probit.
    alpha, l1_ratio, standardize : optional
        The penalty, as in `fit_regularized`. The default is a small ridge, so that there is a fit
        even if the regressors separate the classes.
    family : {"binomial", "probit"}
        Whether the link is the logit or the probit.
    fit_intercept, anchor_columns, proxy_sets, method, rank : optional
        As in `AnchorRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The two labels, in order. The model is of the chance of the second.
    coef_, intercept_ : ndarray
        One row of slopes and one intercept, shaped as in scikit-learn's `LogisticRegression`.

    Notes
    -----
    The two classes may have any labels. For more, wrap it in `OneVsRestClassifier`, and use
    `anchor_columns`.

    Examples
    --------
    >>> from anchorstats.sklearn import AnchorClassifier
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> X, y = data[["idp", "hlthp"]], data["mdvis"] > 0
    >>> AnchorClassifier(lam=5).fit(X, y, anchors=data["disea"]).coef_.round(2)
    array([[-0.33,  1.57]])
    """

    def __init__(
        self,
        lam: float = 1,
        alpha: float = CLASSIFIER_ALPHA,
        l1_ratio: float = 0,
        *,
        standardize: bool = True,
        family: str = "binomial",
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
        self.family = family
        self.fit_intercept = fit_intercept
        self.anchor_columns = anchor_columns
        self.proxy_sets = proxy_sets
        self.method = method
        self.rank = rank

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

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
            The regressors, and labels of two classes.
        sample_weight : array, optional
            Weights for the rows.
        anchors : array, Series, DataFrame or list of them, optional
            The anchors or proxies, as in `AnchorRegressor.fit`.

        Returns
        -------
        AnchorClassifier
            This estimator.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorClassifier
        >>> model = AnchorClassifier(lam=0).fit([[0], [0], [0], [1], [1], [1]], list("aababb"))
        >>> model.classes_.tolist()
        ['a', 'b']
        """
        check_choice("family", self.family, ["binomial", "probit"])
        sets = self._proxy_sets(X, anchors)
        regressors, labels = validate_data(
            self, self._without_anchors(X), y, dtype=np.float64, ensure_min_samples=2
        )
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) > 2:
            # scikit-learn's checks look for the first sentence.
            raise DataError(
                f"Only binary classification is supported. y has {len(classes)} classes, so wrap "
                "this estimator in `OneVsRestClassifier`."
            )
        weights = _weights(sample_weight, len(codes))
        counted_codes = codes if weights is None else codes[weights != 0]
        if len(np.unique(counted_codes)) < 2:
            raise DataError("y has only one class in the rows that have weight. It needs two.")
        outcome = codes.astype(float)[:, None]
        self.intercept_, self.coef_ = self._coefficients(regressors, outcome, sets, weights)
        self.classes_ = classes
        self._fitted_family = self.family
        return self

    def decision_function(self, X: Data) -> Floats:
        """Give the linear predictor, which is positive where the second class is the likelier.

        Parameters
        ----------
        X : array or DataFrame
            The regressors, with or without the `anchor_columns`.

        Returns
        -------
        ndarray
            One value for each row. For the logit, it is the log of the odds.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorClassifier
        >>> model = AnchorClassifier(lam=0).fit([[0], [0], [0], [1], [1], [1]], list("aababb"))
        >>> model.decision_function([[0], [1]]).round(2)
        array([-0.69,  0.69])
        """
        return self._linear_predictor(X)[:, 0]

    def predict_proba(self, X: Data) -> Floats:
        """Give the chance of each class.

        Parameters
        ----------
        X : array or DataFrame
            The regressors, with or without the `anchor_columns`.

        Returns
        -------
        ndarray
            A row for each row of X, and a column for each of `classes_`.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorClassifier
        >>> model = AnchorClassifier(lam=0).fit([[0], [0], [0], [1], [1], [1]], list("aababb"))
        >>> model.predict_proba([[1]]).round(2)
        array([[0.33, 0.67]])
        """
        linear = self.decision_function(X)
        # Both links are symmetric. Unlike 1 - p, the mean at -η keeps a small chance's digits.
        return FAMILIES[self._fitted_family].mean(np.column_stack([-linear, linear]))

    def predict_log_proba(self, X: Data) -> Floats:
        """Give the log of the chance of each class.

        Parameters
        ----------
        X : array or DataFrame
            The regressors, with or without the `anchor_columns`.

        Returns
        -------
        ndarray
            A row for each row of X, and a column for each of `classes_`.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorClassifier
        >>> model = AnchorClassifier(lam=0).fit([[0], [0], [0], [1], [1], [1]], list("aababb"))
        >>> model.predict_log_proba([[1]]).round(1)
        array([[-1.1, -0.4]])
        """
        linear = self.decision_function(X)
        family = FAMILIES[self._fitted_family]
        assert isinstance(family, Binary)
        return family.log_mean(np.column_stack([-linear, linear]))

    def predict(self, X: Data) -> np.ndarray:
        """Give the likelier class.

        Parameters
        ----------
        X : array or DataFrame
            The regressors, with or without the `anchor_columns`.

        Returns
        -------
        ndarray
            One of `classes_` for each row.

        Examples
        --------
        >>> from anchorstats.sklearn import AnchorClassifier
        >>> model = AnchorClassifier(lam=0).fit([[0], [0], [0], [1], [1], [1]], list("aababb"))
        >>> model.predict([[0], [1]]).tolist()
        ['a', 'b']
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]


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


def _design(arrays: dict[str, Data], weights: Floats | None, family: str) -> Design:
    return design_from_arrays(arrays, weights=weights, absorb=None, missing="raise", family=family)


def _design_without_anchors(
    outcome: Floats, exog: Floats, weights: Floats | None, family: str
) -> Design:
    """A design cannot be read without an anchor, so the outcome stands in, and is then removed."""
    arrays: dict[str, Data] = {"endog": outcome, "exog": exog, "anchors": outcome}
    design = _design(arrays, weights, family)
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
