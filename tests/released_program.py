"""A broad program of public calls, whose answers every release must repeat.

With release 3f29aa2, running this file printed ``tests/data/answers/3f29aa2.json``, which is never
written again.
"""

import json
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import anchorstats
from anchorstats import Target, compare_risk, summary_table
from anchorstats.simulate import LinearSCM
from tests.helpers import MODELS, build, table

COVARIANCES = {
    "HC0": ("HC0", None),
    "HC1": ("HC1", None),
    "cluster": ("cluster", {"groups": "site"}),
    "two-way": ("cluster", {"groups": ["site", "day"]}),
    "HAC": ("HAC", {"maxlags": 3}),
    "panel HAC": ("HAC", {"maxlags": 2, "time": "day"}),
    "jackknife": ("jackknife", None),
    "cluster jackknife": ("jackknife", {"groups": "site"}),
    "pairs": ("bootstrap", {"reps": 199, "rng": 1}),
    "bca": ("bootstrap", {"reps": 199, "rng": 2, "interval": "bca"}),
    "bayesian": ("bootstrap", {"reps": 199, "rng": 3, "scheme": "bayesian", "interval": "normal"}),
    "cluster bootstrap": ("bootstrap", {"reps": 199, "rng": 4, "groups": "site"}),
    "blocks": ("bootstrap", {"reps": 199, "rng": 5, "block_length": 6}),
}
MODEL_OPTIONS = {
    "plain": {},
    "weighted": {"weights": "weight"},
    "absorbed": {"absorb": "g"},
    "nested": {"absorb": "site", "weights": "weight"},
}
LAMS = [0, 1, 4]


def flat(*parts):
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts]).tolist()


def of_risk(risk):
    return flat(risk.value, risk.plug_in, risk.se, risk.conf_int(), risk.upper_bound(0.1))


def of_difference(difference):
    return flat(difference.value, difference.se, difference.conf_int(), difference.pvalue)


def of_table(frame):
    return flat(frame.select_dtypes("number"))


def of_fit(res):
    answers = {
        "coefficients": flat(res.params, res.bse, res.pvalues, res.conf_int(0.1)),
        "sizes": flat(res.nobs, res.df_model, res.df_resid, res.rsquared, res.rsquared_adj),
        "risk": of_risk(res.worst_case_risk()),
        "other risk": of_risk(res.worst_case_risk(1.5)),
        "mse": of_risk(res.mse()),
    }
    if res.cov_type == "bootstrap":
        answers["draws"] = flat(np.asarray(res.bootstrap_params)[:3])
    return answers


def shift_of(name, kind):
    sample = table(80, seed=7)[[MODELS[kind][1][0]]] * 1.5 + 0.4
    shifts = {"ols": {"lam": 0}, "ball": {"lam": 3}, "target": {"target": Target(0.5, 3.0)}}
    return shifts.get(name, {"target": sample})


def fit(kind, shift, covariance, option="plain"):
    cov_type, cov_kwds = COVARIANCES[covariance]
    model = build(kind, table(), **MODEL_OPTIONS[option])
    return model.fit(**shift_of(shift, kind), cov_type=cov_type, cov_kwds=cov_kwds)


def fitted(kind, shift, covariance, option):
    return of_fit(fit(kind, shift, covariance, option))


def held_out(kind, shift, covariance, option):
    res, new = fit(kind, shift, covariance, option), table(240, seed=1)
    ols = fit(kind, "ols", covariance, option)
    return {
        "risk": of_risk(res.worst_case_risk(2, on=new)),
        "under": of_risk(res.risk_under(Target(-0.5, 2.0), on=new)),
        "under sample": of_risk(res.risk_under(shift_of("sample", kind)["target"], on=new)),
        "mse": of_risk(res.mse(new)),
        "curve": of_table(res.risk_curve(LAMS, on=new)),
        "difference": of_difference(compare_risk(res, ols, 2, new)),
        "plain difference": of_difference(compare_risk(res, ols, on=new, shift=False)),
    }


def used(kind, covariance, option):
    res, new = fit(kind, "ball", covariance, option), table(5, seed=2)
    contrast, joint = res.t_test("x1 + x2 = 0"), res.wald_test("x1 = 1, x2 = -1", scalar=True)
    invariance = res.invariance_test()
    return {
        "rows": flat(res.fittedvalues[:4], res.resid[:4], res.predict(new)),
        "prediction": of_table(res.get_prediction(new).summary_frame().filter(like="mean")),
        "t test": flat(contrast.effect, contrast.sd, contrast.pvalue, contrast.conf_int()),
        "wald test": flat(joint.statistic, joint.pvalue, res.f_test("x1 = 1").pvalue),
        "invariance": flat(invariance.statistic, invariance.df, invariance.pvalue),
        "curve": of_table(res.risk_curve(LAMS)),
        "under": of_risk(res.risk_under(Target(-0.5, 2.0))),
        "under sample": of_risk(res.risk_under(shift_of("sample", kind)["target"])),
        "influence": flat(np.asarray(res.influence)[:2]),
    }


