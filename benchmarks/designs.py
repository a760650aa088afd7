"""The data-generating processes of the coverage study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from anchorstats.simulate import LinearSCM
from replication.models import three_anchors

Sampler = Callable[[LinearSCM, int, np.random.Generator], pd.DataFrame]


def independent(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    return scm.sample(n, rng=rng)


def heteroskedastic(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """All noise is t5, and the outcome's has the variance (1 + a1²)/2."""
    data = scm.sample(n, noise="t5", rng=rng)
    noise = data["y"] - data["x1"] - data["a1"] - 2 * data["a2"]
    return data.assign(y=data["y"] + noise * (np.sqrt((1 + data["a1"] ** 2) / 2) - 1))


def clustered(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Half of every variable's variance is shared within clusters of five rows."""
    shared = scm.sample(n // 5, rng=rng).to_numpy().repeat(5, axis=0)
    return ((scm.sample(n, rng=rng) + shared) / np.sqrt(2)).assign(unit=np.arange(n) // 5)


def autoregressive(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Every variable is AR(1) with coefficient 0.5."""
    data = scm.sample(n + 50, rng=rng)
    return pd.DataFrame(lfilter([0.75**0.5], [1, -0.5], data, axis=0)[50:], columns=data.columns)


def panel(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Every variable has a fixed effect for each firm, and a firm has five rows."""
    effects = 3 * scm.sample(n // 5, rng=rng).to_numpy().repeat(5, axis=0)
    return (scm.sample(n, rng=rng) + effects).assign(unit=np.arange(n) // 5)


def many_levels(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The anchors take one of 200 fixed values, with mean 0 and covariance I."""
    values = np.random.default_rng(0).standard_normal((200, 2))
    values = np.linalg.qr(values - values.mean(axis=0))[0] * np.sqrt(200)
    effects = pd.concat(
        scm.sample(1, shift=a, noise=lambda _, size: np.zeros(size)) for a in np.eye(2)
    )
    level = rng.integers(200, size=n)
    data = scm.sample(n, shift=[0, 0], rng=rng) + values[level] @ effects.to_numpy()
    return data.assign(level=level)


def confounded(
    k: int = 1, proxy_sd: Sequence[float] = (0.7, 0.7), direct: float = 1.0
) -> LinearSCM:
    """a1 → x1, and y = x1 + a1 + 2 a2 + noise. Any further regressors are noise."""
    B, M = np.zeros((k + 1, k + 1)), np.zeros((k + 1, 2))
    B[0, 1], M[0], M[1] = 1, [direct, 2 * direct], [1, 0]
    return LinearSCM(B, M, k, proxy_sd=proxy_sd[0], second_sd=proxy_sd[1], further_sd=proxy_sd[2:])


@dataclass(frozen=True)
class Design:
    """`options` go to `fit`. Targets are known, unless `target_rows` estimate them."""

    title: str
    scm: LinearSCM = field(default_factory=confounded)
    n: int = 1000
    sampler: Sampler = independent
    options: dict[str, Any] = field(default_factory=dict)
    target_rows: int = 0
    held_out: bool = False

    @property
    def resamples(self) -> bool:
        return self.options.get("cov_type") in ("bootstrap", "jackknife")


def covariance(cov_type: str, **cov_kwds: Any) -> dict[str, Any]:
    return {"cov_type": cov_type, "cov_kwds": cov_kwds}


CONFOUNDED = Design("confounded")
CLUSTERS = Design("200 clusters", sampler=clustered, options=covariance("cluster", groups="unit"))
SERIES = Design("AR(1), 10 lags", sampler=autoregressive, options=covariance("HAC", maxlags=10))
LEVELS = Design("200 levels, 2,000 rows", n=2000, sampler=many_levels)
PANEL = replace(CLUSTERS, title="200 absorbed firms", sampler=panel)
DESIGNS = [
    Design("paper", three_anchors(0.5)),
    CONFOUNDED,
    Design("heteroskedastic t5", sampler=heteroskedastic),
    Design("20 regressors, 500 rows", confounded(20), 500),
    Design("50 regressors, 500 rows", confounded(50), 500),
    Design("50 regressors, 5,000 rows", confounded(50), 5000),
    Design("50 regressors, 500 rows, held out", confounded(50), 500, held_out=True),
    CLUSTERS,
    replace(CLUSTERS, title="40 clusters", n=200),
    SERIES,
    Design("target from 500 rows", target_rows=500),
    Design("held-out rows", held_out=True),
    Design("weak proxies", confounded(proxy_sd=(3, 3))),
    LEVELS,
    replace(LEVELS, title="200 levels, debiased", options={"debias": True}),
    PANEL,
    *(
        Design(f"bootstrap, {interval}", options=covariance("bootstrap", interval=interval))
        for interval in ("percentile", "bca", "normal")
    ),
    Design("Bayesian bootstrap", options=covariance("bootstrap", scheme="bayesian")),
    Design("bootstrap, target from 500 rows", options=covariance("bootstrap"), target_rows=500),
    replace(CLUSTERS, title="cluster bootstrap", options=covariance("bootstrap", groups="unit")),
    replace(SERIES, title="block bootstrap", options=covariance("bootstrap", block_length=15)),
    replace(PANEL, title="absorbed, bootstrap", options=covariance("bootstrap", groups="unit")),
    Design("jackknife", options=covariance("jackknife")),
    replace(CLUSTERS, title="cluster jackknife", options=covariance("jackknife", groups="unit")),
]
