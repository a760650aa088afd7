"""The data-generating processes of the coverage study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product, starmap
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


def clustered(
    scm: LinearSCM, n: int, rng: np.random.Generator, sizes: Sequence[int] = ()
) -> pd.DataFrame:
    """Half of every variable's variance is shared within clusters, by default of five rows."""
    unit = np.arange(len(sizes)).repeat(sizes) if sizes else np.arange(n) // 5
    shared = scm.sample(unit[-1] + 1, rng=rng).to_numpy()[unit]
    return ((scm.sample(n, rng=rng) + shared) / np.sqrt(2)).assign(unit=unit)


def autoregressive(
    scm: LinearSCM, n: int, rng: np.random.Generator, rho: float = 0.5
) -> pd.DataFrame:
    """Every variable is AR(1)."""
    data = scm.sample(n + 50, rng=rng)
    series = lfilter([(1 - rho**2) ** 0.5], [1, -rho], data, axis=0)
    return pd.DataFrame(series[50:], columns=data.columns)


def panel(scm: LinearSCM, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Every variable has a fixed effect for each firm, and a firm has five rows."""
    effects = 3 * scm.sample(n // 5, rng=rng).to_numpy().repeat(5, axis=0)
    return (scm.sample(n, rng=rng) + effects).assign(unit=np.arange(n) // 5)


def two_way_panel(
    scm: LinearSCM, n: int, rng: np.random.Generator, firms: int = 200
) -> pd.DataFrame:
    """Every variable has effects for firms and years, and a firm is seen in half of the years."""
    years = 2 * n // firms
    unit, year = np.divmod(rng.choice(firms * years, n, replace=False), years)
    effects = 3 * scm.sample(firms + years, rng=rng).to_numpy()
    data = scm.sample(n, rng=rng) + effects[unit] + effects[firms + year]
    return data.assign(unit=unit, year=year)


def fixed_sites(scm: LinearSCM, n: int, rng: np.random.Generator, sites: int = 200) -> pd.DataFrame:
    """Each row is from one of some fixed sites, whose anchors have mean 0 and covariance I."""
    values = np.random.default_rng(0).standard_normal((sites, 2))
    values = np.linalg.qr(values - values.mean(axis=0))[0] * np.sqrt(sites)
    return _at_sites(scm, values, rng.integers(sites, size=n), rng)


def sampled_sites(scm: LinearSCM, n: int, rng: np.random.Generator, sites: int) -> pd.DataFrame:
    """The sites are equally large, and their anchors are drawn anew."""
    return _at_sites(scm, rng.standard_normal((sites, 2)), np.arange(n) % sites, rng)


def _at_sites(
    scm: LinearSCM, anchors: np.ndarray, site: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    effects = pd.concat(
        scm.sample(1, shift=a, noise=lambda _, size: np.zeros(size)) for a in np.eye(2)
    )
    data = scm.sample(len(site), shift=[0, 0], rng=rng) + anchors[site] @ effects.to_numpy()
    return data.assign(unit=site)


def confounded(
    k: int = 1, proxy_sd: Sequence[float] = (0.7, 0.7), direct: float = 1.0
) -> LinearSCM:
    """a1 → x1, and y = x1 + a1 + 2 a2 + noise. Any further regressors are noise."""
    B, M = np.zeros((k + 1, k + 1)), np.zeros((k + 1, 2))
    B[0, 1], M[0], M[1] = 1, [direct, 2 * direct], [1, 0]
    return LinearSCM(B, M, k, proxy_sd=proxy_sd[0], second_sd=proxy_sd[1], further_sd=proxy_sd[2:])


@dataclass(frozen=True)
class Design:
    """`options` go to `fit`. Targets are known, unless `target_rows` estimate them.

    With `by_site`, the anchor is the factor `unit`.
    """

    title: str
    scm: LinearSCM = field(default_factory=confounded)
    n: int = 1000
    sampler: Sampler = independent
    options: dict[str, Any] = field(default_factory=dict)
    target_rows: int = 0
    held_out: bool = False
    absorb: tuple[str, ...] = ()
    by_site: bool = False
    draws: int = 2000
    sets: tuple[Any, ...] = (0, 5, 40, "target")


def covariance(cov_type: str, **cov_kwds: Any) -> dict[str, Any]:
    return {"cov_type": cov_type, "cov_kwds": cov_kwds}


def resampled(design: Design, title: str, cov_type: str, **cov_kwds: Any) -> Design:
    """Resampling is slow, so it gets fewer draws and sets."""
    options = covariance(cov_type, **cov_kwds)
    return replace(design, title=title, options=options, draws=500, sets=(5, "target"))


def few_clusters(count: int, is_equal: bool, cov_type: str) -> Design:
    """Clusters have 12 rows each, or from 2 to 38 in equal ratios, which averages about 12."""
    sizes = [12] * count if is_equal else np.geomspace(2, 38, count).round().astype(int).tolist()
    return Design(
        f"{count} {'equal' if is_equal else 'unequal'} clusters, {cov_type}",
        n=sum(sizes),
        sampler=partial(clustered, sizes=sizes),
        options=covariance(cov_type, groups="unit"),
        draws=1000,
    )


def series(rho: float, n: int, maxlags: int | None = None) -> Design:
    return Design(
        f"AR({rho}), {n:,} rows, {'EWC' if maxlags is None else f'{maxlags} lags'}",
        n=n,
        sampler=partial(autoregressive, rho=rho),
        options=covariance("EWC") if maxlags is None else covariance("HAC", maxlags=maxlags),
        draws=1000,
    )


def sites(count: int, are_fixed: bool, cov_type: str) -> Design:
    """Sites of 100 rows are the anchor, and the clusters too unless the covariance is HC1."""
    return Design(
        f"{count} {'fixed' if are_fixed else 'sampled'} sites, {cov_type}",
        n=100 * count,
        sampler=partial(fixed_sites if are_fixed else sampled_sites, sites=count),
        options={} if cov_type == "HC1" else covariance(cov_type, groups="unit"),
        by_site=True,
        draws=1000,
    )


CONFOUNDED = Design("confounded")
CLUSTERS = Design("200 clusters", sampler=clustered, options=covariance("cluster", groups="unit"))
SERIES = series(0.5, 1000, 10)
LEVELS = Design("200 levels, 2,000 rows", n=2000, sampler=fixed_sites, by_site=True)
PANEL = replace(CLUSTERS, title="200 absorbed firms", sampler=panel, absorb=("unit",))
TWO_WAY = replace(PANEL, sampler=two_way_panel, absorb=("unit", "year"))
DESIGNS = [
    Design("paper", three_anchors(0.5)),
    CONFOUNDED,
    Design("heteroskedastic t5", sampler=heteroskedastic),
    Design("20 regressors, 500 rows", confounded(20), 500),
    Design("50 regressors, 500 rows", confounded(50), 500),
    Design("50 regressors, 5,000 rows", confounded(50), 5000),
    Design("50 regressors, 500 rows, held out", confounded(50), 500, held_out=True),
    Design("target from 500 rows", target_rows=500),
    Design("held-out rows", held_out=True),
    Design("anchors that do not matter", confounded(direct=0)),
    Design("weak proxies", confounded(proxy_sd=(3, 3))),
    LEVELS,
    replace(LEVELS, title="200 levels, debiased", options={"debias": True}),
    CLUSTERS,
    *starmap(few_clusters, product((12, 20, 40), (True, False), ("cluster", "jackknife"))),
    *starmap(sites, product((12, 20, 40), (True, False), ("HC1", "cluster", "jackknife"))),
    *(sites(count, False, "cluster") for count in (60, 100)),
    SERIES,
    *starmap(series, [(0.5, 1000), (0.8, 1000), (0.8, 200), (0.8, 1000, 6), (0.8, 200, 4)]),
    PANEL,
    replace(TWO_WAY, title="200 firms and 10 years absorbed, cluster"),
    replace(TWO_WAY, title="200 firms and 10 years absorbed, HC1", options={}),
    resampled(
        replace(TWO_WAY, n=400, sampler=partial(two_way_panel, firms=40)),
        "40 firms and 20 years absorbed, jackknife",
        "jackknife",
        groups="unit",
    ),
    *(
        resampled(CONFOUNDED, f"bootstrap, {interval}", "bootstrap", interval=interval)
        for interval in ("percentile", "bca", "normal")
    ),
    resampled(CONFOUNDED, "Bayesian bootstrap", "bootstrap", scheme="bayesian"),
    resampled(Design("", target_rows=500), "bootstrap, target from 500 rows", "bootstrap"),
    resampled(CLUSTERS, "cluster bootstrap", "bootstrap", groups="unit"),
    resampled(SERIES, "block bootstrap", "bootstrap", block_length=15),
    resampled(PANEL, "absorbed, bootstrap", "bootstrap", groups="unit"),
    resampled(CONFOUNDED, "jackknife", "jackknife"),
    resampled(CLUSTERS, "200 clusters, jackknife", "jackknife", groups="unit"),
    resampled(Design("", n=100, sampler=heteroskedastic), "t5, 100 rows, HC1", "HC1"),
    resampled(Design("", n=100, sampler=heteroskedastic), "t5, 100 rows, HC3", "HC3"),
]
