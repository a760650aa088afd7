"""Changes to the data that must change nothing, or only units."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.datasets import longley
from threadpoolctl import threadpool_limits

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, Target
from anchorstats.errors import IdenticalProxiesWarning
from anchorstats.numerics import rows
from tests.helpers import MODELS, SHIFTS, assert_close, assert_same_fit, build, numbers, table

seeds, lams = st.integers(0, 10_000), st.floats(0, 20)
kinds, shifts = st.sampled_from(list(MODELS)), st.sampled_from(list(SHIFTS.values()))
units = st.floats(-8, 8).map(lambda power: 10.0**power)
pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")


@given(seeds, kinds, shifts)
def test_row_order_changes_nothing(seed, kind, shift):
    data = table(seed=seed)
    shuffled = data.sample(frac=1, random_state=seed)
    options = {**shift, "cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    assert_same_fit(*(build(kind, d, weights="weight").fit(**options) for d in (data, shuffled)))


@given(seeds, kinds, st.tuples(units, units, units, units, units))
def test_units_change_only_units(seed, kind, factors):
    data, (y, x, w, z, weight) = table(seed=seed), factors
    scaled = data.copy()
    scaled[["y", "x1", "a", "w", "z", "weight"]] *= [y, x, w, w, -z, weight]
    found, expected = (numbers(build(kind, d, weights="weight").fit(3)) for d in (scaled, data))
    assert_close(found / [*[y, y / x, y] * 2, *[y * y] * 3, 1], expected, 1e-8)


@given(seeds, st.booleans())
def test_mixing_the_proxies_changes_nothing(seed, targeted):
    data, rng = table(seed=seed), np.random.default_rng(seed)
    mixed, sample = data.copy(), 1.3 * table(seed=seed + 1)[["w", "v"]]
    first, second = rng.normal(size=(2, 2, 2)) + 3 * np.eye(2)
    mixed[["w", "v"]] = data[["w", "v"]].to_numpy() @ first + 5
    mixed[["z", "u"]] = data[["z", "u"]].to_numpy() @ second - 2
    fits = [
        CrossProxyAnchorRegression.from_formula("y ~ x1 + x2 | w + v | z + u", d).fit(
            **({"target": target} if targeted else {"lam": 2})
        )
        for d, target in ((data, sample), (mixed, sample.to_numpy() @ first + 5))
    ]
    assert_same_fit(*fits, rtol=1e-7)


@given(seeds, shifts)
def test_a_second_proxy_that_is_the_first_gives_the_one_proxy_fit(seed, shift):
    data = table(seed=seed)
    with pytest.warns(IdenticalProxiesWarning):
        two = build("cross", data.assign(z=data["w"])).fit(**shift)
    assert_same_fit(two, build("proxy", data).fit(**shift))


@given(seeds, lams)
def test_an_inflated_target_gives_the_balls_coefficients(seed, lam):
    data = table(seed=seed)
    model, W = ProxyAnchorRegression.from_formula("y ~ x1 + x2 | w + v", data), data[["w", "v"]]
    target = Target(W.mean(), (1 + lam) * W.cov(ddof=0))
    assert_close(model.fit(target=target).params, model.fit(lam).params)


@given(seeds, kinds, shifts)
@pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")
def test_integer_weights_give_the_coefficients_of_repeated_rows(seed, kind, shift):
    data = table(seed=seed).assign(weight=np.random.default_rng(seed).integers(0, 4, 300))
    repeated = build(kind, data.loc[data.index.repeat(data["weight"])]).fit(**shift)
    assert_close(build(kind, data, weights="weight").fit(**shift).params, repeated.params)


def test_chunks_change_nothing(kind, shift, monkeypatch):
    data, options = table(2000), {**shift, "cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    whole = build(kind, data, weights="weight").fit(**options)
    monkeypatch.setattr(rows, "CHUNK_CELLS", 1)
    assert_same_fit(build(kind, data, weights="weight").fit(**options), whole)


def test_redundant_anchors_are_harmless(data):
    formulas = ["y ~ x1 | a + b", "y ~ x1 | a + b + I(a - 2 * b)"]
    assert_same_fit(*(AnchorRegression.from_formula(f, data).fit(4) for f in formulas))


def test_a_full_set_of_dummies_counts_as_a_constant(data, kind, shift):
    with_intercept, without = (build(kind, data, r).fit(**shift) for r in ("x1 + g", "0 + x1 + g"))
    assert_close(without.fittedvalues, with_intercept.fittedvalues)
    assert_close(numbers(without)[-4:], numbers(with_intercept)[-4:])


def test_longley_matches_nist_to_ten_digits():
    certified = [
        *(-3482258.63459582, 15.0618722713733, -0.0358191792925910, -2.02022980381683),
        *(-1.03322686717359, -0.0511041056535807, 1829.15146461355),
    ]
    data = longley.load_pandas()
    exog = np.column_stack([np.ones(16), data.exog])
    res = AnchorRegression(data.endog, exog, np.arange(16) % 2).fit(lam=0)
    assert_close(res.params, certified, 1e-10, 0)


def test_adding_a_billion_leaves_the_slopes_alone(data, kind, shift):
    data["x1"] = (data["x1"] + 1e9) - 1e9
    moved, plain = (build(kind, d).fit(**shift) for d in (data.assign(x1=data["x1"] + 1e9), data))
    assert_close([*moved.params[1:], *moved.bse[1:]], [*plain.params[1:], *plain.bse[1:]])


def test_a_raw_cubic_in_years_predicts_as_its_centred_version(data, kind, shift):
    data["year"] = 1990 + data["site"]
    raw, centred = (
        build(kind, data, f"x1 + I({t}) + I({t} ** 2) + I({t} ** 3)")
        .fit(**shift)
        .get_prediction(data)
        for t in ("year", "(year - 2010)")
    )
    assert_close(raw.summary_frame(), centred.summary_frame(), 1e-7, 1e-7)


def test_firm_dummies_with_firm_clusters_leave_the_risk_unbiased():
    rng, firm = np.random.default_rng(0), np.arange(500) // 5
    dummies, values = pd.get_dummies(firm).to_numpy(float), []
    for _ in range(60):
        x, a, noise = rng.standard_normal((3, 500))
        y = x + rng.standard_normal(100)[firm] + noise
        model = AnchorRegression(y, np.column_stack([x, dummies]), a)
        values.append(
            model.fit(0, cov_type="cluster", cov_kwds={"groups": firm}).worst_case_risk().value
        )
    assert np.mean(values) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}])
def test_the_number_of_threads_changes_nothing(kind, options, monkeypatch):
    data = table(2000)
    whole = build(kind, data, weights="weight").fit(2, **options)
    monkeypatch.setattr(rows, "PARALLEL_CELLS", 0)
    for threads in (1, 3):
        with threadpool_limits(threads):
            assert_same_fit(build(kind, data, weights="weight").fit(2, **options), whole, 1e-12)
