"""Large factors among the anchors, debiasing, and absorbed fixed effects."""

import tracemalloc
from itertools import islice

import numpy as np
import pandas as pd
import pyfixest
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, Target, errors
from anchorstats.data.terms import encoder
from tests.helpers import MODELS, assert_close, assert_same_fit, assert_same_risk, build, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::anchorstats.errors.ManyAnchorsWarning"),
    pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning"),
]
COVARIANCES = [
    {},
    {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    {"cov_type": "cluster", "cov_kwds": {"groups": ["site", "day"]}},
    {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "day"}},
    {"cov_type": "bootstrap", "cov_kwds": {"reps": 10, "rng": 0, "scheme": "bayesian"}},
    {"cov_type": "jackknife", "cov_kwds": {"groups": "site"}},
]


def panel(n=600, levels=60, seed=0):
    data = table(n, seed).assign(unit=np.arange(n) % levels)
    effects = np.random.default_rng(9).standard_normal((levels, 2))
    data[["y", "x1"]] += effects[data["unit"]]
    return data


@pytest.mark.parametrize("options", COVARIANCES)
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x1 + x2 | C(unit)",
        "y ~ 0 + x1 | a + C(unit)",
        "y ~ x1 + x2 | w + C(unit) | C(unit) + z",
    ],
)
@pytest.mark.filterwarnings("ignore::anchorstats.errors.FewClustersWarning")
def test_a_factor_kept_as_codes_equals_its_dummies(formula, options, monkeypatch):
    data, new = panel(), panel(seed=1)
    model = CrossProxyAnchorRegression if "z" in formula else AnchorRegression
    sets = [{"lam": 2}] + [{"target": new[:200]}] * ("0 +" not in formula)

    def answers():
        built = model.from_formula(formula, data, weights="weight")
        fits = [built.fit(**asked, **options) for asked in sets]
        return built._schema.anchors.factor, fits, fits[0].worst_case_risk(4, on=new)

    factor, fits, risk = answers()
    monkeypatch.setattr(encoder, "MOST_DUMMIES", 1000)
    no_factor, dense, dense_risk = answers()
    assert (factor, no_factor) == ("C(unit)", None)
    assert_same_risk(risk, dense_risk)
    for pair in zip(fits, dense, strict=True):
        assert_same_fit(*pair, rtol=1e-8)


def test_ten_thousand_levels_build_no_dense_matrix():
    data = panel(40_000, 10_000)
    tracemalloc.start()
    by_formula = AnchorRegression.from_formula("y ~ x1 | C(unit) + a", data).fit(2, debias=True)
    anchors = data[["unit", "a"]].astype({"unit": "category"})
    by_arrays = AnchorRegression(data["y"], data.assign(c=1)[["c", "x1"]], anchors).fit(
        2, debias=True
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same_fit(by_formula, by_arrays)
    assert peak < 8 * 10_000**2 / 10


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("levels", [30, 60])
def test_debiasing_follows_its_formula(weighted, levels):
    data = panel(levels=levels)
    w = data["weight"].to_numpy() if weighted else np.ones(600)
    res = AnchorRegression.from_formula(
        "y ~ x1 + x2 | C(unit) + a", data, weights=w if weighted else None
    ).fit(3, debias=True)
    anchors = np.column_stack([pd.get_dummies(data["unit"]), data["a"]]).astype(float)
    hat = anchors @ np.linalg.solve(anchors.T * w @ anchors, anchors.T * w)
    h, D = np.average(hat.diagonal(), weights=w), data[["x1", "x2", "y"]].to_numpy()
    b, D = (h - w @ w / w.sum() ** 2) / (1 - h), D - np.average(D, axis=0, weights=w)
    S, L = D.T * w @ D, D.T * w @ hat @ D
    Q = S + 3 * (L - b * (S - L))
    assert_close(res.params[1:], np.linalg.solve(Q[:2, :2], Q[:2, 2]))


def test_many_levels_warn_unless_debiased(recwarn):
    model = AnchorRegression.from_formula("y ~ x1 + x2 | C(unit)", panel(2000, 500))
    model.fit(5, debias=True)
    assert not recwarn
    with pytest.warns(errors.ManyAnchorsWarning, match="debias=True"):
        model.fit(5)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "unit", "site"])
