"""Hands a fit to R, through rpy2. Importing this module needs neither."""

import os
import shutil
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from anchorstats.errors import MissingDependencyError
from anchorstats.interop.bridge import wire
from anchorstats.interop.bridge.imputations import combined_for_r
from anchorstats.interop.bridge.reports import for_r
from anchorstats.results import Results, fit_of
from anchorstats.results.combined import CombinedResults, imputations_of
from anchorstats.storage.records import Record
from anchorstats.storage.replacing import replacing
from anchorstats.version import __version__

if TYPE_CHECKING:
    from rpy2.rinterface import FloatSexpVector, ListSexpVector

__all__ = ["r_summary", "save_rds", "to_r"]


def to_r(results: Results) -> "ListSexpVector":
    """Convert a fit to the R package's `anchor_lm` or `anchor_glm`, with no pointer to Python.

    Parameters
    ----------
    results : AnchorResults or CombinedResults
        Any fit.

    Returns
    -------
    rpy2.rinterface.ListSexpVector
        The R object. Fits that are combined over imputations give an `anchor_combined`.

    Raises
    ------
    MissingDependencyError
        Without R, rpy2, or the R package at this version.

    Notes
    -----
    In R, `predict` reproduces columns, factors with any contrasts, interactions, arithmetic,
    comparisons, common numpy functions, `center` and `scale`. It reads any offset or exposure from
    its column. It gives an error for any other term, such as a spline, for a formula that lost a
    column to `collinear="drop"`, and for levels that are dates.

    The fit has no R formula or table. So `update`, emmeans and marginaleffects do not take it, and
    `cross_validate`, `backtest` and `risk_of` need their column as values.

    Examples
    --------
    >>> from anchorstats.r import to_r
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> tuple(to_r(res).rclass)
    ('anchor_lm',)
    """
    if not isinstance(results, CombinedResults):
        return _construct("new_anchor_lm", for_r(fit_of(results)))
    fits = _start().ListSexpVector([to_r(one) for one in results.fits])
    return _construct("new_anchor_combined", combined_for_r(imputations_of(results)), fits)


def _construct(name: str, saved: Record, *more: object) -> "ListSexpVector":
    """Hand a record to one of the R package's constructors."""
    packed = wire.pack(saved)
    r = _start()
    vectors = [_as_doubles(np.asarray(vector), r) for vector in packed["vectors"]]
    constructor = r.baseenv["getNamespace"]("anchorstats")[name]
    return constructor(packed["header"], r.ListSexpVector(vectors), *more)


def save_rds(results: Results, path: str | os.PathLike[str]) -> None:
    """Write the fit for `readRDS`. Reading it needs the R package, and no Python.

    Parameters
    ----------
    results : AnchorResults or CombinedResults
        Any fit.
    path : str or path
        The file, which is replaced only once the new one is whole.

    Examples
    --------
    >>> from anchorstats.r import save_rds
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> save_rds(res, "fit.rds")
    """
    fit = to_r(results)
    with replacing(path) as draft:
        _start().baseenv["saveRDS"](fit, str(draft))


def r_summary(results: Results) -> str:
    """Summarise a fit in R.

    Parameters
    ----------
    results : AnchorResults or CombinedResults
        Any fit.

    Returns
    -------
    str
        What R prints for `summary(fit)`.

    Examples
    --------
    >>> from anchorstats.r import r_summary
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> "Std. Error" in r_summary(res)
    True
    """
    fit = to_r(results)
    show = _start().evalr("function(fit) utils::capture.output(print(summary(fit)))")
    return "\n".join(show(fit))


def _as_doubles(vector: np.ndarray, r: ModuleType) -> "FloatSexpVector":
    if len(vector) == 0:
        return r.FloatSexpVector([])
    return r.FloatSexpVector.from_memoryview(vector.copy().data)


def _start() -> ModuleType:
    """Start R, and check that it has the R package at this version."""
    if not os.environ.get("R_HOME") and shutil.which("R") is None:
        raise MissingDependencyError(
            "R is not installed, or not on the path. Install it, for one with "
            "`conda install -c conda-forge r-base rpy2`, or set R_HOME."
        )
    try:
        from rpy2 import rinterface

        rinterface.initr()
    except ModuleNotFoundError:
        raise MissingDependencyError("rpy2 is not installed: `pip install rpy2`.") from None
    except Exception as error:
        raise MissingDependencyError(
            f"rpy2 cannot start this R: {error}. The newest rpy2 fails on R 4.2 with 'undefined "
            "symbol: R_getVar'. There, use `pip install rpy2==3.5.17`."
        ) from error
    (found,) = rinterface.evalr(
        'if (requireNamespace("anchorstats", quietly = TRUE)) '
        'getNamespaceVersion("anchorstats") else ""'
    )
    if found != __version__:
        other = f" (R has version {found})" if found else ""
        raise MissingDependencyError(
            f"The R package anchorstats {__version__} is not installed{other}. In a checkout of "
            "anchorstats, run `R CMD INSTALL r-wrapper`."
        )
    return rinterface
