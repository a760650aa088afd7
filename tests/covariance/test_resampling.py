"""The bootstrap and the jackknife, against plain refits and against scipy."""

import io
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from anchorstats import CrossProxyAnchorRegression, Target, errors, progress
from anchorstats.linear import grouped_rows as groups
from anchorstats.linear.inference import refits
from tests.helpers import RAND_FORMULA, assert_close, assert_same_fit, build, every_pair, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")


def bootstrap(model, shift, **options):
    return model.fit(**shift, cov_type="bootstrap", cov_kwds={"rng": 1, **options})


def counts(res, n, stream=0):
    covariance = res._record.options.covariance
    return list(islice(covariance.draw_counts(n, stream), covariance.reps))


@pytest.mark.parametrize(
    "options", [{}, {"groups": "site"}, {"block_length": 7}, {"scheme": "bayesian"}]
)
def test_each_draw_equals_a_plain_refit(data, kind, shift, options):
    res = bootstrap(build(kind, data, weights="weight"), shift, reps=5, **options)
    unit = pd.factorize(data["site"])[0] if "groups" in options else np.arange(len(data))
    refits = []
    for count in counts(res, unit.max() + 1):
        if "scheme" in options:
            rows = data.assign(weight=data["weight"] * count)
        else:
            rows = data.loc[data.index.repeat(count[unit])]
        refits.append(build(kind, rows, weights="weight").fit(**shift))
    assert_close(res.bootstrap_params, [refit.params for refit in refits])
    assert_close(res.cov_params(), res.bootstrap_params.cov())
    for ask in (lambda r: r.worst_case_risk(), lambda r: r.risk_under(Target(1, 2))):
        draws, risk = np.array([ask(refit).plug_in for refit in refits]), ask(res)
        assert_close(risk.value, risk.plug_in**2 / np.median(draws))
        assert_close(risk.conf_int(0.5), risk.plug_in**2 / np.quantile(draws, [0.75, 0.25]))


def test_the_bootstrap_resamples_a_target_sample_too(data):
    sample = table(120, seed=3)[["w"]] * 1.5
    res = bootstrap(build("cross", data), {"target": sample}, reps=3)
    refits = [
        build("cross", data.loc[data.index.repeat(own)]).fit(
            target=sample.loc[sample.index.repeat(other)]
        )
        for own, other in zip(counts(res, 300), counts(res, 120, 1), strict=True)
    ]
    assert_close(res.bootstrap_params, [refit.params for refit in refits])


def test_blocks_are_runs_of_rows(data):
    res = bootstrap(build("anchor", data), {"lam": 1}, reps=20, block_length=30)
    assert all(
        count.sum() == 300 and np.count_nonzero(np.diff(count)) <= 20 for count in counts(res, 300)
    )


@pytest.mark.parametrize("by_cluster", [False, True])
def test_the_jackknife_equals_plain_refits(kind, shift, by_cluster):
    data = table(80 if by_cluster else 50)
    unit = data["site"] if by_cluster else data.index
    options = {"groups": "site"} if by_cluster else None
    res = build(kind, data, weights="weight").fit(**shift, cov_type="jackknife", cov_kwds=options)
    refits = [build(kind, data[unit != left], weights="weight").fit(**shift) for left in set(unit)]
    n, risk = len(refits), res.worst_case_risk()
    assert_close(
        res.cov_params(), (n - 1) * np.cov([r.params for r in refits], rowvar=False, ddof=0)
    )
    risks = np.array([refit.worst_case_risk().plug_in for refit in refits])
    if by_cluster:
        logs = np.log(risks)
        assert_close(np.log(risk.value), n * np.log(risk.plug_in) - (n - 1) * logs.mean())
        assert_close(risk.se / risk.value, np.sqrt((n - 1) * logs.var()))
    else:
        assert_close(risk.value, n * risk.plug_in - (n - 1) * risks.mean())
        assert_close(risk.se, np.sqrt((n - 1) * risks.var()))


@pytest.mark.parametrize("interval", ["bca", "percentile"])
def test_limits_agree_with_scipy(interval):
    data = table(60)
    res = bootstrap(build("proxy", data), {"lam": 2}, reps=499, interval=interval)

    def statistic(rows):
        return build("proxy", data.iloc[rows]).fit(2).params.to_numpy()

    class Draws:
        bootstrap_distribution = res.bootstrap_params.to_numpy().T

    options = {"n_resamples": 0, "bootstrap_result": Draws, "vectorized": False}
    theirs = stats.bootstrap([np.arange(60)], statistic, method=interval, **options)
    assert_close(res.conf_int(), np.transpose(theirs.confidence_interval))


@pytest.mark.parametrize("interval", ["percentile", "bca", "normal"])
def test_every_output_shows_the_same_interval(data, interval):
    res = bootstrap(build("cross", data), {"lam": 2}, reps=199, interval=interval)
    limits, test = res.conf_int().loc["x1"], res.t_test("x1 = 0")
    assert_close(test.conf_int()[0], limits)
    assert_close(test.summary_frame().iloc[0, -2:], limits)
    assert f"{limits[0]:.3f}" in str(test)
    row = next(line for line in str(res.summary()).splitlines() if line.startswith("x1"))
    assert row.split()[-2:] == [f"{limit:.4f}" for limit in limits]


