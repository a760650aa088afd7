"""A broad program of the public calls that release 6b06f90 added to those of 3f29aa2.

With that release, running this file printed ``tests/data/answers/6b06f90.json``, which is never
written again.
"""

import warnings
from itertools import product

import dask.dataframe
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from anchorstats import (
    AnchorRegression,
    AnchorResults,
    CrossProxyAnchorRegression,
    PooledProxyAnchorRegression,
    ProxyAnchorRegression,
    Target,
    compare_risk,
    summary_table,
)
from anchorstats.errors import AnchorStatsWarning
from anchorstats.simulate import LinearSCM
from anchorstats.sklearn import AnchorRegressor
from tests.helpers import table
from tests.released_interface import interface
from tests.released_numbers import as_json, fields, named_numbers, rounded

MODELS = {
    "anchor": (AnchorRegression, "a"),
    "proxy": (ProxyAnchorRegression, "w"),
    "cross": (CrossProxyAnchorRegression, "w | z"),
    "pooled": (PooledProxyAnchorRegression, "w | z"),
    "two anchors": (AnchorRegression, "a + b"),
    "wide cross": (CrossProxyAnchorRegression, "w + v | z + u"),
    "wide pooled": (PooledProxyAnchorRegression, "w + v | z + u"),
    "three sets": (PooledProxyAnchorRegression, "w | z | third"),
    "factor": (AnchorRegression, "band"),
    "large factor": (AnchorRegression, "C(many)"),
    "factor and number": (AnchorRegression, "band + b"),
}
MAIN = ["anchor", "proxy", "cross", "pooled"]
WIDER = [kind for kind in MODELS if kind not in MAIN]
MODEL_OPTIONS = {
    "plain": {},
    "weighted": {"weights": "weight"},
    "absorbed": {"absorb": "site"},
    "two factors": {"absorb": ["site", "day"]},
    "three factors": {"absorb": ["site", "g", "month"], "weights": "weight"},
    "cells": {"absorb": "g:month"},
}
COVARIANCES = {
    "HC0": ("HC0", None),
    "HC1": ("HC1", None),
    "HC3": ("HC3", None),
    "cluster": ("cluster", {"groups": "site"}),
    "two-way": ("cluster", {"groups": ["site", "day"]}),
    "HAC": ("HAC", {"maxlags": 3}),
    "dated HAC": ("HAC", {"maxlags": 2, "time": "date"}),
    "EWC": ("EWC", None),
    "panel EWC": ("EWC", {"time": "day"}),
    "dated EWC": ("EWC", {"time": "date"}),
    "jackknife": ("jackknife", None),
    "cluster jackknife": ("jackknife", {"groups": "site"}),
    "pairs": ("bootstrap", {"reps": 199, "rng": 1}),
    "bca": ("bootstrap", {"reps": 199, "rng": 2, "interval": "bca"}),
    "bayesian": ("bootstrap", {"reps": 199, "rng": 3, "scheme": "bayesian", "interval": "normal"}),
    "cluster bootstrap": ("bootstrap", {"reps": 199, "rng": 4, "groups": "site"}),
    "blocks": ("bootstrap", {"reps": 199, "rng": 5, "block_length": 6}),
}
NEW_COVARIANCES = ["HC3", "EWC", "panel EWC", "cluster jackknife"]
PENALTIES = {
    "none": {"alpha": 0},
    "ridge": {"alpha": 0.3},
    "raw ridge": {"alpha": 0.3, "standardize": False},
    "lasso": {"alpha": 0.2, "l1_ratio": 1},
    "elastic net": {"alpha": 0.2, "l1_ratio": 0.5},
}
SEARCHES = {
    "groups": {"groups": "g"},
    "worst": {"groups": "site", "folds": 5, "score": "max"},
    "ridge": {"groups": "g", "alphas": [0.01, 0.3]},
    "raw ridge": {"groups": "g", "alphas": [0.01, 0.3], "standardize": False},
    "lasso": {"groups": "g", "alphas": [0.01, 0.3], "l1_ratio": 1},
    "auto ridge": {"groups": "g", "alphas": "auto"},
    "auto elastic net": {"groups": "g", "alphas": "auto", "l1_ratio": 0.5},
    "splitter": {"groups": KFold(4, shuffle=True, random_state=0)},
    "group splitter": {"groups": "g", "folds": GroupKFold(3)},
    "debias": {"groups": "g", "debias": True},
    "reliability": {"groups": "g", "reliability": 0.8},
}
LAMS = [0, 4]


