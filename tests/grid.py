"""The grid of models, sets, penalties, anchors, weights and noise that the general tests share."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from anchorstats import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    PooledProxyAnchorRegression,
    ProxyAnchorRegression,
)

ANCHORS = {
    "numeric": (AnchorRegression, "a"),
    "small factor": (AnchorRegression, "region"),
    "large factor": (AnchorRegression, "site"),
    "small factor and number": (AnchorRegression, "region + a"),
    "large factor and number": (AnchorRegression, "site + a"),
    "proxy": (ProxyAnchorRegression, "w"),
    "cross": (CrossProxyAnchorRegression, "w | z"),
    "pooled": (PooledProxyAnchorRegression, "w | z"),
}


def study(n, seed, is_heteroskedastic):
    """The anchors are a number and 60 sites in 3 regions. Unequal noise grows with them all."""
    rng = np.random.default_rng(seed)
    a, hidden, *noise = rng.standard_normal((7, n))
    site = rng.integers(60, size=n)
    effect = a + np.array([1.0, -0.5, 0.0])[site % 3] + 0.3 * np.cos(site)
    x1 = effect + hidden + noise[0]
    spread = np.exp(0.4 * a) * (1 + (site % 3 == 0)) if is_heteroskedastic else 1.0
    return pd.DataFrame(
        {
            "y": x1 - noise[1] + 1.5 * effect + hidden + 2 * spread * noise[2],
            **{"x1": x1, "x2": noise[1], "a": a, "w": a + 0.4 * noise[3], "z": a + 0.4 * noise[4]},
            "site": pd.Categorical([f"s{number}" for number in site]),
            "region": np.array(["east", "north", "west"])[site % 3],
            "weight": rng.uniform(0.5, 2, n),
            "wave": np.arange(n) % 4,
        }
    )


def tilted(data, seed=0):
    """Draw a target that has more of the east, and larger values of the anchor."""
    chances = np.exp(0.8 * data["a"]) * (1 + 2 * (data["region"] == "east"))
    return data.sample(2000, replace=True, weights=chances, random_state=seed)


@dataclass(frozen=True)
class Case:
    anchors: str
    is_targeted: bool
    alpha: float | None
    is_weighted: bool
    is_heteroskedastic: bool

    def __str__(self):
        flags = [name.removeprefix("is_") for name, value in vars(self).items() if value is True]
        return ", ".join([self.anchors, f"alpha={self.alpha}", *flags])

    def data(self, n, seed=0):
        return study(n, seed, self.is_heteroskedastic)

    def weights(self, data):
        return data["weight"] if self.is_weighted else pd.Series(1.0, data.index)

    def model(self, data):
        kind, anchors = ANCHORS[self.anchors]
        weights = "weight" if self.is_weighted else None
        return kind.from_formula(f"y ~ x1 + x2 | {anchors}", data, weights=weights)

    def shifts(self, data):
        return {"target": tilted(data)} if self.is_targeted else {"lam": 3}

    def fit(self, data):
        if self.alpha is None:
            return self.model(data).fit(**self.shifts(data))
        return self.model(data).fit_regularized(**self.shifts(data), alpha=self.alpha)


def cases():
    """Every anchor meets every set, penalty and noise. Half of those cases are weighted."""
    choices = product(ANCHORS, [False, True], [None, 0.2], [False, True])
    return [
        Case(anchors, targeted, alpha, (targeted + bool(alpha) + unequal) % 2 == 1, unequal)
        for anchors, targeted, alpha, unequal in choices
    ]
