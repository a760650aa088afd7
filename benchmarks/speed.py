"""Speed and memory, each as a ratio to a peer in the same run: `make bench`.

Name benchmarks as arguments to run only those.
"""

import resource
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from timeit import timeit
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, PooledProxyAnchorRegression

LAM = 5
# The work, the measure, its value, and the goal as "at most" or "at least" with a number.
Row = tuple[str, str, float, str, float]


def arrays(n: int, k: int, q: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give y, a constant with k regressors, and q anchors that move both."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, q))
    X = np.ones((n, k + 1))
    X[:, 1:] = A @ rng.standard_normal((q, k)) / np.sqrt(q) + rng.standard_normal((n, k))
    return X.sum(axis=1) + A[:, 0] + rng.standard_normal(n), X, A


def frame(n: int, k: int, q: int, seed: int = 0) -> tuple[pd.DataFrame, str, str]:
    """Give the same as a table, with the two halves of its formula."""
    y, X, A = arrays(n, k, q, seed)
    xs, anchors = [f"x{i}" for i in range(k)], [f"a{i}" for i in range(q)]
    table = pd.DataFrame(np.column_stack([y, X[:, 1:], A]), columns=["y", *xs, *anchors])
    return table, "y ~ " + " + ".join(xs), " + ".join(anchors)


def finish(model: Any) -> Any:
    res = model.fit(LAM)
    return res.params, res.bse, res.worst_case_risk().conf_int()


def fit(y: Any, X: Any, A: Any) -> Any:
    return finish(AnchorRegression(y, X, A))


def summary(y: Any, X: Any, A: Any) -> str:
    return str(AnchorRegression(y, X, A).fit(LAM).summary())


def peer(**options: Any) -> Any:
    """Peers are imported late, so that Dask's workers, which import this file, stay lean."""
    from ivmodels.models.anchor_regression import AnchorRegression as Peer

    return Peer(gamma=1 + LAM, **options)


def ratio(first: Callable[[], Any], second: Callable[[], Any], calls: int = 1) -> float:
    """Divide the median times of five runs, which take turns so that both meet the same load."""
    times = [[timeit(call, number=calls) for call in (first, second)] for _ in range(5)]
    return float(np.divide(*np.median(times, axis=0)))


def peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def wide() -> Iterator[Row]:
    from linearmodels.iv import IVLIML

    y, X, A = arrays(1_000_000, 20, 20)
    M, slopes, ours = np.column_stack([X, y, A]), X[:, 1:].copy(), partial(fit, y, X, A)
    work = "1,000,000 rows, 20 regressors, 20 anchors"
    yield (
        work,
        "time with the summary, over one `M.T @ M`",
        ratio(partial(summary, y, X, A), lambda: M.T @ M),
        "at most",
        5.5,
    )
    speed = ratio(lambda: peer().fit(slopes, y, Z=A), ours)
    yield work, "speed over ivmodels' coefficients alone", speed, "at least", 3
    speed = ratio(lambda: IVLIML(y, X[:, 0], slopes, A, kappa=LAM / (1 + LAM)).fit().cov, ours)
    yield work, "speed over linearmodels' k-class", speed, "", 0
    growth = ratio(ours, partial(fit, *arrays(100_000, 20, 20)))
    yield work, "time over that of a tenth of the rows", growth, "at most", 12


def narrow() -> Iterator[Row]:
    from statsmodels.api import OLS

    y, X, A = arrays(1_000_000, 20, 2)
    work, ours = "1,000,000 rows, 20 regressors, 2 anchors", partial(fit, y, X, A)
    speed = ratio(lambda: OLS(y, X).fit(cov_type="HC1").bse, ours)
    yield work, "speed over statsmodels' OLS with HC1", speed, "at least", 3
    share = peak_bytes(ours) / (y.nbytes + X.nbytes + A.nbytes)
    yield work, "extra memory over the input's", share, "at most", 0.25
    table, formula, anchors = frame(1_000_000, 20, 2)
    speed = ratio(
        lambda: OLS.from_formula(formula, table).fit(cov_type="HC1").bse,
        lambda: finish(AnchorRegression.from_formula(f"{formula} | {anchors}", table)),
    )
    yield work, "from a formula, speed over `smf.ols`", speed, "at least", 1


def pooled() -> Iterator[Row]:
    y, X, A = arrays(1_000_000, 20, 2)
    W, Z = A + np.random.default_rng(1).standard_normal((2, *A.shape))
    cost = ratio(
        lambda: finish(PooledProxyAnchorRegression(y, X, [W, Z])),
        lambda: finish(CrossProxyAnchorRegression(y, X, W, Z)),
    )
    work = "1,000,000 rows, 20 regressors, 2 pooled sets of 2"
    yield work, "time over the cross-proxy fit's", cost, "at most", 1.5


def logit() -> Iterator[Row]:
    from statsmodels.api import GLM, families

    def binary(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        y, X, A = arrays(n, 20, 2)
        noise = np.random.default_rng(1).logistic(size=n)
        return 1.0 * (y / y.std() + noise > 0), X, A

    def ours(y: Any, X: Any, A: Any) -> Any:
        return finish(AnchorRegression(y, X, A, family="binomial"))

    y, X, A = binary(500_000)
    work = "logit, 500,000 rows, 20 regressors, 2 anchors"
    large = partial(ours, y, X, A)
    speed = ratio(lambda: GLM(y, X, families.Binomial()).fit(cov_type="HC0").bse, large)
    yield work, "speed over statsmodels' GLM with HC0", speed, "at least", 2
    share = peak_bytes(large) / (y.nbytes + X.nbytes + A.nbytes)
    yield work, "extra memory over the input's", share, "at most", 1
    growth = ratio(large, partial(ours, *binary(50_000)))
    yield work, "time over that of a tenth of the rows", growth, "at most", 12


def small() -> Iterator[Row]:
    y, X, A = arrays(1000, 5, 2)
    slopes = X[:, 1:].copy()
    speed = ratio(lambda: peer().fit(slopes, y, Z=A), partial(fit, y, X, A), 100)
    yield "1,000 rows, 5 regressors, 2 anchors", "speed over ivmodels", speed, "at least", 0.5


def path() -> Iterator[Row]:
    data = arrays(100_000, 20, 2)
    cost = ratio(lambda: AnchorRegression(*data).path(), partial(fit, *data))
    work = "a path of 32 lambdas, 100,000 rows, 20 regressors"
    yield work, "time over one fit's", cost, "at most", 10


def start() -> Iterator[Row]:
    commands = ([sys.executable, "-c", f"import {name}"] for name in ("anchorstats", "pandas"))
    cost = ratio(*(partial(subprocess.run, command, check=True) for command in commands))
    yield "`import anchorstats`", "time over `import pandas`", cost, "at most", 2


def factor() -> Iterator[Row]:
    y, X, A = arrays(1_000_000, 10, 1)
    levels = pd.Categorical(np.random.default_rng(1).integers(10_000, size=len(y)))
    work, ours = "1,000,000 rows, 10 regressors, 10,000 levels", partial(fit, y, X, levels)
    yield work, "time over one numeric anchor's", ratio(ours, partial(fit, y, X, A)), "at most", 3
    total = (peak_bytes(ours) + y.nbytes + X.nbytes + levels.nbytes) / 1e9
    yield work, "memory with the input, in GB", total, "at most", 1


def fixed_effects() -> Iterator[Row]:
    from pyfixest import feols

    table, formula, anchors = frame(1_000_000, 5, 2)
    rng = np.random.default_rng(1)
    for name, levels in (("firm", 50_000), ("year", 20)):
        table[name] = rng.integers(levels, size=len(table))
        table[["y", "x0"]] += rng.standard_normal((levels, 2))[table[name]]

    def ours() -> Any:
        absorb = ["firm", "year"]
        model = AnchorRegression.from_formula(f"{formula} | {anchors}", table, absorb=absorb)
        return model.fit(LAM, cov_type="cluster", cov_kwds={"groups": "firm"}).bse

    cost = ratio(ours, lambda: feols(f"{formula} | firm + year", table, {"CRV1": "firm"}).se())
    work = "1,000,000 rows, 5 regressors, 50,000 firms, 20 years, clustered"
    yield work, "time over pyfixest's", cost, "at most", 2


def survey() -> Iterator[Row]:
    table, formula, anchors = frame(1_000_000, 5, 2)
    rng = np.random.default_rng(1)
    table["unit"] = rng.integers(2000, size=len(table))
    table["stratum"] = table["unit"] % 100
    table["weight"] = rng.uniform(1, 5, len(table))

    def errors(cov_type: str, **cov_kwds: str) -> Any:
        model = AnchorRegression.from_formula(f"{formula} | {anchors}", table, weights="weight")
        return model.fit(LAM, cov_type=cov_type, cov_kwds=cov_kwds).bse

    cost = ratio(
        lambda: errors("survey", groups="unit", strata="stratum"),
        lambda: errors("cluster", groups="unit"),
    )
    work = "a survey of 1,000,000 rows, 5 regressors, 2,000 units in 100 strata"
    yield work, "time over the clustered fit's", cost, "at most", 1.5


def jackknife() -> Iterator[Row]:
    def by_row(n: int) -> Callable[[], Any]:
        y, X, _ = arrays(n, 2, 1)
        model = AnchorRegression(y, X, pd.Categorical(np.arange(n) // 10))
        return partial(model.fit, LAM, cov_type="jackknife")

    work = "row jackknife, 60,000 rows, 6,000 levels"
    growth = ratio(by_row(60_000), by_row(20_000))
    yield work, "time over that of a third of the rows", growth, "at most", 4


def bootstrap() -> Iterator[Row]:
    y, X, A = arrays(10_000, 10, 2)
    rng = np.random.default_rng(0)

    def refit() -> None:
        for _ in range(999):
            rows = rng.integers(len(y), size=len(y))
            peer().fit(X[rows, 1:], y[rows], Z=A[rows])

    speed = ratio(refit, lambda: AnchorRegression(y, X, A).fit(LAM, cov_type="bootstrap"))
    yield "999 draws, 10,000 rows, 10 regressors", "speed over ivmodels", speed, "at least", 25


def tuning() -> Iterator[Row]:
    from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut

    y, X, A = arrays(10_000, 10, 2)
    groups, lams = np.arange(len(y)) % 5, np.linspace(0, 40, 100)
    # GridSearchCV's scorer passes no anchors, so they travel as named columns.
    table = frame(10_000, 10, 2)[0].drop(columns="y")
    options = {
        "cv": LeaveOneGroupOut(),
        "scoring": "neg_mean_squared_error",
        "error_score": "raise",
    }
    search = GridSearchCV(peer(instrument_names=["a0", "a1"]), {"gamma": 1 + lams}, **options)
    speed = ratio(
        lambda: search.fit(table, y, groups=groups),
        lambda: AnchorRegression(y, X, A).cross_validate(groups, lams),
    )
    work = "100 lambdas, 5 groups, 10,000 rows"
    yield work, "speed over ivmodels in `GridSearchCV`", speed, "at least", 100


def validation() -> Iterator[Row]:
    def validate(data: Any, n_groups: int) -> Any:
        return AnchorRegression(*data).validate(np.arange(len(data[0])) % n_groups)

    data = arrays(100_000, 10, 2)
    work = "`validate`, 100,000 rows, 10 regressors, 100 groups"
    cost = ratio(partial(validate, data, 100), partial(fit, *data))
    yield work, "time over a plain fit's", cost, "at most", 100
    larger = peak_bytes(partial(validate, arrays(400_000, 10, 2), 400))
    growth = larger / peak_bytes(partial(validate, data, 100))
    yield work, "growth of memory with 4 times the rows and groups", growth, "at most", 4.4


def penalties() -> Iterator[Row]:
    from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut

    def penalised(data: Any, l1_ratio: float) -> Any:
        options = {"alpha": 0.1 * (1 + LAM), "l1_ratio": l1_ratio, "standardize": False}
        return AnchorRegression(*data).fit_regularized(LAM, **options).params

    def by_peer(data: Any, l1_ratio: float) -> Any:
        model = peer(alpha=0.1, l1_ratio=l1_ratio)
        model.gradient_tol = 1e-7
        if data[1].shape[1] > 1000:
            # Its elastic net would take minutes to converge here. Stopping it early favours it.
            model.max_iter, model.max_inner_iter = 1, 2000
        return model.fit(data[1][:, 1:], data[0], Z=data[2])

    for n, k, goal in ((100_000, 100, 3), (2000, 2000, 1)):
        data = arrays(n, k, 2)
        for name, l1_ratio in (("ridge", 0), ("elastic net", 0.5)):
            speed = ratio(partial(by_peer, data, l1_ratio), partial(penalised, data, l1_ratio))
            yield (
                f"{name}, {n:,} rows, {k:,} regressors",
                "speed over ivmodels",
                speed,
                "at least",
                goal,
            )
    data = arrays(1000, 20_000, 2)
    total = (peak_bytes(partial(penalised, data, 0)) + data[1].nbytes) / 1e9
    yield (
        "ridge, 1,000 rows, 20,000 regressors",
        "memory with the input, in GB",
        total,
        "at most",
        1,
    )

    (y, X, A), table = arrays(10_000, 100, 2), frame(10_000, 100, 2)[0].drop(columns="y")
    groups, lams, alphas = np.arange(len(y)) % 5, np.arange(10.0), np.geomspace(1e-3, 1, 20)
    # Each point costs the peer the same, so it runs a twentieth of the grid.
    search = GridSearchCV(
        peer(instrument_names=["a0", "a1"], alpha=0.03),
        {"gamma": 1 + lams},
        cv=LeaveOneGroupOut(),
        scoring="neg_mean_squared_error",
        error_score="raise",
        refit=False,
    )
    speed = len(alphas) * ratio(
        lambda: search.fit(table, y, groups=groups),
        lambda: AnchorRegression(y, X, A).cross_validate(groups, lams, alphas=alphas),
    )
    work = "10 lambdas, 20 alphas, 5 groups, 10,000 rows, 100 regressors"
    yield work, "speed over ivmodels in `GridSearchCV`", speed, "at least", 20


def dask() -> Iterator[Row]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with tempfile.TemporaryDirectory() as folder:
        for part in range(100):
            table, formula, anchors = frame(500_000, 5, 2, part)
            table.to_parquet(f"{folder}/{part}.parquet")
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            finish(AnchorRegression.from_formula(f"{formula} | {anchors}", dd.read_parquet(folder)))
            peak = max(client.run(_peak_resident_bytes).values())
    work = "Dask, 50,000,000 rows of 8 columns in 100 files"
    yield work, "a worker's peak memory, in GB", peak / 1e9, "at most", 1


def _peak_resident_bytes() -> int:
    """Linux's `ru_maxrss` carries over from the parent process, so prefer `VmHWM`."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def main() -> None:
    warnings.simplefilter("ignore")
    print("| work | measure | result | goal |\n|---|---|---|---|")
    for benchmark in (
        start,
        wide,
        narrow,
        pooled,
        logit,
        small,
        path,
        factor,
        fixed_effects,
        survey,
        jackknife,
        bootstrap,
        tuning,
        validation,
        penalties,
        dask,
    ):
        if benchmark.__name__ not in (sys.argv[1:] or [benchmark.__name__]):
            continue
        for work, measure, value, side, goal in benchmark():
            met = value <= goal if side == "at most" else value >= goal
            result = f"{value:.3g}{'' if met else ' (missed)'}"
            print(f"| {work} | {measure} | {result} | {side and f'{side} {goal}'} |", flush=True)


if __name__ == "__main__":
    main()