def rows(n=300, seed=0):
    data = table(n, seed)
    noise = np.random.default_rng([seed, 1]).standard_normal(n)
    return data.assign(
        third=data.a + 0.7 * noise,
        band=np.array(["low", "mid", "high", "top"])[np.digitize(data.a, [-0.7, 0, 0.7])],
        many=data.a.argsort().argsort() * 60 // n,
        month=data.day % 4,
        date=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.day, unit="D"),
    )


def target_rows():
    data = rows(80, seed=7)
    return data[data.a > -1]


def build(kind, option="plain", data=None):
    model, anchors = MODELS[kind]
    data = rows() if data is None else data
    return model.from_formula(f"y ~ x1 + x2 | {anchors}", data, **MODEL_OPTIONS[option])


def target_of(kind, mean, variance):
    """A pooled model's target is for both of its proxies."""
    if kind == "pooled":
        return Target([mean, mean], variance * np.array([[1, 0.8], [0.8, 1]]))
    return Target(mean, variance)


def shift_of(kind, name):
    shifts = {
        "ols": {"lam": 0},
        "ball": {"lam": 3},
        "negative": {"lam": -0.5},
        "target": {"target": target_of(kind, 0.5, 3.0)},
        "mean": {"target": Target([1.0, 1.0] if kind == "pooled" else 1.0)},
        "sample": {"target": target_rows()},
    }
    return shifts[name]


def covariance_of(name):
    cov_type, cov_kwds = COVARIANCES[name]
    return {"cov_type": cov_type, "cov_kwds": cov_kwds}


def fit(kind, shift="ball", covariance="HC1", option="plain"):
    return build(kind, option).fit(**shift_of(kind, shift), **covariance_of(covariance))


def of_fit(res):
    answers = fields(res, "params bse nobs df_model df_resid rsquared proxy_strength reliability")
    answers["conf_int"] = res.conf_int(0.1)
    answers["risk"] = res.worst_case_risk()
    answers["other_risk"] = res.worst_case_risk(1.5)
    answers["mse"] = res.mse()
    if res.cov_type == "bootstrap":
        answers["draws"] = np.asarray(res.bootstrap_params)[[0, -1]]
    return answers


def of_risks(res, option, **where):
    answers = {"risk": res.worst_case_risk(2, **where), "mse": res.mse(**where)}
    # A model with absorbed factors takes no target.
    if "absorb" not in MODEL_OPTIONS[option]:
        answers["under_sample"] = res.risk_under(target_rows(), **where)
    return answers


def fitted(kind, shift, covariance, option):
    return of_fit(fit(kind, shift, covariance, option))


def held_out(kind, shift, covariance, option):
    res, ols = fit(kind, shift, covariance, option), fit(kind, "ols", covariance, option)
    new = rows(240, seed=1)
    return of_risks(res, option, on=new) | {
        "difference": compare_risk(res, ols, 2, new),
        "plain_difference": compare_risk(res, ols, on=new, shift=False),
    }


def by_folds(kind, shift, covariance, option):
    res, ols = fit(kind, shift, covariance, option), fit(kind, "ols", covariance, option)
    return of_risks(res, option, folds=5) | {
        "curve": res.risk_curve(LAMS, folds=4),
        "difference": compare_risk(res, ols, 2, folds=5),
        "plain_difference": compare_risk(res, ols, folds=5, shift=False),
    }


def used(kind, covariance, option):
    res, new = fit(kind, "ball", covariance, option), rows(2, seed=2)
    return fields(res, "tvalues pvalues rsquared_adj lam converged use_t") | {
        "cov_params": res.cov_params(),
        "fittedvalues": res.fittedvalues[:2],
        "resid": res.resid[:2],
        "predict": res.predict(new),
        "t_test": fields(res.t_test("x1 + x2 = 0"), "effect sd pvalue"),
        "f_test": fields(res.f_test("x1 = 2, x2 = -1"), "statistic pvalue"),
        "terms": res.wald_test_terms().table,
        "invariance": fields(res.invariance_test(), "statistic df pvalue"),
        "curve": res.risk_curve(LAMS),
    }


def predicted(kind, covariance, option):
    prediction = fit(kind, "ball", covariance, option).get_prediction(rows(2, seed=2))
    return {"frame": prediction.summary_frame(0.1), "obs": prediction.conf_int(obs=True)}


def proxies_tested(kind, covariance, option):
    test = fit(kind, "ball", covariance, option).proxy_test()
    return fields(test, "statistic df pvalue disagreement")