def tuned(kind, covariance, option):
    model = build(kind, table(), **MODEL_OPTIONS[option])
    cov_type, cov_kwds = COVARIANCES[covariance]
    path = model.path(LAMS, cov_type=cov_type, cov_kwds=cov_kwds)
    answers = {"coefficients": of_table(path.coefficients), "risk": of_table(path.risk)}
    if covariance == "HC1":
        for score in ["mean", "max"]:
            search = model.cross_validate("site", LAMS, score, folds=5)
            answers[score] = flat(search.best_lam, search.group_mse)
    return answers


def wide(anchors, covariance, options):
    """Several anchors, a factor anchor, or one with so many levels that it stays as codes."""
    data = table(900).assign(many=np.arange(900) // 6, few=np.arange(900) % 5)
    cov_type, cov_kwds = COVARIANCES[covariance]
    model = MODELS["cross" if "|" in anchors else "proxy"][0]
    model = model.from_formula(f"y ~ x1 * x2 + g | {anchors}", data, weights="weight")
    res = model.fit(2, cov_type=cov_type, cov_kwds=cov_kwds, **dict(options))
    return of_fit(res)


def from_arrays(kind):
    data, new = table(), table(200, seed=1)
    model, names = MODELS[kind]

    def arrays(rows):
        exog = np.column_stack([np.ones(len(rows)), rows.x1, rows.x2])
        return [rows.y.to_numpy(), exog, *(rows[name].to_numpy() for name in names.split(" | "))]

    res = model(*arrays(data), data.weight.to_numpy()).fit(3, use_t=True)
    return of_fit(res) | {"held out": of_risk(res.worst_case_risk(on=model(*arrays(new))))}


def extras():
    data, new = table(), table(240, seed=1)
    proxy, cross = build("proxy", data).fit(3), build("cross", data).fit(3)
    scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
    cells = summary_table([proxy, cross], 3, new).to_frame().drop("Held-out MSE", errors="ignore")
    return {
        "sensitivity": of_table(proxy.sensitivity([1, 0.8, 0.6])),
        "strength": flat(cross.proxy_strength),
        "table": flat([float(cell) for cell in cells.to_numpy().ravel() if is_number(cell)]),
        "simulated": flat(pd.DataFrame(scm.sample(3, rng=0))),
    }


def is_number(cell):
    return str(cell).lstrip("-").replace(".", "", 1).isdigit()


def steps():
    """Every step of the program, by name, as a function and its arguments."""
    some = ["HC1", "cluster", "HAC", "jackknife", "pairs"]
    within = ["HC1", "cluster", "HAC", "jackknife", "cluster jackknife"]
    grids = {
        fitted: [
            *product(MODELS, ["ball", "target", "sample"], COVARIANCES, ["plain"]),
            *product(MODELS, ["ball", "sample"], some, ["weighted"]),
            *product(MODELS, ["ball"], within, ["absorbed", "nested"]),
            *product(MODELS, ["ball"], ["cluster bootstrap"], ["nested"]),
        ],
        held_out: [
            *product(MODELS, ["ball"], COVARIANCES, ["plain"]),
            *product(MODELS, ["target"], some, ["weighted"]),
        ],
        used: product(MODELS, some, ["plain", "weighted"]),
        tuned: [
            *product(MODELS, some, ["plain", "weighted"]),
            *product(MODELS, within, ["absorbed"]),
        ],
        wide: [
            *product(["w + v", "w + v | z + u", "C(few)", "C(many)"], some, [()]),
            *product(["w + v", "C(few)", "C(many)"], ["HC1", "HAC"], [(("debias", True),)]),
            *product(["w + v", "C(many)"], ["cluster"], [(("debias", True),)]),
            *product(["w"], some, [(("reliability", 0.8),)]),
        ],
        from_arrays: product(MODELS),
        extras: [()],
    }
    return {
        f"{step.__name__}({', '.join(map(str, arguments))})": (step, arguments)
        for step, grid in grids.items()
        for arguments in grid
    }


def answer(step, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", anchorstats.errors.AnchorStatsWarning)
        return step(*arguments)


if __name__ == "__main__":
    lines = []
    for name, call in steps().items():
        answers = answer(*call)
        rounded = {key: [float(f"{x:.12g}") for x in xs] for key, xs in answers.items()}
        lines.append(f"{json.dumps(name)}: {json.dumps(rounded, separators=(',', ':'))}")
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
