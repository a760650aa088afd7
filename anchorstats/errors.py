"""Errors and warnings.

A problem crosses to R as its classes and its `fields`, from which R words those whose remedy
differs there. Any other keeps its message, in which code stands in backticks for R to name in its
own way, and the user's text stands in quotes.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import FrameType
from typing import SupportsInt


class _Problem(Exception):
    """A message, with the facts that a program may need from it as `fields`."""

    def __init__(self, *args: object, **fields: object) -> None:
        super().__init__(*args)
        self.fields = fields


class AnchorStatsError(_Problem, ValueError):
    """Base class of every error that the package raises. It is a `ValueError`."""


class DataError(AnchorStatsError):
    """A column cannot be used as it is."""


class FormulaError(AnchorStatsError):
    """A formula cannot be parsed or evaluated."""


class OptionError(AnchorStatsError):
    """An argument is unknown, out of range, or at odds with another."""


class CovarianceOptionError(OptionError):
    """A `cov_type` lacks an `option`, or is given one that is not among those that it `takes`."""


class TargetError(OptionError):
    """A target does not describe a distribution of the model's proxies."""


class UnseenShiftError(TargetError):
    """A target varies in a direction that the model's rows never show."""


class ImputationError(OptionError):
    """Fits cannot be combined as imputations of one table. Fit one model to each, alike."""


class UnseenLevelError(DataError):
    """A `column` has `levels` that are not among those `known` from training."""


class CollinearityError(DataError):
    """Some `columns` of the regressors are linear combinations of each other.

    Drop one, build the model with `collinear="drop"`, or use `fit_regularized`.
    """


class SeparationError(DataError):
    """Some `columns` of the regressors predict an outcome perfectly, so there is no fit.

    A regressor's level with no events is such a case. Drop the columns, merge the levels, or use
    `fit_regularized`. An anchor's level with no events does no harm.
    """


class ConvergenceError(DataError):
    """A fit with a family, or the solver for several absorbed factors, did not converge."""


class NoMinimiserError(AnchorStatsError):
    """The objective is not convex in the coefficients.

    With cross proxies that happens above some lambda, which the message names. Stay well below it,
    or pool the proxies.
    """


class ResamplingError(AnchorStatsError):
    """The bootstrap or the jackknife cannot give a valid answer on these data.

    Resamples with no solution are left out and counted. Over 10% of them is this error.
    """


class DataChangedError(DataError):
    """Arrays that a model refers to were changed after it was built."""


class SavedFileError(AnchorStatsError):
    """A result cannot be saved, or a saved one cannot be restored."""


class MissingDependencyError(AnchorStatsError, ImportError):
    """An optional program or package is not installed."""


class AnchorStatsWarning(_Problem, UserWarning):
    """Base class of every warning that the package gives."""


class WeakProxyWarning(AnchorStatsWarning):
    """The proxies are too weakly related for the intervals to hold.

    A cross fit's `proxy_strength` is under 10, or a pooled score's `reliability` is under 0.1. The
    estimates are then unstable. For pooled proxies, try a lower `rank`. Otherwise fit the better
    proxy alone, and report its `sensitivity()`.
    """


class ProxyDisagreementWarning(AnchorStatsWarning):
    """Two proxies disagree, and the fit uses that to understate its risk.

    The proxies fail `proxy_test`, and pooling them puts the risk above the cross fit's own upper
    limit. Use `PooledProxyAnchorRegression`, which cannot cancel its penalty in that way.
    """


class RankWarning(AnchorStatsWarning):
    """The number of dimensions of the anchor behind pooled proxies is in doubt.

    The sets differ in width and `rank` was not given, or the observed anchors use it up. State
    `rank`: the number of hidden causes that shift, plus the number of observed anchors.
    """


class ProxyRegressorWarning(AnchorStatsWarning):
    """A noisy proxy is also a regressor.

    Its noise then enters the residual, and the guarantee fails. Take it out of one of the two parts
    of the formula. If it has no noise, use `AnchorRegression`.
    """


class IdenticalProxiesWarning(AnchorStatsWarning):
    """The second proxy is a copy of the first.

    The fit is that of one proxy, and corrects for no noise. Give a second measurement whose noise
    is independent, or use `ProxyAnchorRegression`.
    """


class NegativePenaltyWarning(AnchorStatsWarning):
    """The two-proxy penalty is negative beyond sampling error.

    It lies over two standard errors below zero, which cannot happen if both proxies measure one
    anchor with independent noise. Look at `proxy_test`, and pool the proxies or use one.
    """