def penalised(kind, shift, penalty, option):
    res = build(kind, option).fit_regularized(**shift_of(kind, shift), **PENALTIES[penalty])
    return fields(res, "params converged rsquared") | {
        "predict": res.predict(rows(2, seed=2)),
        "held_out": res.worst_case_risk(2, on=rows(240, seed=1)),
        "by_folds": res.worst_case_risk(2, folds=4),
        "mse_by_folds": res.mse(folds=4),
    }


def more_columns_than_rows(penalty):
    rng = np.random.default_rng(0)
    anchor, x = rng.standard_normal(30), rng.standard_normal((30, 40))
    y = 2 * x[:, 0] - x[:, 1] + anchor + rng.standard_normal(30)
    exog = np.column_stack([np.ones(30), x + anchor[:, None]])
    res = AnchorRegression(y, exog, anchor).fit_regularized(2, **PENALTIES[penalty])
    return {"params": res.params}


def path(kind, covariance, option):
    found = build(kind, option).path(LAMS, alpha=0.1, **covariance_of(covariance))
    return fields(found, "coefficients risk largest_lam")


def searched(kind, search, option):
    found = build(kind, option).cross_validate(lams=LAMS, **SEARCHES[search])
    answers = fields(found, "best_lam best_alpha lam_1se at_upper_edge scores")
    return answers | {"group_mse": np.asarray(found.group_mse)[:3, :4], "folds": found.folds[:3]}


def default_grids(kind):
    model = build(kind)
    return {
        "path": model.path().risk[["lam", "plug_in"]],
        "search": model.cross_validate("g").scores[["lam", "score"]],
        "curve": model.fit(2).risk_curve()[["lam", "plug_in"]],
    }


def worst_shift(kind, shift, option):
    res = fit(kind, shift, "HC1", option)
    worst = res.worst_shift(2)
    if not isinstance(worst, Target):
        return fields(worst, "table growth")
    return {"table": worst.table, "target": worst, "risk_under": res.risk_under(worst)}


def lam_for(kind, option):
    return {"sample": build(kind, option).lam_for(target_rows())}


def backtest(kind, shift, covariance, option):
    return {"table": fit(kind, shift, covariance, option).backtest("g").table}


def penalised_shifts(kind, shift):
    res = build(kind).fit_regularized(**shift_of(kind, shift), **PENALTIES["ridge"])
    return {"backtest": res.backtest("g").table, "worst_shift": res.worst_shift(2).table}


def risk_of(kind, shift, covariance, option):
    data = rows()
    predictions = 1.5 * data.x1 - data.x2 + np.tanh(data.x1)
    model = build(kind, option)
    return {
        "risk": model.risk_of(predictions, **shift_of(kind, shift), **covariance_of(covariance))
    }


def corrected_proxy():
    model = build("proxy")
    predictions = 2 * rows().x1 - rows().x2
    return {
        "lam_for": model.lam_for(Target(-0.5, 2.0)),
        "reliable_lam_for": model.lam_for(Target(-0.5, 2.0), reliability=0.8),
        "reliable_risk_of": model.risk_of(predictions, 2, reliability=0.8),
        "debiased_risk_of": model.risk_of(predictions, 2, debias=True),
        "reliable_path": model.path(LAMS, reliability=0.8).risk,
        "debiased_path": model.path(LAMS, debias=True).risk,
        "sensitivity": model.fit(2).sensitivity([1, 0.8]),
    }


def collinear(kind, option):
    model, anchors = MODELS[kind]
    data, new = (part.assign(both=part.x1 + part.x2) for part in [rows(), rows(240, seed=1)])
    formula = f"y ~ x1 + x2 + both + g | {anchors}"
    res = model.from_formula(formula, data, collinear="drop", **MODEL_OPTIONS[option]).fit(3)
    return of_fit(res) | {"predict": res.predict(new[:2]), "held_out": res.mse(new)}


def pooled_arrays(rank):
    def model(data):
        exog = np.column_stack([np.ones(len(data)), data.x1, data.x2])
        sets = [data[["w", "v"]].to_numpy(), data[["z", "u"]].to_numpy()]
        return PooledProxyAnchorRegression(data.y.to_numpy(), exog, sets, rank)

    res = model(rows()).fit(3, use_t=True)
    held_out = res.worst_case_risk(on=model(rows(240, seed=1)))
    return of_fit(res) | {"held_out": held_out, "influence": res.influence[:2]}


def terms(regressors):
    data = rows().assign(x2=lambda data: data.x2.mask(data.index % 50 == 0))
    model = ProxyAnchorRegression.from_formula(f"y ~ {regressors} | w", data, data.site < 35)
    res = model.fit(2)
    return fields(res, "params bse nobs") | {"predict": res.predict(rows(2, seed=2))}