@pytest.mark.filterwarnings("ignore::anchorstats.errors.ProxyDisagreementWarning")
def test_bootstrap_errors_are_near_the_sandwichs_on_the_rand_data(rand):
    model = CrossProxyAnchorRegression.from_formula(RAND_FORMULA, rand)
    drawn, sandwich = bootstrap(model, {"lam": 5}), model.fit(5)
    assert_close(drawn.bse, sandwich.bse, 0.1)
    assert_close(drawn.worst_case_risk().se, sandwich.worst_case_risk().se, 0.1)


def test_rng_makes_every_answer_repeatable(data):
    model = build("proxy", data)
    first, same, other = (
        bootstrap(model, {"lam": 2}, reps=50, rng=r) for r in (7, np.random.default_rng(7), 8)
    )
    assert first.bootstrap_params.equals(same.bootstrap_params)
    assert not first.bootstrap_params.equals(other.bootstrap_params)
    assert first.worst_case_risk(lam=2).conf_int() == pytest.approx(
        first.worst_case_risk().conf_int()
    )


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_the_batch_size_changes_nothing(data, cov_type, monkeypatch):
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"rng": 0, "reps": 40} if cov_type == "bootstrap" else None,
    }
    whole = build("cross", data).fit(2, **options)
    for module in (groups, refits):
        monkeypatch.setattr(module, "BATCH_CELLS", 1000)
    assert_same_fit(build("cross", data).fit(2, **options), whole)


def test_draws_without_a_rare_level_are_counted(data):
    data.loc[:2, "g"] = "rare"
    res = bootstrap(build("anchor", data, "x1 + g"), {"lam": 2}, reps=200)
    absent = sum(not count[:3].any() for count in counts(res, 300))
    assert absent > 0 and len(res.bootstrap_params) == 200 - absent
    assert f"no solution: {absent} resamples" in str(res.summary())


def test_too_many_failed_draws_are_an_error_that_says_what_to_do(data):
    data.loc[0, "g"] = "rare"
    model = build("anchor", data, "x1 + g")
    with pytest.raises(errors.ResamplingError, match="bayesian"):
        bootstrap(model, {"lam": 2}, reps=100)
    assert len(bootstrap(model, {"lam": 2}, reps=100, scheme="bayesian").bootstrap_params) == 100


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_resampling_clusters_with_their_dummies_points_to_absorb(data, cov_type):
    with pytest.raises(errors.ResamplingError, match="absorb="):
        build("anchor", data, "x1 + C(site)").fit(0, cov_type=cov_type, cov_kwds={"groups": "site"})


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, 0, True), (False, 0, False), (True, 1e9, False)]
)
def test_progress_shows_only_for_slow_work_on_a_terminal(monkeypatch, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    assert list(progress.progress(range(4), "Bootstrap")) == [0, 1, 2, 3]
    assert ("Bootstrap" in stream.getvalue()) == shown


def with_outlier(column):
    data = table(60).assign(site=lambda d: d.index // 2, row=lambda d: d.index)
    data.loc[5, column] = 1e7
    return data


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize(
    ("column", "options", "groups"),
    every_pair(
        ["x1", "a", "y"], [{}, {"weights": "weight"}, {"absorb": "g"}], [None, "site", "row"]
    ),
)
def test_the_jackknife_without_an_outlier_is_a_plain_refit(column, options, groups):
    data = with_outlier(column)
    res = build("anchor", data, **options).fit(2, cov_type="jackknife", cov_kwds={"groups": groups})
    parts = data.groupby(groups or data.index)
    refits = [build("anchor", data.drop(part.index), **options).fit(2) for _, part in parts]
    expected = np.std([refit.params for refit in refits], axis=0) * np.sqrt(len(refits) - 1)
    assert_close(res.bse, expected, 1e-6)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("column", ["x1", "a"])
def test_draws_without_an_outlier_are_plain_refits(column, shift):
    data = with_outlier(column)
    res = build("anchor", data).fit(**shift, cov_type="bootstrap", cov_kwds={"reps": 12, "rng": 0})
    refits = [build("anchor", data.loc[data.index.repeat(c)]).fit(**shift) for c in counts(res, 60)]
    assert any(c[5] == 0 for c in counts(res, 60))
    assert_close(res.bootstrap_params, [refit.params for refit in refits], 1e-6)


def test_a_jackknife_replicate_holds_no_more_levels_as_the_factor_grows(monkeypatch):
    widths, solve = [], refits.solve

    def counting(projection, shift):
        widths.append(projection.shares.shape[-1])
        return solve(projection, shift)

    monkeypatch.setattr(refits, "solve", counting)
    data = table(3000).assign(a=lambda d: (d.index % 300).astype("category"))
    build("anchor", data).fit(0, cov_type="jackknife")
    assert max(widths) == refits.SHORT_BATCH + 1