class SmallSampleWarning(AnchorStatsWarning):
    """The sample is too small for an interval to hold.

    The message says which of these it is.

    A risk's bias correction is over a quarter of its plug-in value, or leaves nothing positive. Use
    `folds=10` or held-out rows, or a smaller `lam`.

    A targeted fit has so many regressors that their number squared exceeds a fifth of the rows,
    which biases its intercept. Use fewer.

    A level has one row, so its standard error is too small. Merge it with another.

    EWC has under 20 cosines, as it does with under 354 periods. Only a longer series helps. Or
    HAC's lags or the bootstrap's blocks cover over about a fifth of the data. Shorten them.
    """


class UnequalVarianceWarning(AnchorStatsWarning):
    """The noise grows with the anchor, so a shift can raise the MSE beyond the stated risk.

    It adds over half of the stated risk, by the rough measure of `variance_test`. A transform of
    the outcome, such as its logarithm, often helps. `mse(on=)`, on rows from the shifted
    population, assumes nothing about the noise.
    """


class VanishingOutcomeWarning(AnchorStatsWarning):
    """A shift makes the outcome so rare that its risk cannot be estimated well.

    The outcome's mean, or for a probability one less the mean, would fall below a third of that in
    training. Do not rely on the forecast. Use a smaller shift, or `mean_deviance(on=)` on rows from
    the shifted population.
    """


class UnweightedTargetWarning(AnchorStatsWarning):
    """A weighted fit's target table has no weights, so its rows count equally.

    Give the table the fit's column of weights, with ones if its rows should count equally.
    """


class ReplicateWeightsWarning(AnchorStatsWarning):
    """A survey's replicate weights do not seem to belong to the model's weights.

    Give the model the full sample's weights that the replicates were made from. Multiply
    replicates that are only multipliers by those weights. If both are right, as can happen in a
    domain of few strata, the standard errors hold.
    """


class DroppedLevelWarning(AnchorStatsWarning):
    """All the rows of a factor's level were dropped, so the fit knows nothing of that level.

    They had missing values or zero weights, or were alone in an absorbed level. Predictions for
    that level are NaN. If the level matters, fill its gaps or leave out the column that has them.
    """


class IdenticalImputationsWarning(AnchorStatsWarning):
    """The fits to all the imputed tables are the same, so their errors ignore the gaps.

    Make each table a random draw with its own seed, as scikit-learn's `IterativeImputer` does only
    with `sample_posterior=True`. If the model's columns have no gaps, one fit is enough.
    """


class SmallTargetWarning(AnchorStatsWarning):
    """A target is estimated from few rows.

    With under 100, the intervals may be too narrow. Use a larger sample. If the mean and the
    covariance are known, as from a census, give them as a `Target`.
    """


class ManyAnchorsWarning(AnchorStatsWarning):
    """The anchors are so many that they fit noise and bias the coefficients.

    In a linear fit, taking that noise out would move a coefficient by over half a standard error.
    Use `debias=True`. With a `family`, merge small levels.
    """


class FewClustersWarning(AnchorStatsWarning):
    """A `column` has too few `clusters`, or too few `effective` ones, for a fit or a joint test.

    `"cluster"` warns under 30 effective clusters, or under 100 if the anchors vary only between
    them. Use the jackknife, which holds up better. It warns under 20, where only more clusters
    help.

    If one cluster identifies a coefficient, as when one unit is treated, no clustered error holds
    for it. If a joint test has too many hypotheses for the clusters, test fewer at once.
    """


class AutocorrelationWarning(AnchorStatsWarning):
    """The lags or blocks are too short for the dependence that the scores show.

    They capture under 80% of the long-run variance, so the intervals are too narrow. Use
    `cov_type="EWC"`, or longer ones.
    """


class ExplainedAnchorWarning(AnchorStatsWarning):
    """The regressors explain the anchors in full, so lambda changes nothing.

    This happens if every anchor is also a regressor. To guard against shifts in an anchor, take it
    out of the regressors. If you will know it for each new row, OLS needs no guard.
    """


class RepairedCovarianceWarning(AnchorStatsWarning):
    """A two-way clustered covariance was not positive semi-definite.

    Its negative eigenvalues were set to zero. That is common if one way has few clusters. Check the
    errors against those from clustering by each way alone.
    """


class SimilarLevelsWarning(AnchorStatsWarning):
    """Levels of a factor differ only in case, spacing or the encoding of a letter.

    They count as different levels. If they are one, clean the column first.
    """


