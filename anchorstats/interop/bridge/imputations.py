"""The calls about fits that are combined over imputations.

A request for risks has `groups` of models that are judged on the same rows. Each has `rounds`, and
each round is the request that one imputation's fits would make by themselves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.checks import check_lams
from anchorstats.compare import difference_over, groups_to_judge, name_results, tabulate
from anchorstats.estimates.remarks import warning_once
from anchorstats.estimates.risk import risk_row
from anchorstats.estimates.rubin import CombinedCoefficients, combine_risks
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.imputed.record import combined_record, with_context
from anchorstats.fitting.imputed.sameness import check_combinable
from anchorstats.interop.bridge import risks, wire
from anchorstats.interop.bridge.cells import with_crossed_effects
from anchorstats.interop.bridge.judges import read_judging
from anchorstats.interop.bridge.replies import plain_frame, plain_risk
from anchorstats.interop.bridge.reports import for_r
from anchorstats.interop.bridge.wire import Reply, Spec
from anchorstats.report.imputations import HEADINGS, information
from anchorstats.results import Results, fit_of, judged_on, results_of
from anchorstats.results.combined import CombinedResults
from anchorstats.risk.imputations import Round, judge_rounds
from anchorstats.storage.records import Record


def combine(request: Spec) -> Record:
    fits = wire.fits_in(request)
    check_combinable(fits)
    return combined_for_r(fits)


def combined_for_r(fits: Sequence[Fit]) -> Record:
    """Describe the combination as a fit with no rows, and add the two parts of its covariance."""
    record = with_context(combined_record(fits), fits)
    # R takes the formula from the first fit. With no sample to predict, nothing runs it here.
    record = replace(record, schema=replace(record.schema, sample=None))
    assert isinstance(record.coefficients, CombinedCoefficients)
    saved = for_r(Fit(record, None), with_recipe=False)
    saved["report"]["imputations"] = {
        "within_root": record.coefficients.within_root,
        "between_root": record.coefficients.between_root,
        "information": np.array([numbers for _, *numbers in information(record)]),
        "headings": HEADINGS,
    }
    return saved


def joint_test(request: Spec) -> Reply:
    hypotheses = np.asarray(request["matrix"]), np.asarray(request["values"])
    test = _results(wire.fits_in(request)).f_test(hypotheses)
    return {"df": test.df_num, "rest": test.df_denom, "F": test.fvalue, "p": float(test.pvalue)}


def table_groups(request: Spec) -> list[list[int]]:
    return groups_to_judge(
        _models(request),
        request["alpha"],
        asks_for_risks=request["asks_for_risks"],
        has_rows=request["has_rows"],
    )


def risk(request: Spec) -> Reply:
    (group,) = request["groups"]
    with warning_once():
        each = [risks.measured({**request, **one}) for one in group["rounds"]]
    combined = combine_risks(each)
    return {**plain_risk(combined), "missing_information": combined.missing_information}


def curves(request: Spec) -> Reply:
    (group,) = request["groups"]
    found = judge_rounds(_rounds(group), sets=check_lams(request.get("lams")))
    pairs = zip(found.sets, found.values[0], strict=True)
    rows = [{"fit": "", "lam": lam, **risk_row(risk, request["alpha"])} for lam, risk in pairs]
    return plain_frame(pd.DataFrame(rows))


def compare(request: Spec) -> Reply:
    (group,) = request["groups"]
    difference = difference_over(_rounds(group), request.get("lam"), request["shift"])
    return risks.comparison_for_r(difference)


def table(request: Spec) -> Reply:
    results = [_results(fits) for fits in _models(request)]
    groups = {tuple(group["positions"]): group for group in request["groups"]}
    found = tabulate(
        name_results(risks.with_names(request, results)),
        list(groups),
        lambda positions: _rounds(groups[tuple(positions)]),
        lam=request.get("lam"),
        shift=request["shift"],
        alpha=request["alpha"],
        **request["layout"],
    )
    return risks.table_for_r(found)


def _models(request: Spec) -> list[list[Fit]]:
    return [list(map(with_crossed_effects, wire.fits_in(model))) for model in request["models"]]


def _results(fits: Sequence[Fit]) -> Results:
    each = [results_of(fit) for fit in fits]
    return each[0] if len(each) == 1 else CombinedResults(each)


def _rounds(group: Spec) -> list[Round]:
    rounds = []
    for judging in map(read_judging, group["rounds"]):
        rows = judged_on(**{"folds": None, "rng": 0, **judging.rows})
        fits = [fit_of(results) for results in judging.fits]
        rounds.append(Round(fits, rows, judging.target, lone=group["lone"]))
    return rounds
