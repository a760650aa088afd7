"""How often `adapt`'s credible intervals hold a new site's coefficients: `make coverage`."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from anchorstats import AnchorRegression
from benchmarks.tables import header, line

DRAWS = 400
ROWS_PER_SITE = 100
LABELS = 25
SITES = (5, 10, 40)
NAMES = ["x1", "x2", "x3", "x4"]
COMMON = np.array([0.0, 0.4, -0.4, 0.2, 0.0])
# The standard deviations, between sites, of the intercept and of each slope.
SPREADS = {
    "not at all": [0, 0, 0, 0, 0],
    "in level": [0.5, 0, 0, 0, 0],
    "in level and all slopes": [0.5, 0.2, 0.2, 0.2, 0.2],
    "in level and one slope": [0.5, 0.4, 0, 0, 0],
}


class Cell(NamedTuple):
    family: str
    differ: str
    n_sites: int


def site_rows(family: str, params: np.ndarray, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a site whose regressors have means of their own."""
    anchor = rng.normal(size=n)
    X = rng.normal(0, 0.5, len(NAMES)) + rng.normal(size=(n, len(NAMES))) + 0.5 * anchor[:, None]
    eta = params[0] + X @ params[1:]
    if family == "binomial":
        y = rng.binomial(1, scipy.special.expit(eta))
    elif family == "poisson":
        y = rng.poisson(np.exp(eta))
    else:
        y = eta + rng.normal(size=n)
    return pd.DataFrame(X, columns=NAMES).assign(y=y, anchor=anchor)


def covers(cell: Cell, seed: int) -> np.ndarray:
    """Mark the coefficients that are covered under the taught prior, and under the vague one."""
    rng = np.random.default_rng(seed)
    *training, new = rng.normal(COMMON, SPREADS[cell.differ], (cell.n_sites + 1, len(COMMON)))
    sites = [site_rows(cell.family, params, ROWS_PER_SITE, rng) for params in training]
    data = pd.concat(sites, ignore_index=True)
    rows = site_rows(cell.family, new, LABELS, rng)
    formula = f"y ~ {' + '.join(NAMES)} | anchor"
    res = AnchorRegression.from_formula(formula, data, family=cell.family).fit(lam=0)
    covered = []
    for groups in (data.index // ROWS_PER_SITE, None):
        low, high = res.adapt(rows, groups=groups).conf_int().to_numpy().T
        covered.append((low <= new) & (new <= high))
    return np.array(covered)


def main() -> None:
    warnings.simplefilter("ignore")
    cells = [Cell("gaussian", *rest) for rest in product(SPREADS, SITES)]
    for family, n_sites in product(["binomial", "poisson"], SITES[:2]):
        cells.append(Cell(family, "in level and all slopes", n_sites))
    columns = ["taught: mean", "taught: least", "vague: mean", "vague: least"]
    print(header("family", "sites differ", "sites", *columns))
    for cell in cells:
        shares = np.mean([covers(cell, seed) for seed in range(DRAWS)], axis=0)
        figures = [f"{100 * share:.1f}" for own in shares for share in (own.mean(), own.min())]
        print(line([*map(str, cell), *figures]), flush=True)


if __name__ == "__main__":
    main()
