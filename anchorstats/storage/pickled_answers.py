"""How the answers that users are handed are pickled: risks, targets, tests, tables and summaries.

A class that holds only public fields is listed here, with the fields that are saved. One with
private fields names them in its own `__reduce__`, and has its reader here.
"""

import copyreg
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, cast

import pandas as pd

from anchorstats.data.families import GAUSSIAN
from anchorstats.data.targets import Target
from anchorstats.diagnostics.backtest import Backtest
from anchorstats.diagnostics.invariance import InvarianceTest
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.margins import MarginalEffects
from anchorstats.estimates.risk import Risk, RiskDifference
from anchorstats.estimates.rubin import CombinedCoefficients, CombinedRisk
from anchorstats.fitting.agreement import ProxyTest
from anchorstats.fitting.prediction import Prediction
from anchorstats.fitting.record import FitRecord
from anchorstats.guarantee.variance import VarianceTest
from anchorstats.guarantee.worst_shift import WorstLevels, WorstShift
from anchorstats.numerics.arrays import Floats
from anchorstats.pickling import Call, pickled_as, reads
from anchorstats.storage.estimates import RISK
from anchorstats.storage.records import Record, fields
from anchorstats.tuning.cross_validation import CrossValidation
from anchorstats.tuning.path import Path
from anchorstats.validation.result import Validation

# What builds on statsmodels is imported where it is used, since that takes longer than all else.
if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from anchorstats.report.summary import SummaryTable
    from anchorstats.report.tables import Summary

_TEST = ("statistic", "df", "pvalue")
_COEFFICIENTS = (
    "params",
    "known_root",
    "df",
    "use_t",
    "interval",
    "draws",
    "influence_values",
    "failed",
    "repaired",
    "is_wishart",
    "design_df",
)
_TARGET = ("mean", "cov", "labels")
# Each kind, with its class and fields. A field that is added later needs a default on the class,
# which then serves the pickles that lack it.
ANSWERS: dict[str, tuple[type, tuple[str, ...]]] = {
    "Backtest": (Backtest, ("table", "verdict")),
    "Coefficients": (Coefficients, _COEFFICIENTS),
    "CombinedCoefficients": (CombinedCoefficients, (*_COEFFICIENTS, "within_root", "between_root")),
    "CombinedRisk": (CombinedRisk, (*RISK, "between_share", "missing_information")),
    "CrossValidation": (
        CrossValidation,
        (
            "best_lam",
            "lam_1se",
            "scores",
            "group_mse",
            "folds",
            "at_upper_edge",
            "description",
            "best_alpha",
            "loss",
        ),
    ),
    "InvarianceTest": (InvarianceTest, _TEST),
    "MarginalEffects": (MarginalEffects, ("estimates", "names", "method", "at")),
    "Path": (Path, ("coefficients", "risk", "largest_lam", "alpha", "spreads")),
    "ProxyTest": (ProxyTest, (*_TEST, "disagreement")),
    "Risk": (Risk, RISK),
    "RiskDifference": (
        RiskDifference,
        ("value", "se", "first", "second", "judged_by", "df", "plain", "loss"),
    ),
    "Target": (Target, _TARGET),
    "Validation": (
        Validation,
        ("table", "scores", "best", "verdict", "gaps", "rows", "binary", "loss"),
    ),
    "VarianceTest": (VarianceTest, (*_TEST, "change")),
    "WorstLevels": (WorstLevels, ("table", "growth", "reweighted_mse", "moves", "note")),
    "WorstShift": (WorstShift, (*_TARGET, "table", "heading", "note")),
}


def _write_answer(kind: str, names: tuple[str, ...], answer: object) -> Call:
    return pickled_as(kind, **fields(answer, names))


def _read_answer(cls: type, /, **saved: object) -> object:
    """Set the fields as they were. A constructor might check or convert them a second time."""
    answer: object = object.__new__(cls)
    vars(answer).update(saved)
    return answer


def register_answers() -> None:
    """Tell `pickle` how to write and read each class in `ANSWERS`."""
    for kind, (cls, names) in ANSWERS.items():
        copyreg.pickle(cls, partial(_write_answer, kind, names))
        reads(kind)(partial(_read_answer, cls))


@reads("Prediction")
def _read_prediction(
    coefficients: Coefficients,
    risk: Risk,
    matrix: Floats,
    index: pd.Index,
    offset: Floats | float = 0.0,
    family: str = GAUSSIAN,
    which: str = "mean",
) -> Prediction:
    # A prediction takes only these two things from a fit's record.
    record = cast(FitRecord, SimpleNamespace(coefficients=coefficients, risk=risk, adaptation=None))
    return Prediction(record, matrix, index, offset, family, which)


@reads("TTest")
def _read_t_test(coefficients: Coefficients, matrix: Floats, results: Record) -> "ContrastResults":
    from anchorstats.estimates.wald import _Contrast

    return _Contrast(coefficients, matrix, **results)


@reads("Summary")
def _read_summary(title: str, grids: list[Record], notes: list[str], caption: str) -> "Summary":
    from anchorstats.report.tables import Grid, Summary

    return Summary(title, [Grid(**grid) for grid in grids], notes, caption)


@reads("SummaryTable")
def _read_summary_table(
    frame: pd.DataFrame, grid: Record, notes: list[str], caption: str
) -> "SummaryTable":
    from anchorstats.report.summary import SummaryTable
    from anchorstats.report.tables import Grid

    return SummaryTable(frame, Grid(**grid), notes, caption)
