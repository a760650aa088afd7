"""Regression that stays accurate under distribution shift, with valid intervals."""

from anchorstats import errors, simulate
from anchorstats.compare import compare_risk
from anchorstats.data.targets import Target
from anchorstats.inference.invariance import InvarianceTest
from anchorstats.inference.risk import Risk, RiskDifference
from anchorstats.models import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression
from anchorstats.report.plots import plot_cross_validation, plot_path, plot_risk, plot_sensitivity
from anchorstats.report.side_by_side import summary_table
from anchorstats.report.stargazer import register_with_stargazer
from anchorstats.results import AnchorResults
from anchorstats.version import __version__

load = AnchorResults.load
register_with_stargazer()

__all__ = [
    "AnchorRegression",
    "AnchorResults",
    "CrossProxyAnchorRegression",
    "InvarianceTest",
    "ProxyAnchorRegression",
    "Risk",
    "RiskDifference",
    "Target",
    "__version__",
    "compare_risk",
    "errors",
    "load",
    "plot_cross_validation",
    "plot_path",
    "plot_risk",
    "plot_sensitivity",
    "simulate",
    "summary_table",
]
