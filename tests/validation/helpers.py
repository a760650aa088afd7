"""A study of several sites, and the plain loop of public calls that `validate` must equal."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from anchorstats.errors import AnchorStatsWarning
from tests.helpers import ALL_MODELS

FAMILIES = {"binomial": "sick", "probit": "sick", "poisson": "count", "gamma": "cost"}


def study(n_sites=5, size=60, seed=0):
    """Each site has its own mean of the anchor, its own level and its own slope."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(n_sites), size)
    shift, level, slope = rng.standard_normal((3, n_sites))[:, site]
    a, hidden, *noise = rng.standard_normal((7, len(site)))
    a = a + shift
    x1 = a + hidden + noise[0]
    x2 = noise[1]
    y = x1 - (1 + 0.4 * slope) * x2 + a + hidden + level + noise[2]
    return pd.DataFrame(
        {
            **{"y": y, "x1": x1, "x2": x2, "a": a, "w": a + noise[3] / 2, "z": a + noise[4] / 2},
            "site": [f"s{number:02}" for number in site],
            "firm": np.arange(len(site)) % 12,
            "kind": rng.choice(["p", "q", "r"], len(site)),
            "weight": rng.uniform(0.5, 2, len(site)),
            "sick": 1.0 * (y / 4 + rng.logistic(size=len(site)) > 0),
            "count": rng.poisson(np.exp(y / 6)),
            "cost": rng.gamma(3, np.exp(y / 6) / 3),
        }
    )


def builder(kind="proxy", regressors="x1 + x2", anchors=None, outcome="y", **options):
    """Give a function from a table to a model."""
    model, usual = ALL_MODELS[kind]
    outcome = FAMILIES.get(options.get("family"), outcome)
    formula = f"{outcome} ~ {regressors} | {anchors or usual}"
    return lambda data: model.from_formula(formula, data, **options)


def fitted(build, train, test, options):
    options = dict(options)
    if options.get("target") == "held-out":
        options["target"] = test
    model = build(train)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnchorStatsWarning)
        return (model.fit_regularized if "alpha" in options else model.fit)(**options)


def loss(rows, predicted, family="gaussian", weights=None):
    """The mean of statsmodels' unit deviances, over the rows that have a prediction."""
    kinds = {
        "gaussian": sm.families.Gaussian,
        "poisson": sm.families.Poisson,
        "gamma": lambda: sm.families.Gamma(sm.families.links.Log()),
    }
    known = ~np.isnan(np.asarray(predicted))
    y = rows[FAMILIES.get(family, "y")].to_numpy(float)[known]
    squares = kinds.get(family, sm.families.Binomial)().resid_dev(y, np.asarray(predicted)[known])
    return np.average(squares**2, weights=None if weights is None else rows[weights][known])


def by_loop(build, data, options, sites=("s01",), **scoring):
    losses = []
    for site in sites:
        test = data[data["site"] == site]
        res = fitted(build, data.drop(test.index), test, options)
        losses.append(loss(test, res.predict(test), **scoring))
    return losses
