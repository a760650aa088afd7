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
    """Base class of every error that the package raises."""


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


class UnseenLevelError(DataError):
    """A `column` has `levels` that are not among those `known` from training."""


class CollinearityError(DataError):
    """Some `columns` of the regressors are linear combinations of each other."""


class SeparationError(DataError):
    """Some `columns` of the regressors predict an outcome perfectly, so there is no fit."""


class ConvergenceError(DataError):
    """A fit with a family, or the solver for several absorbed factors, did not converge."""


class NoMinimiserError(AnchorStatsError):
    """The objective is not convex in the coefficients."""


class ResamplingError(AnchorStatsError):
    """The bootstrap or the jackknife cannot give a valid answer on these data."""


class DataChangedError(DataError):
    """Arrays that a model refers to were changed after it was built."""


class SavedFileError(AnchorStatsError):
    """A result cannot be saved, or a saved one cannot be restored."""


class MissingDependencyError(AnchorStatsError, ImportError):
    """An optional program or package is not installed."""


class AnchorStatsWarning(_Problem, UserWarning):
    """Base class of every warning that the package gives."""


class WeakProxyWarning(AnchorStatsWarning):
    """The proxies are too weakly related for the intervals to hold."""


class ProxyDisagreementWarning(AnchorStatsWarning):
    """Two proxies disagree, and the fit uses that to understate its risk."""


class RankWarning(AnchorStatsWarning):
    """The number of dimensions of the anchor behind pooled proxies is in doubt."""


class ProxyRegressorWarning(AnchorStatsWarning):
    """A noisy proxy is also a regressor."""


class IdenticalProxiesWarning(AnchorStatsWarning):
    """The second proxy is a copy of the first."""


class NegativePenaltyWarning(AnchorStatsWarning):
    """The two-proxy penalty is negative beyond sampling error."""


class SmallSampleWarning(AnchorStatsWarning):
    """The sample is too small for an interval to hold."""


class UnequalVarianceWarning(AnchorStatsWarning):
    """The noise grows with the anchor, so a shift can raise the MSE beyond the stated risk."""


class VanishingOutcomeWarning(AnchorStatsWarning):
    """A shift makes the outcome so rare that its risk cannot be estimated well."""


class UnweightedTargetWarning(AnchorStatsWarning):
    """A weighted fit's target table has no weights, so its rows count equally."""


class DroppedLevelWarning(AnchorStatsWarning):
    """All the rows of a factor's level were dropped, so the fit knows nothing of that level."""


class SmallTargetWarning(AnchorStatsWarning):
    """A target is estimated from few rows."""


class ManyAnchorsWarning(AnchorStatsWarning):
    """The anchors are so many that they fit noise and bias the coefficients."""


class FewClustersWarning(AnchorStatsWarning):
    """A `column` has too few `clusters`, or too few `effective` ones, for a fit or a joint test."""


class AutocorrelationWarning(AnchorStatsWarning):
    """The lags or blocks are too short for the dependence that the scores show."""


class ExplainedAnchorWarning(AnchorStatsWarning):
    """The regressors explain the anchors in full, so lambda changes nothing."""


class RepairedCovarianceWarning(AnchorStatsWarning):
    """A two-way clustered covariance was not positive semi-definite."""


class SimilarLevelsWarning(AnchorStatsWarning):
    """Levels of a factor differ only in case, spacing or the encoding of a letter."""


class UndefinedValuesWarning(AnchorStatsWarning):
    """A transform turned values that were present into missing ones."""


class FormulaWarning(AnchorStatsWarning):
    """A part of a formula does not do what it seems to."""


class TimeGapsWarning(AnchorStatsWarning):
    """Most lags fall in gaps between the periods, or the rows are not in order of time."""


class OverlapWarning(AnchorStatsWarning):
    """Rows given as held out are also training rows."""


class ReliabilityWarning(AnchorStatsWarning):
    """An assumed reliability is lower than the data allow."""


class ConvergenceWarning(AnchorStatsWarning):
    """Coordinate descent stopped short of the minimiser."""


class NoAnchorsWarning(AnchorStatsWarning):
    """The scikit-learn estimator was given a lambda and no anchors."""


class GridWarning(AnchorStatsWarning):
    """A grid of lambdas is cut short, or its best value is its last."""


class LatexWarning(AnchorStatsWarning):
    """Some characters have no form that pdflatex can set."""


class UnusedLabelWarning(AnchorStatsWarning):
    """A label is for a name that no fit in the table has."""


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
