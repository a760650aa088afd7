"""Data and models for the tests of outcomes with a family."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from tests.helpers import ALL_MODELS, table

OUTCOMES = {"binomial": "event", "probit": "event", "poisson": "count", "gamma": "cost"}
STATSMODELS = {
    "binomial": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


def outcomes(n=500, seed=0):
    """The shared table, with an event, a count over some years and a cost that follow its y."""
    data, rng = table(n, seed), np.random.default_rng(seed + 100)
    eta = 0.25 * (data["y"] - 4)
    years = rng.uniform(0.5, 2, n)
    return data.assign(
        event=1.0 * (eta + rng.logistic(size=n) > 0),
        count=rng.poisson(years * np.exp(0.6 * eta)),
        cost=np.exp(0.6 * eta) * rng.gamma(3, 1 / 3, n),
        years=years,
        many=pd.Categorical(np.arange(n) % 55),
    )


def shifted(n=200, seed=1):
    """Rows in which the anchor a and its proxies are higher and more spread out."""
    data = outcomes(n, seed)
    return data.assign(**{name: 0.5 + 1.3 * data[name] for name in "awz"})


def glm(family, data, kind="anchor", regressors="x1 + x2", anchors=None, **options):
    model, own = ALL_MODELS[kind]
    formula = f"{OUTCOMES[family]} ~ {regressors} | {anchors or own}"
    return model.from_formula(formula, data, family=family, **options)


def statsmodels_glm(family, data, regressors="x1 + x2", **options):
    formula = f"{OUTCOMES[family]} ~ {regressors}"
    return sm.GLM.from_formula(formula, data, family=STATSMODELS[family], **options)


def unit_deviance(family, y, mean):
    """statsmodels' deviance of each row."""
    return STATSMODELS[family].resid_dev(np.asarray(y, float), np.asarray(mean)) ** 2
