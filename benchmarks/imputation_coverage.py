"""How often the 95% intervals cover when 30% of a proxy is missing: `make coverage`.

It writes docs/evidence/imputation.csv and prints it as a table. Every draw is seeded.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from anchorstats import combine_imputations
from anchorstats.errors import withholding_warnings
from benchmarks.coverage import MODELS
from benchmarks.designs import confounded
from benchmarks.tables import header, line

GRID = Path(__file__).parent.parent / "docs/evidence/imputation.csv"
SCM = confounded()
ROWS = 1000
LAM = 5
IMPUTATIONS = 10
# The gaps are in w2, the proxy of the anchor that does most harm. A row misses it with the chance
# expit(GAP_LOG_ODDS + y in standard deviations), which averages 30%.
GAP_LOG_ODDS = -1.02
# What a model's risk is taken through, in the simulator's words.
THROUGH = {"one proxy": "proxy", "two proxies": "anchor"}
LEAST_COVERAGE = 0.92

Filler = Callable[[pd.DataFrame, np.random.Generator], list[pd.DataFrame]]


class Method(NamedTuple):
    """A way to turn a table with gaps into one or more complete ones."""

    title: str
    fill: Filler
    draws: int


def sample_with_gaps(rng: np.random.Generator) -> pd.DataFrame:
    data = SCM.sample(ROWS, rng=rng).filter(regex="^[xywz]")
    is_gap = rng.random(ROWS) < expit(GAP_LOG_ODDS + data["y"] / data["y"].std())
    return data.assign(w2=data["w2"].mask(is_gap))


def by_regression(
    data: pd.DataFrame, rng: np.random.Generator, unused: Sequence[str] = ()
) -> list[pd.DataFrame]:
    """Draw from a Bayesian linear regression on the other columns, as mice's "norm" does."""
    is_gap = data["w2"].isna().to_numpy()
    others = data.drop(columns=["w2", *unused]).assign(constant=1.0).to_numpy()
    seen = data["w2"].to_numpy()[~is_gap]
    inverse = np.linalg.inv(others[~is_gap].T @ others[~is_gap])
    estimate = inverse @ others[~is_gap].T @ seen
    squares = np.sum((seen - others[~is_gap] @ estimate) ** 2)
    tables = []
    for _ in range(IMPUTATIONS):
        variance = squares / rng.chisquare(len(seen) - len(estimate))
        slopes = rng.multivariate_normal(estimate, variance * inverse)
        drawn = rng.normal(others @ slopes, np.sqrt(variance))
        tables.append(data.assign(w2=np.where(is_gap, drawn, data["w2"])))
    return tables


def by_scikit_learn(data: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    """Follow the manual's recipe. With gaps in one column, one round of the imputer is enough."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    tables = []
    for seed in rng.integers(2**32, size=IMPUTATIONS):
        imputer = IterativeImputer(
            sample_posterior=True, max_iter=1, skip_complete=True, random_state=seed
        )
        imputer.fit(data.sample(frac=1, replace=True, random_state=seed).to_numpy())
        tables.append(pd.DataFrame(imputer.transform(data.to_numpy()), columns=data.columns))
    return tables


METHODS = [
    Method("imputed, by Bayesian regression", by_regression, 600),
    Method("imputed, by scikit-learn", by_scikit_learn, 200),
    Method("imputed without the outcome", lambda data, rng: by_regression(data, rng, ["y"]), 100),
    Method("complete rows", lambda data, _: [data.dropna()], 600),
    Method("the mean filled in", lambda data, _: [data.fillna(data.mean())], 600),
]


def judge(observed: str, tables: Sequence[pd.DataFrame]) -> dict[str, float]:
    """Fit each table, and say which intervals hold the values of a population with no gaps."""
    model_class, roles = MODELS[observed]
    fits = []
    with withholding_warnings():
        for data in tables:
            exog = np.column_stack([np.ones(len(data)), data["x1"]])
            proxies = [data[[f"{role}1", f"{role}2"]].to_numpy() for role in roles]
            fits.append(model_class(data["y"].to_numpy(), exog, *proxies).fit(LAM))
        res = combine_imputations(fits) if len(fits) > 1 else fits[0]
        risk = res.worst_case_risk()

    params = SCM.coefficients(LAM, through=THROUGH[observed])
    true_risk = SCM.worst_case_risk(params, LAM, through=THROUGH[observed])
    lows, highs = res.conf_int().T
    intercept, slope = params.between(lows, highs)
    low, high = risk.conf_int()
    return {
        "slope": slope,
        "intercept": intercept,
        "risk": low <= true_risk <= high,
        "risk_bias": risk.value / true_risk - 1,
    }


def draw(method: Method, seed: int) -> list[dict[str, object]]:
    """Give a row for each model. With one seed, every method starts from the same table."""
    rng = np.random.default_rng(seed)
    tables = method.fill(sample_with_gaps(rng), rng)
    return [{"observed": observed, **judge(observed, tables)} for observed in THROUGH]


def study(method: Method) -> pd.DataFrame:
    rows = [row for seed in range(method.draws) for row in draw(method, seed)]
    means = pd.DataFrame(rows).groupby("observed", as_index=False).mean()
    return means.assign(method=method.title, draws=method.draws)


def table(grid: pd.DataFrame) -> Iterator[str]:
    yield header("model", "gaps", "draws", "slope", "intercept", "risk", "bias of the risk")
    for cell in grid.sort_values("observed", kind="stable").itertuples():
        shares = [
            f"{100 * share:.1f}" if share >= LEAST_COVERAGE else f"**{100 * share:.1f}**"
            for share in (cell.slope, cell.intercept, cell.risk)
        ]
        bias = f"{cell.risk_bias:+z.1%}"
        yield line([cell.observed, cell.method, f"{cell.draws:,}", *shares, bias])


def main() -> None:
    grid = pd.concat(map(study, METHODS))
    grid.to_csv(GRID, index=False, float_format="%.5g")
    print("\n".join(table(pd.read_csv(GRID))))


if __name__ == "__main__":
    main()
