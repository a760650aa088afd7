"""Objects that the releases pickled, and the questions that they answered.

In a checkout of each release, ``python -m tests.released_pickles COMMIT`` wrote
``tests/data/pickles_COMMIT``, which is never written again. Names that 3f29aa2 lacks are imported
where they are used. The releases since then pickle saved fields, and ``saved_fields`` stands for
their COMMIT. With ``families`` it wrote the objects that have a family or an offset.
"""

import pickle
import sys
import warnings
from contextlib import suppress

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import anchorstats
from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, Target
from anchorstats.errors import AnchorStatsError, AnchorStatsWarning
from anchorstats.simulate import LinearSCM
from tests.glm.helpers import glm, outcomes
from tests.helpers import ROOT, table
from tests.released_functions import squash
from tests.released_numbers import as_json, fields, named_numbers, rounded

FEATURES = ["x1", "x2"]


def rows(n=80, seed=0):
    data = table(n, seed)
    return data.assign(site=data.site % 20, day=np.arange(n) * 20 // n, many=np.arange(n) % 60)


def new_rows():
    return rows(120, seed=1)


def exog_of(data):
    return np.column_stack([np.ones(len(data)), data[FEATURES]])


def from_arrays(data):
    return ProxyAnchorRegression(data.y.to_numpy(), exog_of(data), data.w.to_numpy())


def proxy(regressors="x1 + x2", **options):
    return ProxyAnchorRegression.from_formula(f"y ~ {regressors} | w", rows(), **options)


def objects_of_3f29aa2():
    """What both releases pickled, by the kind of object and then by name."""
    emptied = proxy().fit(2)
    emptied.remove_data()
    results = {
        "cross": CrossProxyAnchorRegression.from_formula("y ~ x1 + x2 | w | z", rows()).fit(2),
        "target": proxy().fit(target=Target(0.5, 3.0)),
        "absorbed": proxy(absorb="site").fit(2),
        "bootstrap": proxy().fit(2, cov_type="bootstrap", cov_kwds={"reps": 199, "rng": 1}),
        "arrays": from_arrays(rows()).fit(2),
        "learnt_terms": proxy("cr(x1, df=3, constraints='center') + poly(x2, 2) + scale(b)").fit(2),
        "own_function": proxy("x1 + squash(x2)", context={"squash": squash}).fit(2),
        "without_data": emptied,
    }
    return {
        "results": results,
        "model": {"formula": proxy()},
        "risk": {"own": proxy().fit(2).mse()},
    }


def found_in_callers_variables():
    """A formula that finds a function and a constant by itself, with no ``context``."""
    cut = 0.5  # noqa: F841
    return ProxyAnchorRegression.from_formula("y ~ x1 + squash(x2) + I(b > cut) | w", rows()).fit(2)


def more_results():
    pooled = anchorstats.PooledProxyAnchorRegression.from_formula("y ~ x1 + x2 | w | z", rows())
    by_many = AnchorRegression.from_formula("y ~ x1 + x2 | C(many)", rows(180))
    gaps = rows().assign(x2=lambda data: data.x2.mask(data.index == 7))
    bca = {"reps": 199, "rng": 2, "interval": "bca", "groups": "site"}
    asked = proxy().fit(2)
    asked.worst_case_risk(5)
    asked.risk_curve([0, 1])
    asked.mse(new_rows())
    asked.summary()
    asked.worst_case_risk(folds=4)
    asked.backtest("g")
    asked.worst_shift()
    return {
        "anchor": AnchorRegression.from_formula("y ~ x1 + x2 + g | a + b", rows()).fit(2),
        "proxy": proxy().fit(2),
        "weighted": proxy(weights="weight").fit(2),
        "factor": AnchorRegression.from_formula("y ~ x1 + x2 | g", rows()).fit(2),
        "cluster": proxy().fit(2, cov_type="cluster", cov_kwds={"groups": "site"}),
        "asked": asked,
        "pooled": pooled.fit(2),
        "sample_target": proxy(weights="weight").fit(target=rows(40, seed=3)),
        "two_factors": proxy(absorb=["site", "day"]).fit(2),
        "large_factor": by_many.fit(2),
        "ridge": proxy().fit_regularized(2, alpha=0.3),
        "lasso": proxy().fit_regularized(2, alpha=0.2, l1_ratio=1),
        "reliability": proxy().fit(2, reliability=0.8),
        "debiased": proxy().fit(2, debias=True),
        "collinear": proxy("x1 + x2 + I(x1 + x2)", collinear="drop").fit(2),
        "missing_row": ProxyAnchorRegression.from_formula("y ~ x1 + x2 | w", gaps).fit(2),
        "hc3": proxy().fit(2, cov_type="HC3"),
        "two_way": proxy().fit(2, cov_type="cluster", cov_kwds={"groups": ["site", "day"]}),
        "hac": proxy().fit(2, cov_type="HAC", cov_kwds={"maxlags": 2, "time": "day"}),
        "ewc": proxy().fit(2, cov_type="EWC"),
        "jackknife": proxy().fit(2, cov_type="jackknife"),
        "cluster_jackknife": proxy().fit(2, cov_type="jackknife", cov_kwds={"groups": "site"}),
        "bca": proxy().fit(2, cov_type="bootstrap", cov_kwds=bca),
        "callers_variables": found_in_callers_variables(),
    }


def estimators():
    from anchorstats.sklearn import AnchorRegressor

    data = rows()
    x, anchors = data[FEATURES], data[["a"]]
    by_columns = AnchorRegressor(2, anchor_columns=["w", "z"], proxy_sets=[["w"], ["z"]])
    pipeline = make_pipeline(StandardScaler(), AnchorRegressor(2, alpha=0.1))
    return {
        "plain": AnchorRegressor(2).fit(x, data.y, anchors=anchors),
        "elastic_net": AnchorRegressor(2, 0.2, 0.5).fit(x, data.y, data.weight, anchors=data.g),
        "two_outcomes": AnchorRegressor(2).fit(x, data[["y", "b"]], anchors=anchors),
        "anchor_columns": by_columns.fit(data[[*FEATURES, "w", "z"]], data.y),
        "pipeline": pipeline.fit(x, data.y, anchorregressor__anchors=anchors),
    }


def objects_of_6b06f90():
    objects = objects_of_3f29aa2()
    objects["results"] |= more_results()
    objects["model"] |= {"arrays": from_arrays(rows()), "absorbed": proxy(absorb="site")}
    res, ols = proxy().fit(2), proxy().fit(0)
    cross, by_level = objects["results"]["cross"], objects["results"]["factor"]
    scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
    return objects | {
        "estimator": estimators(),
        "difference": {"held_out": anchorstats.compare_risk(res, ols, on=new_rows())},
        "target": {"moments": Target(0.5, 3.0), "worst": res.worst_shift()},
        "path": {"plain": proxy().path([0, 2])},
        "search": {"alphas": proxy().cross_validate("g", [0, 2], alphas=[0.01, 0.3])},
        "table": {"backtest": res.backtest("g"), "worst_levels": by_level.worst_shift()},
        "prediction": {"new_rows": res.get_prediction(new_rows()[:2])},
        "test": {"invariance": res.invariance_test(), "proxy": cross.proxy_test()},
        "summary_table": {"two_fits": anchorstats.summary_table([ols, res])},
        "scm": {"two_anchors": scm},
    }


def objects_with_saved_fields():
    """Add the kinds of object that the earlier folders lack."""
    objects = objects_of_6b06f90()
    res, bca = objects["results"]["proxy"], objects["results"]["bca"]
    summary = res.summary()
    summary.add_extra_txt("A note of the user's.")
    objects["test"]["variance"] = res.variance_test()
    return objects | {
        "summary": {"with_a_note": summary},
        "contrast": {"normal": res.t_test("x1 = 1"), "bca": bca.t_test("x1 = x2")},
    }


def objects_with_families():
    data = outcomes(200)
    rates = glm("poisson", data, offset="b", exposure="years")
    logit = glm("binomial", data, "cross").fit(2)
    new = outcomes(120, seed=1)
    return {
        "glm": {
            "logit": logit,
            "rates": rates.fit(target=Target(0.5, 2.0)),
            "costs": glm("gamma", data).fit_regularized(2, alpha=0.1),
            "linear": AnchorRegression.from_formula("y ~ x1 + x2 | a", data, offset="b").fit(2),
        },
        "prediction": {"rates": rates.fit(2).get_prediction(new[:2])},
        "margins": {"logit": logit.get_margeff()},
        "search": {"rates": rates.cross_validate("g", [0, 2])},
        "difference": {
            "rates": anchorstats.compare_risk(rates.fit(2), rates.fit(0), on=new, shift=False)
        },
    }


def objects_of_new_sites():
    model = glm("binomial", outcomes(200))
    candidates = {"GLM": {"lam": 0}, "robust": {"lam": 2}, "too few": {"labels": 500}}
    return {"validation": {"logit": model.validate("g", candidates)}}


def predictions(res):
    new = new_rows()[:3]
    return res.predict(exog_of(new) if isinstance(res.params, np.ndarray) else new)


def held_out(res):
    return from_arrays(new_rows()) if isinstance(res.params, np.ndarray) else new_rows()


def estimator_predictions(estimator):
    return estimator.predict(new_rows()[estimator.feature_names_in_][:3])


QUESTIONS = {
    "results": {
        "params": lambda res: res.params,
        "bse": lambda res: res.bse,
        "conf_int": lambda res: res.conf_int(),
        "sizes": lambda res: fields(res, "nobs df_resid rsquared"),
        "resid": lambda res: res.resid[:3],
        "influence": lambda res: res.influence[:1],
        "predict": predictions,
        "risk": lambda res: res.worst_case_risk(),
        "other_risk": lambda res: res.worst_case_risk(5),
        "under": lambda res: res.risk_under(Target(-0.5, 2.0)),
        "held_out_mse": lambda res: res.mse(held_out(res)),
        "held_out_risk": lambda res: res.worst_case_risk(1, on=held_out(res)),
        "invariance": lambda res: fields(res.invariance_test(), "statistic df"),
        "refit": lambda res: res.model.fit(1).params,
    },
    "glm": {
        "params": lambda res: res.params,
        "bse": lambda res: res.bse,
        "rsquared": lambda res: res.rsquared,
        "resid": lambda res: res.resid[:3],
        "predict": lambda res: res.predict(outcomes(8, seed=1)),
        "risk": lambda res: res.worst_case_risk(),
        "held_out": lambda res: res.mean_deviance(outcomes(120, seed=1)),
        "refit": lambda res: res.model.fit(1).params,
    },
    "combined": {"bse": lambda res: res.bse, "risk": lambda res: res.worst_case_risk(5)},
    "margins": {"frame": lambda effects: effects.summary_frame()},
    "model": {"fit": lambda model: fields(model.fit(2), "params bse")},
    "risk": {"risk": lambda risk: risk},
    "estimator": {"predict": estimator_predictions},
    "difference": {"difference": lambda difference: difference},
    "target": {
        "moments": lambda target: target,
        "fit": lambda target: proxy().fit(target=target).params,
    },
    "path": {"tables": lambda path: fields(path, "coefficients risk largest_lam")},
    "search": {"best": lambda search: fields(search, "best_lam best_alpha scores group_mse")},
    "validation": {"tables": lambda found: fields(found, "table scores binary rows")},
    "table": {"table": lambda result: result.table},
    "prediction": {"frame": lambda prediction: prediction.summary_frame()},
    "test": {"test": lambda test: fields(test, "statistic df pvalue")},
    "summary": {"size": lambda summary: len(summary.notes) + len(summary.extra_txt)},
    "contrast": {"frame": lambda contrast: contrast.summary_frame()},
    "summary_table": {"frame": lambda summary: summary.to_frame()},
    "scm": {"sample": lambda scm: scm.sample(2, rng=0), "fit": lambda scm: scm.coefficients(2)},
}
# What results could not be asked at 3f29aa2.
LATER_QUESTIONS = {
    "folds": lambda res: res.worst_case_risk(1, folds=4),
    "backtest": lambda res: res.backtest("g").table,
    "worst_shift": lambda res: res.worst_shift(1).table,
}


def questions_for(kind, commit):
    if kind == "results" and commit != "3f29aa2":
        return QUESTIONS[kind] | LATER_QUESTIONS
    return QUESTIONS[kind]


def recorded_answers(kind, thing, commit="saved_fields"):
    """Name the numbers in an object's answers, less the questions that it refuses."""
    answers = {}
    for question, ask in questions_for(kind, commit).items():
        with suppress(AnchorStatsError):
            answers[question] = ask(thing)
    return named_numbers(answers)


def write(commit):
    """Pickle each object, and only then record its answers, since a question may fill a cache."""
    folder = ROOT / f"tests/data/pickles_{commit}"
    folder.mkdir()
    makers = {
        "3f29aa2": objects_of_3f29aa2,
        "6b06f90": objects_of_6b06f90,
        "saved_fields": objects_with_saved_fields,
        "families": objects_with_families,
        "new_sites": objects_of_new_sites,
    }
    objects = makers[commit]()
    recording = {}
    for kind, things in objects.items():
        for name, thing in things.items():
            (folder / f"{kind}-{name}.pickle").write_bytes(pickle.dumps(thing))
    for kind, things in objects.items():
        for name, thing in things.items():
            recording[f"{kind}-{name}"] = rounded(recorded_answers(kind, thing, commit))
    (folder / "answers.json").write_text(as_json(recording) + "\n")


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnchorStatsWarning)
        write(sys.argv[1])
