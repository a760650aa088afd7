"""Data and comparisons that many tests share."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from anchorstats import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    PooledProxyAnchorRegression,
    ProxyAnchorRegression,
    Target,
)

ROOT = Path(__file__).parent.parent
RAND_FORMULA = "np.log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea | physlm"
MODELS = {
    "anchor": (AnchorRegression, "a"),
    "proxy": (ProxyAnchorRegression, "w"),
    "cross": (CrossProxyAnchorRegression, "w | z"),
}
ALL_MODELS = MODELS | {"pooled": (PooledProxyAnchorRegression, "w | z")}
SHIFTS = {"ball": {"lam": 3}, "target": {"target": Target(0.5, 3.0)}}


def every_pair(first, second, third):
    """Choose cells of a grid so that each value meets every value of the other two lists.

    The third list must be no longer than either of the others.
    """
    cells = product(enumerate(first), enumerate(second))
    return [(a, b, third[(i + j) % len(third)]) for (i, a), (j, b) in cells]


def table(n=300, seed=0):
    """A confounded, heteroskedastic table with two anchors, their proxies, factors and weights."""
    rng = np.random.default_rng(seed)
    a, b, hidden, *e = rng.standard_normal((10, n))
    x1, x2 = 1 + a + hidden + e[0], 0.5 * a - b + e[1] - 2
    g = rng.choice(["north", "south", "west"], n)
    y = 1 + x1 - x2 + 1.5 * a + b + hidden + (g == "west") + e[2] * (1 + 0.3 * abs(a))
    return pd.DataFrame(
        {
            **{"y": y, "x1": x1, "x2": x2, "g": g, "a": a, "b": b},
            **{"w": a + 0.5 * e[3], "z": a + 0.5 * e[4], "v": b + 0.5 * e[5], "u": b + 0.5 * e[6]},
            "weight": rng.uniform(0.5, 2, n),
            "site": rng.permutation(n) % 40,
            "day": np.arange(n) // 6,
        }
    )


def build(kind, data, regressors="x1 + x2", **options):
    model, anchors = ALL_MODELS[kind]
    return model.from_formula(f"y ~ {regressors} | {anchors}", data, **options)


def numbers(res):
    """The figures that a user would publish."""
    risk = res.worst_case_risk()
    return np.concatenate([res.params, res.bse, [risk.plug_in, risk.value, risk.se, res.nobs]])


def assert_close(actual, expected, rtol=1e-9, atol=1e-12):
    actual, expected = (np.asarray(x, dtype=float) for x in (actual, expected))
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def assert_same_fit(actual, expected, rtol=1e-9):
    assert_close(numbers(actual), numbers(expected), rtol)


def assert_same_risk(actual, expected, rtol=1e-9):
    assert_close(*([r.plug_in, r.value, r.se] for r in (actual, expected)), rtol)


def sites(n=600, seed=0):
    """Six sites of equal size, each seen in ten periods."""
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 4)), columns=list("xuwe"))
    site = np.repeat(list("abcdef"), n // 6)
    return data.assign(y=data.x + data.w + data.e, site=site, t=np.arange(n) % 10)
