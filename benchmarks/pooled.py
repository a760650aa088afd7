"""Pooled proxies: coverage, the size of `proxy_test`, and the true risk beside xPAR's and PAR's."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, eigh

import anchorstats
from anchorstats import PooledProxyAnchorRegression, Target
from anchorstats.errors import DataError, NoMinimiserError
from benchmarks import designs
from benchmarks.tables import header, line, percent
from replication.models import three_anchors

# The effects of the two anchors on (x, y) in the confounded design, and the covariance of the rest.
EFFECTS, NOISE = np.array([[1.0, 0], [2, 2]]), np.array([[1.0, 1], [1, 2]])
NOISE_SDS = {
    "two sets": [0.7, 0.7],
    "five sets": [0.7] * 5,
    "two unequal sets": [0.33, 1.5],
    "five unequal sets": [0.4, 0.7, 1, 1.4, 2],
}


def population(sds: Sequence[float], asked: Any) -> tuple[np.ndarray, float]:
    """Give the pooled estimator's own slope, intercept and risk, from the exact covariances."""
    k, loadings = len(sds), np.tile(np.eye(2), (len(sds), 1))
    S_PP = loadings @ loadings.T + np.diag(np.repeat(sds, 2) ** 2)
    values, E = eigh(S_PP, block_diag(*[S_PP[i : i + 2, i : i + 2] for i in range(0, 2 * k, 2)]))
    E, G = E[:, -2:], k * (values[-2:] - 1) / (k - 1)
    A, Q, mean = EFFECTS @ loadings.T @ E / G, EFFECTS @ EFFECTS.T + NOISE, np.zeros(2)
    if isinstance(asked, Target):
        Q, mean = Q + A @ E.T @ (asked.cov - S_PP) @ E @ A.T, A @ E.T @ asked.mean
    else:
        Q = Q + asked * A * G @ A.T
    v = np.array([-Q[0, 1] / Q[0, 0], 1])
    return np.array([-v[0], v @ mean]), float(v @ Q @ v)


def pooled_model(data: pd.DataFrame, k: int) -> PooledProxyAnchorRegression:
    sets = [r"^w\d$", "^z", *(f"^w{number}_" for number in range(3, k + 1))]
    exog = data.filter(regex="^x").assign(Intercept=1.0)
    return PooledProxyAnchorRegression(data["y"], exog, [data.filter(regex=s) for s in sets])


def coverage(sds: Sequence[float], draws: int) -> dict[Any, np.ndarray]:
    """Give the coverage of the slope, the intercept and the risk, for each set of shifts."""
    scm, k = designs.confounded(proxy_sd=sds), len(sds)
    shifted = np.tile(np.diag([2.0, 3]), (k, k)) + np.diag(np.repeat(sds, 2) ** 2)
    sets = {0: 0, 5: 5, 40: 40, "target": Target(np.tile([1, -0.5], k), shifted)}
    truths, hits = {name: population(sds, asked) for name, asked in sets.items()}, defaultdict(list)
    for seed in range(draws):
        model = pooled_model(scm.sample(1000, rng=seed), k)
        for name, asked in sets.items():
            res = model.fit(target=asked) if name == "target" else model.fit(asked)
            limits = np.vstack([res.conf_int(), res.worst_case_risk().conf_int()])
            truth = np.append(*truths[name])
            hits[name].append((limits[:, 0] <= truth) & (truth <= limits[:, 1]))
    return {name: np.mean(rows, axis=0) for name, rows in hits.items()}


def size(regressors: int, k: int, is_clustered: bool, draws: int) -> float:
    """Give the share of true nulls that `proxy_test` rejects at 5%."""
    scm, rejected = designs.confounded(regressors, [0.7] * k), []
    for seed in range(draws):
        sampler = designs.clustered if is_clustered else designs.independent
        data = sampler(scm, 1000, np.random.default_rng(seed))
        options = designs.covariance("cluster", groups=data["unit"]) if is_clustered else {}
        rejected.append(pooled_model(data, k).fit(0, **options).proxy_test().pvalue < 0.05)
    return float(np.mean(rejected))


def true_risks(ratio: float, lam: float, draws: int) -> dict[str, np.ndarray]:
    """Give each estimator's true worst-case risk at 250 rows, which is NaN with no solution."""
    scm, risks = three_anchors(ratio), defaultdict(list)
    for seed in range(draws):
        data = scm.sample(250, rng=seed)
        y, X = data["y"], data.filter(regex="^x").assign(Intercept=1.0)
        W, Z = data.filter(regex="^w"), data.filter(regex="^z")
        for name, model in {
            "PAR": anchorstats.ProxyAnchorRegression(y, X, W),
            "xPAR": anchorstats.CrossProxyAnchorRegression(y, X, W, Z),
            "pooled": pooled_model(data, 2),
        }.items():
            try:
                risks[name].append(scm.worst_case_risk(model.fit(lam).params, lam))
            except (NoMinimiserError, DataError):
                risks[name].append(np.nan)
    return {name: np.array(values) for name, values in risks.items()}


def tables(draws: int = 2000) -> Iterator[str]:
    yield header("proxies", "λ = 0", "λ = 5", "λ = 40", "target")
    for title, sds in NOISE_SDS.items():
        cells = coverage(sds, draws).values()
        yield line([title, *(" / ".join(map(percent, cell)) for cell in cells)])
    yield header("regressors", "sets", "rows", "rejections at 5%")
    for regressors, k, is_clustered in [(3, 2, 0), (3, 5, 0), (20, 2, 0), (20, 5, 0), (3, 2, 1)]:
        rows = "200 clusters" if is_clustered else "independent"
        rejected = size(regressors, k, bool(is_clustered), draws)
        yield line([str(regressors), str(k), rows, f"{100 * rejected:.1f}"])
    yield header("signal", "λ", "best possible", "PAR", "xPAR", "pooled")
    for ratio, lam in [(0.2, 5), (0.2, 40), (0.8, 5), (0.8, 40)]:
        scm = three_anchors(ratio)
        cells = [
            f"{np.nanmedian(x):.1f} / {np.nanquantile(x, 0.9):.1f} / {np.isnan(x).mean():.0%}"
            for x in true_risks(ratio, lam, draws // 2).values()
        ]
        best = scm.worst_case_risk(scm.coefficients(lam), lam)
        yield line([str(ratio), str(lam), f"{best:.1f}", *cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore", anchorstats.errors.AnchorStatsWarning)
    for text in tables():
        print(text, flush=True)