def restored(kind, option):
    res, new = fit(kind, "ball", "cluster", option), rows(240, seed=1)
    res.remove_data()
    again = AnchorResults.from_dict(res.to_dict())
    return fields(again, "params bse") | {"predict": again.predict(new[:2]), "mse": again.mse(new)}


def tabled(where):
    options = {
        "training": {},
        "held out": {"on": rows(240, seed=1), "lam": 2},
        "folds": {"folds": 5, "rng": 1},
        "target": {"target": target_rows(), "alpha": 0.1},
    }
    fits = {"ols": fit("proxy", "ols"), "proxy": fit("proxy"), "pooled": fit("pooled")}
    if where in ["held out", "folds"]:
        fits["ridge"] = build("proxy").fit_regularized(3, alpha=0.3)
    return summary_table(fits, **options[where]).to_frame()


def regressor_cases():
    """Each case has the estimator's options, X, y and the options of ``fit``."""
    data = rows()
    x, anchors = data[["x1", "x2"]], data[["a"]]
    with_proxies = data[["x1", "x2", "w", "z"]]
    sets = {"anchor_columns": ["w", "z"], "proxy_sets": [["w"], ["z"]]}
    return {
        "plain": ({}, x, data.y, {"anchors": anchors}),
        "ridge": (PENALTIES["ridge"], x, data.y, {"anchors": anchors}),
        "raw ridge": (PENALTIES["raw ridge"], x, data.y, {"anchors": anchors}),
        "elastic net": (PENALTIES["elastic net"], x, data.y, {"anchors": anchors}),
        "no intercept": ({"fit_intercept": False}, x, data.y, {"anchors": anchors}),
        "weighted": ({}, x, data.y, {"anchors": anchors, "sample_weight": data.weight}),
        "factor": ({}, x, data.y, {"anchors": data.band}),
        "two outcomes": ({}, x, data[["y", "b"]], {"anchors": anchors}),
        "list of sets": ({}, x, data.y, {"anchors": [data[["w"]], data[["z"]]]}),
        "columns": ({"anchor_columns": ["w", "z"]}, with_proxies, data.y, {}),
        "pooled columns": (sets, with_proxies, data.y, {}),
        "cross columns": (sets | {"method": "cross"}, with_proxies, data.y, {}),
    }


def regressor(case):
    options, features, y, fit_options = regressor_cases()[case]
    model = AnchorRegressor(lam=3, **options).fit(features, y, **fit_options)
    answers = {"predict": model.predict(features[:2]), "score": model.score(features, y)}
    return answers | fields(model, "coef_ intercept_ n_features_in_")


def in_pipeline():
    data = rows()
    pipeline = make_pipeline(StandardScaler(), AnchorRegressor(lam=3, alpha=0.1))
    pipeline.fit(data[["x1", "x2"]], data.y, anchorregressor__anchors=data[["a"]])
    return {"predict": pipeline.predict(data[["x1", "x2"]][:3])}


def simulated():
    scm = LinearSCM(
        B=[[0, 1, 1], [0, 0, 1], [0, 0, 0]],
        M=[[1, 2], [1, 0], [0, 1]],
        n_regressors=1,
        proxy_sd=[1, 0.5],
        second_sd=0.7,
        further_sd=[0.3],
    )
    shift = Target([1, -1], np.eye(2))
    params = scm.coefficients(2)
    ways = ["anchor", "proxy"]
    return {
        "sample": scm.sample(2, rng=0),
        "shifted_sample": scm.sample(2, shift=shift, rng=1),
        "coefficients": {way: scm.coefficients(2, through=way) for way in ways},
        "targeted": scm.coefficients(shift=shift),
        "risk": scm.risk(params, shift),
        "worst_case_risk": {way: scm.worst_case_risk(params, 3, through=way) for way in ways},
        "proxy_target": scm.proxy_target(shift),
    }


def in_partitions(kind, covariance, option):
    data = dask.dataframe.from_pandas(rows(), npartitions=2)
    with dask.config.set(scheduler="synchronous"):
        return of_fit(build(kind, option, data).fit(3, **covariance_of(covariance)))