class UndefinedValuesWarning(AnchorStatsWarning):
    """A transform turned values that were present into missing ones.

    The logarithm of a negative number is an example. Those rows count as missing, so the fit may be
    of a selected sample. Recode the values, or use another transform.
    """


class FormulaWarning(AnchorStatsWarning):
    """A part of a formula does not do what it seems to.

    An operator may change nothing, as in `x**2`. For arithmetic, write `I(x**2)`.

    An anchor may look like an identifier, as in `y ~ x | firm_id`. Write `C(firm_id)` for a factor,
    or `I(firm_id)` for a number.

    A term of a saved fit may have changed its meaning since it was saved. Fit it again.
    """


class TimeGapsWarning(AnchorStatsWarning):
    """Most lags fall in gaps between the periods, or the rows are not in order of time.

    The errors then allow for too little dependence. Sort the rows, or give `time`. State its step
    with `dates.dt.to_period("M")`, or close all gaps with `dates.rank(method="dense")`.
    """


class OverlapWarning(AnchorStatsWarning):
    """Rows given as held out are also training rows.

    Or they repeat training rows more often than chance suggests. The risk is then too low. Take the
    training rows out of `on=`, or use `folds=`. If you know that the tables are separate, and the
    message is only a suspicion, ignore it.
    """


class ReliabilityWarning(AnchorStatsWarning):
    """An assumed reliability is lower than the data allow.

    The regressors and the outcome alone explain more of the proxy than that, so the fit is more
    cautious than it need be. Raise `reliability` to the figure in the message.
    """


class ConvergenceWarning(AnchorStatsWarning):
    """Coordinate descent stopped short of the minimiser.

    The coefficients are not the lasso's or the elastic net's. Raise `alpha`, or lower `l1_ratio` or
    `lam`.
    """


class NoAnchorsWarning(AnchorStatsWarning):
    """The scikit-learn estimator was given a lambda and no anchors.

    So `lam` does nothing. Pass `anchors=` to `fit`, or set `anchor_columns`. In a pipeline or a
    search, turn on metadata routing.
    """


class GridWarning(AnchorStatsWarning):
    """A grid of lambdas is cut short, or its best value is its last.

    If the best `lam` or `alpha` is at an edge, widen the grid. If the grid was cut, the objective
    has no minimiser beyond that point, and fits near it are unstable. For cross proxies, pool them.
    """


class LatexWarning(AnchorStatsWarning):
    """Some characters have no form that pdflatex can set.

    It prints their code points, as in [U+4E2D]. Rename them with `labels`, or compile with XeLaTeX
    or LuaLaTeX and a font that has them.
    """


class UnusedLabelWarning(AnchorStatsWarning):
    """A label is for a name that no fit in the table has.

    Check its spelling. If one dict of labels serves several tables, ignore the warning.
    """


_withheld: ContextVar[list[AnchorStatsWarning] | None] = ContextVar("withheld", default=None)


@contextmanager
def withholding_warnings() -> Iterator[list[AnchorStatsWarning]]:
    """Collect this thread's warnings from the package in a list, in place of giving them.

    `warnings.catch_warnings` would do that by changing filters that all threads share.
    """
    withheld: list[AnchorStatsWarning] = []
    token = _withheld.set(withheld)
    try:
        yield withheld
    finally:
        _withheld.reset(token)


@contextmanager
def recording_warnings() -> Iterator[list[AnchorStatsWarning]]:
    """List this thread's warnings from the package, and give them once the block ends."""
    try:
        with withholding_warnings() as given:
            yield given
    finally:
        for warning in given:
            warn(str(warning), type(warning), **warning.fields)


def warn(message: str, category: type[AnchorStatsWarning], **fields: object) -> None:
    """Warn at the line of the first caller outside the package."""
    withheld = _withheld.get()
    if withheld is not None:
        withheld.append(category(message, **fields))
        return
    own_code = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(own_code):
        frame = frame.f_back
        level += 1
    warnings.warn(category(message, **fields), stacklevel=level)


def quoted(names: Iterable[object], most: int = 6) -> str:
    """List names for a message: `'a', 'b' and 'c'`."""
    items = [repr(name) for name in names]
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def shown(value: object) -> str:
    """Write a value for a message. R's whole numbers are floats, and need no decimal point."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else repr(value)


def counted(number: SupportsInt, noun: str) -> str:
    """Write `1 row` or `1,200 rows`."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Offer the known name that `name` is probably a misspelling of."""
    plain = {str(item).strip().casefold(): item for item in known}
    close = get_close_matches(str(name).strip().casefold(), plain, n=1)
    return f" Did you mean {plain[close[0]]!r}?" if close else ""
