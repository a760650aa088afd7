"""Every recorded number that has moved since its release, and why.

A correction names each of its ``numbers`` in each of its ``steps``, where ``*`` stands for any
text. Every number that is named must have moved, and no other may. The right values are the
business of the tests that a reason names.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    reason: str
    steps: list[str]
    numbers: list[str]


CLUSTER_JACKKNIFE = (
    "The cluster jackknife's intervals were too narrow. It now takes t on the effective number of "
    "clusters, and corrects a risk on the log scale. See test_small_samples.py and "
    "test_resampling.py."
)
FLOOR = (
    "A worst case or its limits fell as lambda grew, or lay below the plain MSE's. They are now "
    "floored. See test_floor.py."
)
MEAN_ERROR = (
    "The cross-fitted risk left out what a shift of the mean adds to a targeted fit's mean error. "
    "See test_routes.py."
)
WORST_DIRECTION = "A targeted fit's worst shift ignored its mean error. See test_claims.py."
POSSIBLE_SHARES = "The worst shift gave a level a negative share. See test_claims.py."
CROSS_SIGNAL = (
    "A penalised fit took the signal of two proxies from its residual alone, and not from the "
    "regressors too. See test_routes.py."
)

# For the steps of released_program.py.
SINCE_3F29AA2 = [
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["*cluster jackknife*"],
        numbers=["*.conf_low*", "*.conf_high*", "*.upper_bound", "*difference.pvalue"],
    ),
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["*cluster jackknife*"],
        numbers=[
            *["risk.value*", "other risk.value", "under*.value", "curve.value.*"],
            *["risk.se*", "other risk.se", "under*.se", "curve.se.*", "mse.se"],
            *["difference.value", "difference.se"],
        ],
    ),
    Correction(CLUSTER_JACKKNIFE, steps=["fitted(*cluster jackknife*"], numbers=["mse.value"]),
    # The other coefficients' p-values are zero to within the tolerance, then as now.
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["fitted(*cluster jackknife, plain)"],
        numbers=["coefficients.pvalue.0"],
    ),
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["fitted(*cluster jackknife, nested)"],
        numbers=["coefficients.pvalue.1"],
    ),
    Correction(FLOOR, steps=["held_out(anchor, ball, pairs, plain)"], numbers=["curve.conf_low.0"]),
    Correction(
        FLOOR,
        steps=["held_out(anchor, ball, blocks, plain)"],
        numbers=["curve.conf_low.0", "curve.conf_low.2"],
    ),
    Correction(FLOOR, steps=["used(proxy, pairs, weighted)"], numbers=["curve.conf_low.1"]),
    Correction(
        FLOOR,
        steps=["held_out(proxy, ball, bayesian, plain)", "held_out(cross, ball, bayesian, plain)"],
        numbers=["curve.conf_low.1", "curve.conf_low.2"],
    ),
    Correction(
        FLOOR,
        steps=[
            "held_out(proxy, ball, HAC, plain)",
            "held_out(proxy, ball, jackknife, plain)",
            "held_out(cross, ball, HC0, plain)",
            "held_out(cross, ball, HC1, plain)",
            "held_out(cross, ball, panel HAC, plain)",
            "held_out(cross, ball, jackknife, plain)",
        ],
        numbers=["curve.conf_low.2"],
    ),
    Correction(
        FLOOR,
        steps=[
            "held_out(anchor, target, jackknife, weighted)",
            "held_out(proxy, target, jackknife, weighted)",
            "held_out(cross, target, jackknife, weighted)",
        ],
        numbers=[
            "difference.value",
            "difference.conf_low",
            "difference.conf_high",
            "difference.pvalue",
        ],
    ),
    Correction(
        FLOOR,
        steps=[
            "fitted(proxy, sample, jackknife, plain)",
            "fitted(proxy, sample, cluster bootstrap, plain)",
            "fitted(cross, sample, jackknife, plain)",
            "fitted(cross, sample, pairs, plain)",
            "fitted(cross, sample, bayesian, plain)",
            "fitted(cross, sample, cluster bootstrap, plain)",
            "fitted(proxy, ball, pairs, weighted)",
        ],
        numbers=["other risk.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=["fitted(cross, ball, bayesian, plain)", "held_out(anchor, ball, bca, plain)"],
        numbers=["risk.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=["held_out(proxy, ball, pairs, plain)", "held_out(cross, ball, pairs, plain)"],
        numbers=["risk.conf_low", "curve.conf_low.0", "curve.conf_low.1", "curve.conf_low.2"],
    ),
    Correction(
        FLOOR,
        steps=["held_out(cross, target, pairs, weighted)"],
        numbers=["risk.conf_low", "curve.conf_low.1"],
    ),
    Correction(
        FLOOR,
        steps=[
            "held_out(anchor, ball, bayesian, plain)",
            "held_out(anchor, ball, cluster bootstrap, plain)",
            "held_out(proxy, ball, cluster bootstrap, plain)",
            "held_out(proxy, ball, blocks, plain)",
            "held_out(cross, ball, bca, plain)",
            "held_out(cross, ball, cluster bootstrap, plain)",
            "held_out(cross, ball, blocks, plain)",
        ],
        numbers=["risk.conf_low", "curve.conf_low.1", "curve.conf_low.2"],
    ),
    Correction(
        FLOOR,
        steps=["held_out(proxy, ball, bca, plain)"],
        numbers=["risk.conf_low", "curve.conf_low.1", "curve.conf_low.2", "curve.conf_high.0"],
    ),
    Correction(
        FLOOR,
        steps=[
            "held_out(proxy, ball, cluster, plain)",
            "held_out(proxy, ball, two-way, plain)",
            "held_out(cross, ball, cluster, plain)",
            "held_out(cross, ball, two-way, plain)",
            "held_out(cross, ball, HAC, plain)",
        ],
        numbers=["risk.conf_low", "curve.conf_low.2"],
    ),
    Correction(
        FLOOR,
        steps=[
            "wide(C(few), HC1, ())",
            "wide(C(few), cluster, ())",
            "wide(C(few), HAC, ())",
            "wide(C(few), jackknife, ())",
            "wide(C(many), HC1, ())",
            "wide(C(many), cluster, ())",
            "wide(C(few), HC1, (('debias', True),))",
            "wide(C(few), HAC, (('debias', True),))",
        ],
        numbers=["risk.conf_low", "other risk.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=[
            "wide(C(few), pairs, ())",
            "wide(C(many), jackknife, ())",
            "wide(C(many), HC1, (('debias', True),))",
            "wide(C(many), HAC, (('debias', True),))",
            "wide(C(many), cluster, (('debias', True),))",
        ],
        numbers=[
            "risk.value",
            "risk.se",
            "risk.conf_low",
            "risk.conf_high",
            "risk.upper_bound",
            "other risk.value",
            "other risk.se",
            "other risk.conf_low",
            "other risk.conf_high",
            "other risk.upper_bound",
        ],
    ),
    Correction(FLOOR, steps=["extras()"], numbers=["table.23"]),
]

# For the steps of released_program_6b06f90.py.
SINCE_6B06F90 = [
    Correction(
        CROSS_SIGNAL,
        steps=["penalised_shifts(cross, ball)"],
        numbers=["backtest.lam_needed.south", "worst_shift.move.w", "worst_shift.in_sd.w"],
    ),
    Correction(
        FLOOR, steps=["penalised(proxy, ball, none, absorbed)"], numbers=["by_folds.conf_high"]
    ),
    Correction(
        FLOOR,
        steps=[
            "penalised(proxy, ball, none, plain)",
            "penalised(proxy, ball, ridge, plain)",
            "penalised(proxy, ball, ridge, weighted)",
            "penalised(proxy, ball, ridge, absorbed)",
            "penalised(proxy, ball, raw ridge, plain)",
            "penalised(proxy, ball, raw ridge, absorbed)",
            "penalised(proxy, ball, lasso, plain)",
            "penalised(proxy, ball, elastic net, plain)",
            "penalised(proxy, ball, elastic net, weighted)",
            "penalised(proxy, ball, elastic net, absorbed)",
            "penalised(anchor, ball, ridge, plain)",
            "penalised(anchor, ball, lasso, plain)",
            "penalised(cross, ball, lasso, plain)",
            "penalised(pooled, ball, ridge, plain)",
            "penalised(pooled, ball, lasso, plain)",
            "penalised(factor, ball, lasso, plain)",
        ],
        numbers=["by_folds.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=[
            "by_folds(anchor, ball, HC1, plain)",
            "by_folds(proxy, ball, HC1, plain)",
            "by_folds(cross, ball, HC1, plain)",
            "by_folds(pooled, ball, HC1, plain)",
            "by_folds(proxy, ball, cluster, weighted)",
            "by_folds(proxy, ball, HAC, weighted)",
            "by_folds(proxy, ball, EWC, weighted)",
            "by_folds(proxy, ball, HC1, absorbed)",
        ],
        numbers=["curve.conf_low.1"],
    ),
    Correction(FLOOR, steps=["pooled_arrays(1)"], numbers=["held_out.conf_low"]),
    Correction(
        FLOOR,
        steps=["tabled(folds)"],
        numbers=[
            "proxy.Worst-case MSE.conf_low",
            "pooled.Worst-case MSE.conf_low",
            "ridge.Worst-case MSE.conf_low",
        ],
    ),
    Correction(
        FLOOR,
        steps=[
            "fitted(pooled, ball, bayesian, plain)",
            "held_out(proxy, ball, cluster jackknife, plain)",
            "held_out(pooled, ball, EWC, plain)",
            "held_out(pooled, ball, cluster jackknife, plain)",
            "held_out(proxy, ball, cluster, absorbed)",
        ],
        numbers=["risk.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=[
            "fitted(proxy, ball, panel EWC, two factors)",
            "fitted(pooled, ball, panel EWC, two factors)",
        ],
        numbers=["risk.conf_low", "other_risk.conf_low"],
    ),
    Correction(
        MEAN_ERROR,
        steps=["penalised_shifts(proxy, target)"],
        numbers=[
            "backtest.worst_case_risk.north",
            "backtest.worst_case_risk.south",
            "backtest.worst_case_risk.west",
            "backtest.z.north",
            "backtest.z.south",
            "backtest.z.west",
        ],
    ),
    Correction(
        MEAN_ERROR,
        steps=["penalised(proxy, sample, ridge, plain)"],
        numbers=[
            "by_folds.plug_in",
            "by_folds.se",
            "by_folds.conf_low",
            "by_folds.conf_high",
            "by_folds.upper_bound",
        ],
    ),
    Correction(
        MEAN_ERROR,
        steps=[
            "penalised(proxy, target, ridge, plain)",
            "penalised(pooled, target, ridge, plain)",
            "penalised(pooled, sample, ridge, plain)",
        ],
        numbers=[
            "by_folds.value",
            "by_folds.plug_in",
            "by_folds.se",
            "by_folds.conf_low",
            "by_folds.conf_high",
            "by_folds.upper_bound",
        ],
    ),
    Correction(
        MEAN_ERROR,
        steps=[
            "by_folds(anchor, target, HC1, plain)",
            "by_folds(proxy, target, HC1, plain)",
            "by_folds(cross, target, HC1, plain)",
            "by_folds(pooled, target, HC1, plain)",
        ],
        numbers=[
            "risk.value",
            "risk.plug_in",
            "risk.se",
            "risk.conf_low",
            "risk.conf_high",
            "risk.upper_bound",
            "curve.value.0",
            "curve.value.1",
            "curve.se.0",
            "curve.se.1",
            "curve.conf_low.0",
            "curve.conf_low.1",
            "curve.conf_high.0",
            "curve.conf_high.1",
            "curve.plug_in.0",
            "curve.plug_in.1",
            "difference.value",
            "difference.se",
            "difference.pvalue",
            "difference.conf_low",
            "difference.conf_high",
            "difference.first",
        ],
    ),
    Correction(
        POSSIBLE_SHARES,
        steps=["worst_shift(factor and number, ball, plain)"],
        numbers=[
            "table.move.band[T.low]",
            "table.move.band[T.mid]",
            "table.move.band[T.top]",
            "table.move.b",
            "table.in_sd.band[T.low]",
            "table.in_sd.band[T.mid]",
            "table.in_sd.band[T.top]",
            "table.in_sd.b",
            "target.mean.0",
            "target.mean.1",
            "target.mean.2",
            "target.mean.3",
            "risk_under.value",
            "risk_under.plug_in",
            "risk_under.se",
            "risk_under.conf_low",
            "risk_under.conf_high",
            "risk_under.upper_bound",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["worst_shift(factor, sample, weighted)"],
        numbers=[
            "table.mean_error.top",
            "table.mean_error.low",
            "table.mean_error.high",
            "table.mean_error.mid",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["worst_shift(anchor, target, weighted)"],
        numbers=[
            "table.move.a",
            "table.in_sd.a",
            "target.mean.0",
            "risk_under.value",
            "risk_under.plug_in",
            "risk_under.se",
            "risk_under.conf_low",
            "risk_under.conf_high",
            "risk_under.upper_bound",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["worst_shift(proxy, target, weighted)", "worst_shift(cross, target, weighted)"],
        numbers=[
            "table.move.w",
            "table.in_sd.w",
            "target.mean.0",
            "risk_under.value",
            "risk_under.plug_in",
            "risk_under.se",
            "risk_under.conf_low",
            "risk_under.conf_high",
            "risk_under.upper_bound",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["worst_shift(pooled, target, weighted)"],
        numbers=[
            "table.move.w",
            "table.move.z",
            "table.in_sd.w",
            "table.in_sd.z",
            "target.mean.0",
            "target.mean.1",
            "risk_under.value",
            "risk_under.plug_in",
            "risk_under.se",
            "risk_under.conf_low",
            "risk_under.conf_high",
            "risk_under.upper_bound",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["penalised_shifts(proxy, target)"],
        numbers=["worst_shift.move.w", "worst_shift.in_sd.w"],
    ),
]
# For the files in tests/data/pickles_6b06f90. A step is a file's name, such as "results-proxy".
SINCE_PICKLED = [
    Correction(
        FLOOR,
        steps=["results-anchor", "results-factor", "results-large_factor", "results-ridge"],
        numbers=["folds.conf_low"],
    ),
    Correction(
        FLOOR, steps=["results-lasso"], numbers=["held_out_risk.conf_low", "folds.conf_low"]
    ),
    Correction(
        FLOOR,
        steps=["results-without_data", "results-two_way"],
        numbers=[
            "held_out_risk.value",
            "held_out_risk.se",
            "held_out_risk.conf_low",
            "held_out_risk.conf_high",
            "held_out_risk.upper_bound",
        ],
    ),
    Correction(
        FLOOR,
        steps=["results-cluster"],
        numbers=[
            "held_out_risk.value",
            "held_out_risk.se",
            "held_out_risk.conf_low",
            "held_out_risk.conf_high",
            "held_out_risk.upper_bound",
            "folds.conf_high",
            "folds.upper_bound",
        ],
    ),
    Correction(
        FLOOR,
        steps=["results-sample_target", "results-two_factors"],
        numbers=["other_risk.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=["results-absorbed"],
        numbers=["other_risk.conf_low", "folds.conf_high", "folds.upper_bound"],
    ),
    Correction(
        FLOOR,
        steps=["results-cross", "results-pooled", "results-hac", "results-ewc"],
        numbers=["other_risk.conf_low", "folds.conf_low"],
    ),
    Correction(
        FLOOR,
        steps=["results-callers_variables"],
        numbers=[
            "other_risk.conf_low",
            "folds.value",
            "folds.se",
            "folds.conf_low",
            "folds.conf_high",
            "folds.upper_bound",
        ],
    ),
    Correction(
        FLOOR, steps=["results-target"], numbers=["other_risk.conf_low", "held_out_risk.conf_low"]
    ),
    Correction(
        FLOOR,
        steps=["results-learnt_terms"],
        numbers=["other_risk.conf_low", "held_out_risk.conf_low", "folds.conf_high"],
    ),
    Correction(
        FLOOR,
        steps=["results-bootstrap"],
        numbers=[
            "other_risk.conf_low",
            "held_out_risk.value",
            "held_out_risk.se",
            "held_out_risk.conf_low",
            "folds.conf_low",
        ],
    ),
    Correction(
        FLOOR,
        steps=["results-cluster_jackknife", "results-bca"],
        numbers=[
            "other_risk.conf_low",
            "held_out_risk.value",
            "held_out_risk.se",
            "held_out_risk.conf_low",
            "held_out_risk.conf_high",
            "held_out_risk.upper_bound",
            "folds.conf_high",
            "folds.upper_bound",
        ],
    ),
    Correction(
        FLOOR,
        steps=[
            "results-arrays",
            "results-own_function",
            "results-proxy",
            "results-weighted",
            "results-asked",
            "results-reliability",
            "results-debiased",
            "results-collinear",
            "results-missing_row",
            "results-hc3",
            "results-jackknife",
        ],
        numbers=[
            "other_risk.conf_low",
            "held_out_risk.value",
            "held_out_risk.se",
            "held_out_risk.conf_low",
            "held_out_risk.conf_high",
            "held_out_risk.upper_bound",
            "folds.conf_low",
        ],
    ),
    Correction(
        MEAN_ERROR,
        steps=["results-sample_target"],
        numbers=[
            "folds.plug_in",
            "folds.se",
            "folds.conf_low",
            "folds.conf_high",
            "folds.upper_bound",
        ],
    ),
    Correction(
        MEAN_ERROR,
        steps=["results-target"],
        numbers=[
            "folds.value",
            "folds.plug_in",
            "folds.se",
            "folds.conf_low",
            "folds.conf_high",
            "folds.upper_bound",
        ],
    ),
    Correction(
        WORST_DIRECTION,
        steps=["results-target"],
        numbers=["worst_shift.move.w", "worst_shift.in_sd.w"],
    ),
]
