"""Dask data frames, on a cluster of two worker processes, against pandas."""

import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import anchorstats
from anchorstats import AnchorRegression, Target, compare_risk, errors, summary_table
from tests.helpers import assert_close, assert_same_fit, assert_same_risk, build, table

pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning"),
]
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
REGRESSORS = "x1 + np.exp(x2 / 3) + g"


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A table, and its Parquet files: one is empty, and one has a level of its own."""
    data = table(900).assign(
        unit=lambda d: d.index % 60, name=lambda d: "site " + d["site"].astype(str)
    )
    data.loc[850:870, "g"] = "east"
    data.loc[[3, 400], "x1"], data.loc[500, "weight"], data.loc[7, "name"] = np.nan, 0, None
    folder = tmp_path_factory.mktemp("parquet")
    for number, (start, stop) in enumerate([(0, 300), (300, 300), (300, 700), (700, 900)]):
        data[start:stop].to_parquet(folder / f"{number}.parquet", index=False)
    return data, dd.read_parquet(folder)


def test_the_six_estimators_equal_pandas(both, kind, shift):
    local, remote = (
        build(kind, d, REGRESSORS, weights="weight").fit(**shift, **CLUSTERED) for d in both
    )
    assert_same_fit(remote, local)
    assert str(remote.summary()) == str(local.summary())
    assert_close(remote.predict(both[0]), local.predict(both[0]))


@pytest.mark.parametrize("groups", [None, "name", ["site", "day"]])
def test_covariances_and_risk_calls_equal_pandas(both, groups):
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {"cov_type": "HC0"}
    )
    local, remote = (build("cross", d).fit(2, **options) for d in both)
    assert_same_fit(remote, local)
    assert_same_risk(remote.worst_case_risk(6), local.worst_case_risk(6))
    for target in (Target(1, 3), both[0][:200]):
        assert_same_risk(remote.risk_under(target), local.risk_under(target))
    assert_close(remote.invariance_test().statistic, local.invariance_test().statistic)


def test_held_out_rows_may_be_in_either_kind_of_frame(both):
    new = table(seed=1)
    lazy = dd.from_pandas(new, npartitions=2)
    local, remote = (
        [build("cross", d, REGRESSORS).fit(lam, **CLUSTERED) for lam in (3, 0)] for d in both
    )
    expected = compare_risk(*local, on=new)
    for fits, on in ((remote, new), (remote, lazy), (local, lazy)):
        found = compare_risk(*fits, on=on)
        assert_close([found.value, found.se], [expected.value, expected.se])


def test_one_model_judges_another_as_in_pandas(both):
    local, remote = (
        summary_table([build(kind, d).fit(2, **CLUSTERED) for kind in ("proxy", "cross")])
        for d in both
    )
    assert_close(remote.to_frame(), local.to_frame())


def test_a_large_factor_and_a_subset_equal_pandas(both):
    models = (
        AnchorRegression.from_formula("y ~ x1 | C(unit) + a", d, d["x2"] < 0, "weight")
        for d in both
    )
    assert_same_fit(*(model.fit(1, debias=True, **CLUSTERED) for model in models))


def test_the_path_and_cross_validation_equal_pandas(both):
    local, remote = (build("cross", d, REGRESSORS, weights="weight") for d in both)
    for name in ("risk", "coefficients"):
        pd.testing.assert_frame_equal(
            *(getattr(m.path([0, 1, 4]), name) for m in (remote, local)), rtol=1e-9
        )
    pd.testing.assert_frame_equal(
        *(m.cross_validate("name", [0, 1, 4]).group_mse for m in (remote, local)), rtol=1e-9
    )


def test_a_fit_reads_each_partition_three_times_and_only_on_the_workers(tmp_path):
    def read(seed):
        with open(tmp_path / "reads", "a") as log:
            print(os.getpid(), file=log)
        return table(seed=seed)

    build("cross", dd.from_map(read, range(3), meta=table()[:0])).fit(2, **CLUSTERED).summary()
    readers = (tmp_path / "reads").read_text().split()
    assert len(readers) == 9 and str(os.getpid()) not in readers


def test_a_saved_dask_fit_predicts(both, tmp_path):
    res = build("cross", both[1], REGRESSORS).fit(2)
    res.save(tmp_path / "fit")
    assert_close(anchorstats.load(tmp_path / "fit").predict(both[0]), res.predict(both[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: build("anchor", d, "center(x1)"), "learns from the data"),
        (lambda d: build("anchor", d, "bs(x1, df=4)"), "learns from the data"),
        (lambda d: build("anchor", d, "I(x1 - x1.mean())"), "learns from the data"),
        (lambda d: build("anchor", d, "x1.shift(1)"), "reads other rows"),
        (lambda d: build("anchor", d, absorb="site"), "does not go with"),
        (lambda d: build("anchor", d, weights=np.ones(900)), "name of a column"),
        (lambda d: build("anchor", d).fit(cov_type="bootstrap"), "rows in one place"),
        (
            lambda d: build("anchor", d).fit(cov_type="HAC", cov_kwds={"maxlags": 1}),
            "rows in one place",
        ),
        (lambda d: build("anchor", d).fit().resid, "stay on the workers"),
        (lambda d: build("anchor", d).fit(target=d), "Dask"),
        (lambda d: build("anchor", d, missing="raise").fit(), "'x1' has missing values"),
    ],
)
def test_what_cannot_be_done_correctly_is_refused(both, call, message):
    with pytest.raises(errors.AnchorStatsError, match=message):
        call(both[1])


@pytest.mark.study
def test_a_worker_lost_mid_fit_changes_nothing(tmp_path):
    def read(seed):
        with open(tmp_path / f"reads {seed}", "a") as log:
            log.write(".")
            is_second_pass = log.tell() == 2
        if seed == 2 and is_second_pass:
            os._exit(1)
        return table(seed=seed)

    remote = build("cross", dd.from_map(read, range(4), meta=table()[:0])).fit(2, **CLUSTERED)
    local = build("cross", pd.concat(table(seed=seed) for seed in range(4))).fit(2, **CLUSTERED)
    assert len((tmp_path / "reads 2").read_text()) > 2
    assert_same_fit(remote, local)


@pytest.mark.parametrize("column", ["y", "x1", "a", "g"])
def test_a_file_that_is_rewritten_between_two_fits_is_noticed(column, tmp_path):
    data = table()
    data.to_csv(tmp_path / "rows.csv")
    frame = dd.from_map(pd.read_csv, [tmp_path / "rows.csv"])
    model = build("anchor", frame, "x1 + g")
    model.fit(1)
    data.assign(**{column: np.roll(data[column], 1)}).to_csv(tmp_path / "rows.csv")
    for options in ({}, CLUSTERED):
        with pytest.raises(errors.DataChangedError, match=f"'{column}'"):
            model.fit(2, **options)


def test_the_mse_on_partitions_needs_no_proxies():
    res, new = build("cross", table()).fit(2), table(seed=1)[["y", "x1", "x2"]]
    assert_same_risk(res.mse(on=dd.from_pandas(new, 3)), res.mse(on=new))


def test_pooled_proxies_work_on_partitions(data):
    local, remote = (
        anchorstats.PooledProxyAnchorRegression.from_formula(
            "y ~ x1 + x2 | w | z | g", rows, weights="weight", rank=1
        ).fit(2, **CLUSTERED)
        for rows in (data, dd.from_pandas(data, 3))
    )
    assert_same_fit(remote, local)
    assert_close(remote.proxy_test().pvalue, local.proxy_test().pvalue)