def steps():
    """Every step of the program, by name, as a function and its arguments."""
    ball, plain, hc1 = ["ball"], ["plain"], ["HC1"]
    pair = ["proxy", "pooled"]
    panels = ["two factors", "three factors", "cells"]
    grids = {
        fitted: [
            *product(["pooled"], ball, COVARIANCES, plain),
            *product(["anchor", "proxy", "cross"], ball, NEW_COVARIANCES, plain),
            *product(MAIN, ["target", "mean", "sample", "negative"], hc1, ["weighted"]),
            *product(pair, ["target"], [*NEW_COVARIANCES, "pairs"], plain),
            *product(WIDER, ball, ["HC1", "cluster jackknife"], plain),
            *product(WIDER, ["sample"], hc1, plain),
            *product(MAIN, ball, ["cluster"], panels),
            *product(pair, ball, ["HC1", "two-way", "panel EWC"], ["absorbed", "two factors"]),
        ],
        held_out: [
            *product(pair, ball, NEW_COVARIANCES, plain),
            *product(MAIN, ["target"], hc1, ["weighted"]),
            *product(["factor", "wide pooled"], ball, hc1, plain),
            *product(["proxy"], ball, ["cluster"], ["absorbed", "two factors"]),
        ],
        by_folds: [
            *product(MAIN, ["ball", "target"], hc1, plain),
            *product(["proxy"], ball, ["cluster", "HAC", "EWC"], ["weighted"]),
            *product(["factor", "wide pooled"], ball, hc1, plain),
            ("proxy", "ball", "HC1", "absorbed"),
        ],
        used: [
            *product(pair, ["HC1", *NEW_COVARIANCES], plain),
            *product(pair, ["cluster"], ["two factors"]),
        ],
        predicted: [
            *product(MAIN, hc1, ["plain", "weighted"]),
            *product(["proxy"], [*NEW_COVARIANCES, "cluster", "pairs"], plain),
        ],
        proxies_tested: [
            *product(["cross", "pooled", "wide cross", "wide pooled", "three sets"], hc1, plain),
            *product(["pooled"], ["cluster", "HAC", "EWC"], ["weighted", "absorbed"]),
        ],
        penalised: [
            *product(["proxy"], ball, PENALTIES, ["plain", "weighted", "absorbed"]),
            *product(["anchor", "cross", "pooled", "factor"], ball, ["ridge", "lasso"], plain),
            *product(pair, ["target", "sample"], ["ridge"], plain),
        ],
        more_columns_than_rows: product(["ridge", "raw ridge", "elastic net"]),
        path: [
            *product(pair, ["HC1", *NEW_COVARIANCES, "pairs"], plain),
            *product(["cross", "factor"], ["cluster"], ["weighted", "two factors"]),
        ],
        searched: [
            *product(["proxy"], SEARCHES, plain),
            *product(["cross", "pooled", "factor"], ["groups", "ridge"], ["weighted"]),
            ("proxy", "worst", "absorbed"),
        ],
        default_grids: product(["proxy", "cross"]),
        worst_shift: [
            *product(MODELS, ball, plain),
            *product(MAIN, ["target"], ["weighted"]),
            ("factor", "sample", "weighted"),
        ],
        lam_for: product(MODELS, ["plain", "weighted"]),
        backtest: [
            *product([*MAIN, "factor", "two anchors"], ball, hc1, plain),
            *product(pair, ["ball", "target"], ["cluster"], ["weighted"]),
        ],
        penalised_shifts: [*product(["proxy", "cross"], ball), ("proxy", "target")],
        risk_of: [
            *product([*MAIN, "factor"], ["ball", "sample"], hc1, plain),
            *product(["proxy"], ball, ["cluster", "EWC", "pairs"], ["weighted"]),
        ],
        corrected_proxy: [()],
        collinear: product(pair, ["plain", "absorbed"]),
        pooled_arrays: product([None, 1]),
        terms: product(["x1 * g + x2", "poly(x1, 2) + scale(x2)", "cr(x1, df=4) - 1"]),
        restored: product(pair, ["weighted", "two factors"]),
        tabled: product(["training", "held out", "folds", "target"]),
        regressor: product(regressor_cases()),
        in_pipeline: [()],
        simulated: [()],
        in_partitions: [
            ("pooled", "HC1", "weighted"),
            ("cross", "cluster", "plain"),
            ("factor", "HC0", "plain"),
        ],
    }
    return {
        f"{step.__name__}({', '.join(map(str, arguments))})": (step, arguments)
        for step, grid in grids.items()
        for arguments in grid
    }


def answer(step, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnchorStatsWarning)
        return named_numbers(step(*arguments))


if __name__ == "__main__":
    numbers = {name: rounded(answer(*call)) for name, call in steps().items()}
    print(f'{{"interface": {as_json(interface())},\n"numbers": {as_json(numbers)}}}')
