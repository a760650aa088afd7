"""Regression that stays accurate under distribution shift, with valid intervals."""

from anchorstats import errors, simulate
from anchorstats.compare import compare_risk, summary_table
from anchorstats.data.targets import Target
from anchorstats.diagnostics.backtest import Backtest
from anchorstats.diagnostics.invariance import InvarianceTest
from anchorstats.estimates.margins import MarginalEffects
from anchorstats.estimates.risk import Risk, RiskDifference
from anchorstats.estimates.rubin import CombinedRisk
from anchorstats.fitting.agreement import ProxyTest
from anchorstats.fitting.prediction import Prediction
from anchorstats.guarantee.variance import VarianceTest
from anchorstats.guarantee.worst_shift import WorstLevels, WorstShift
from anchorstats.interop.stargazer import register_with_stargazer
from anchorstats.models import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    PooledProxyAnchorRegression,
    ProxyAnchorRegression,
)
from anchorstats.pickling import _unpickle  # noqa: F401  Every pickle names it by this path.
from anchorstats.plots import (
    plot_backtest,
    plot_cross_validation,
    plot_path,
    plot_risk,
    plot_sensitivity,
    plot_validation,
)
from anchorstats.results import AnchorResults, GLMResults
from anchorstats.results.combined import CombinedResults, combine_imputations
from anchorstats.storage.old_pickles import register_old_names
from anchorstats.storage.pickled_answers import register_answers
from anchorstats.tuning.cross_validation import CrossValidation
from anchorstats.tuning.path import Path
from anchorstats.validation.result import Validation
from anchorstats.version import __version__

load = AnchorResults.load
register_answers()
register_old_names()
register_with_stargazer()

__all__ = [
    "AnchorRegression",
    "AnchorResults",
    "Backtest",
    "CombinedResults",
    "CombinedRisk",
    "CrossProxyAnchorRegression",
    "CrossValidation",
    "GLMResults",
    "InvarianceTest",
    "MarginalEffects",
    "Path",
    "PooledProxyAnchorRegression",
    "Prediction",
    "ProxyAnchorRegression",
    "ProxyTest",
    "Risk",
    "RiskDifference",
    "Target",
    "Validation",
    "VarianceTest",
    "WorstLevels",
    "WorstShift",
    "__version__",
    "combine_imputations",
    "compare_risk",
    "errors",
    "load",
    "plot_backtest",
    "plot_cross_validation",
    "plot_path",
    "plot_risk",
    "plot_sensitivity",
    "plot_validation",
    "simulate",
    "summary_table",
]