def test_absorb_at_lambda_zero_equals_pyfixest(weights, cluster):
    data = panel()
    data.loc[0, "unit"] = 999
    vcov = {"CRV1": cluster} if cluster else "hetero"
    theirs = pyfixest.feols(
        "y ~ x1 + x2 | unit", data, vcov=vcov, weights=weights, fixef_rm="singleton"
    )
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": cluster}} if cluster else {"use_t": True}
    )
    ours = build("anchor", data, weights=weights, absorb="unit").fit(0, **options)
    assert_close(
        np.column_stack([ours.params, ours.bse]),
        np.column_stack([theirs.coef(), theirs.se()]),
        1e-7,
    )
    assert_close(ours.conf_int(), theirs.confint(), 1e-7)
    assert_close(ours.resid, theirs.resid(), atol=1e-7)


def test_absorb_equals_dummies_in_every_role(kind):
    data, (model, anchors) = panel(), MODELS[kind]
    everywhere = " | ".join(f"{part} + C(unit)" for part in ["y ~ x1 + g", *anchors.split("|")])
    dummies = (
        (AnchorRegression if kind == "proxy" else model)
        .from_formula(everywhere, data, weights="weight")
        .fit(3)
    )
    absorbed = build(kind, data, "x1 + g", weights="weight", absorb="unit").fit(3)
    names = absorbed.params.index
    assert_close([absorbed.params, absorbed.bse], [dummies.params[names], dummies.bse[names]])
    assert_close(absorbed.predict(panel(seed=1)), dummies.predict(panel(seed=1)))


@pytest.mark.parametrize("groups", ["unit", "site", None])
def test_the_jackknife_with_absorb_equals_plain_refits(groups):
    data = panel(120, 30)
    unit = data[groups] if groups else data.index
    res = build("cross", data, absorb="unit").fit(
        2, cov_type="jackknife", cov_kwds={"groups": groups}
    )
    refits = [build("cross", data[unit != left], absorb="unit").fit(2).params for left in set(unit)]
    assert_close(res.cov_params(), (len(refits) - 1) * np.cov(refits, rowvar=False, ddof=0))


def test_the_cluster_bootstrap_with_absorb_equals_plain_refits():
    data, options = panel(), {"groups": "unit", "reps": 4, "rng": 0}
    res = build("cross", data, absorb="unit").fit(2, cov_type="bootstrap", cov_kwds=options)
    draws = islice(res._record.options.covariance.draw_counts(60), 4)
    refits = [
        build("cross", data.loc[data.index.repeat(c[data["unit"]])], absorb="unit").fit(2).params
        for c in draws
    ]
    assert_close(res.bootstrap_params, refits)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: build("anchor", d.assign(a=d["unit"] ** 2), absorb="unit"),
            "'a' is constant within",
        ),
        (
            lambda d: build("anchor", d.assign(x2=d["unit"] / 7), absorb="unit"),
            "'x2' is constant within",
        ),
        (lambda d: build("anchor", d, absorb="unit").fit(target=Target(0, 1)), "does not go with"),
        (lambda d: build("anchor", d, absorb="unit").fit(cov_type="bootstrap"), "whole levels"),
        (
            lambda d: build("anchor", d, absorb="unit").fit().predict(d.assign(unit=77)),
            "never saw: 77",
        ),
    ],
)
def test_what_absorb_refuses(call, message):
    with pytest.raises(ValueError, match=message):
        call(panel())


@pytest.mark.parametrize("levels", range(3, 12))
def test_equal_dummies_that_add_up_to_one_are_seen_to(levels):
    """No level has half the rows, so the columns' medians do not add up to one."""
    data = table(400 * levels).assign(g=lambda d: d.index % levels)
    fits = [
        build("anchor", data, regressors).fit(2) for regressors in ("0 + C(g) + x1", "C(g) + x1")
    ]
    assert_close(*(res.fittedvalues for res in fits))


@pytest.mark.parametrize("row", [0, 29_999])
def test_a_row_with_its_own_parameter_is_found_among_many_centred_columns(row):
    y, anchor, *columns = np.random.default_rng(0).standard_normal((22, 30_000))
    X = np.column_stack([*columns, np.arange(30_000) == row])
    with pytest.warns(errors.SmallSampleWarning, match="fit 1 row exactly"):
        AnchorRegression(y, X, anchor).fit()
