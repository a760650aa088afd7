"""How often the 95% intervals cover in samples from a finite population: `make coverage`.

A sample has two primary units from each stratum. Within them, a person's chance of being drawn
rises with the part of the outcome that the regressors miss, so the weights are informative. The
truth is the same fit to the whole population. Every draw is seeded.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from anchorstats import AnchorRegression, AnchorResults, CrossProxyAnchorRegression
from anchorstats.errors import AnchorStatsWarning
from benchmarks.tables import header, line, percent

LAM = 5
UNITS_IN_STRATUM = 50
PEOPLE_IN_UNIT = 60
POPULATION_SEED = 0
DRAWS_SEED = 1
# Fay's method gives one unit of each stratum this share of its weight, and the other the rest.
RHO = 0.5
MODELS = {
    "anchor": (AnchorRegression, "y ~ x1 + x2 | a", "gaussian"),
    "two proxies": (CrossProxyAnchorRegression, "y ~ x1 + x2 | w | z", "gaussian"),
    "logit": (AnchorRegression, "event ~ x1 + x2 | a", "binomial"),
}


class Cell(NamedTuple):
    """`variance` is "design", "Fay" or "no weights". `share` scales the number of draws."""

    model: str
    rows: str = "all"
    variance: str = "design"
    strata: int = 63
    share: float = 1.0


CELLS = (
    Cell("anchor"),
    Cell("anchor", rows="domain"),
    Cell("two proxies"),
    Cell("two proxies", rows="domain"),
    Cell("logit", share=0.5),
    Cell("logit", rows="domain", share=0.5),
    Cell("anchor", strata=15),
    Cell("anchor", variance="Fay", strata=31, share=0.5),
    Cell("anchor", variance="no weights", share=0.1),
)


def population_of(n_strata: int) -> pd.DataFrame:
    """Make people whose variables all differ between strata and between units."""
    rng = np.random.default_rng(POPULATION_SEED)
    n_units = n_strata * UNITS_IN_STRATUM
    unit = np.repeat(np.arange(n_units), PEOPLE_IN_UNIT)
    stratum = unit // UNITS_IN_STRATUM

    def variable() -> np.ndarray:
        of_strata = 0.4 * rng.standard_normal(n_strata)[stratum]
        of_units = 0.3 * rng.standard_normal(n_units)[unit]
        return of_strata + of_units + rng.standard_normal(len(unit))

    a = variable()
    hidden = variable()
    noise = variable()
    x1 = a + hidden + variable()
    x2 = 0.5 * a + variable()
    y = 1 + x1 - x2 + a + hidden + noise
    # A quarter of the units have nobody in the domain, and the others have half of their people.
    has_domain = rng.random(n_units) > 0.25
    return pd.DataFrame(
        {
            "y": y,
            "event": rng.random(len(y)) < scipy.special.expit(0.4 * y - 1),
            "x1": x1,
            "x2": x2,
            "a": a,
            "w": a + 0.7 * rng.standard_normal(len(y)),
            "z": a + 0.7 * rng.standard_normal(len(y)),
            "stratum": stratum,
            "unit": unit,
            "domain": has_domain[unit] & (rng.random(len(y)) < 0.5),
            "chance": 0.15 + 0.4 * scipy.special.expit(1.5 * noise),
        }
    )


def sample_of(population: pd.DataFrame, n_strata: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw two units of each stratum without replacement, then each person by their chance."""
    shuffled = rng.random((n_strata, UNITS_IN_STRATUM)).argsort(axis=1)
    units = shuffled[:, :2] + UNITS_IN_STRATUM * np.arange(n_strata)[:, None]
    people = units.reshape(-1, 1) * PEOPLE_IN_UNIT + np.arange(PEOPLE_IN_UNIT)
    is_second = np.tile(np.repeat([False, True], PEOPLE_IN_UNIT), n_strata)
    listed = population.iloc[people.ravel()].assign(is_second=is_second)
    sample = listed[rng.random(len(listed)) < listed["chance"]]
    return sample.assign(weight=UNITS_IN_STRATUM / 2 / sample["chance"])


def fay_weights(sample: pd.DataFrame, n_strata: int) -> np.ndarray:
    """Give balanced replicate weights. The strata must number one less than a power of two."""
    signs = scipy.linalg.hadamard(n_strata + 1)[1:][sample["stratum"]]
    signs[sample["is_second"].to_numpy()] *= -1
    return sample[["weight"]].to_numpy() * (1 + (1 - RHO) * signs)


def fit(cell: Cell, data: pd.DataFrame, is_census: bool = False) -> AnchorResults:
    model_class, formula, family = MODELS[cell.model]
    model = model_class.from_formula(
        formula,
        data,
        family=family,
        subset=data["domain"] if cell.rows == "domain" else None,
        weights=None if is_census or cell.variance == "no weights" else "weight",
    )
    if is_census:
        return model.fit(LAM)
    design = {"groups": "unit", "strata": "stratum"}
    if cell.variance == "Fay":
        design = {"replicates": fay_weights(data, cell.strata), "method": "Fay", "rho": RHO}
    return model.fit(LAM, cov_type="survey", cov_kwds=design)


def coverage(cell: Cell, draws: int) -> tuple[np.ndarray, float]:
    """Give the share of intervals that cover each coefficient, and that for the risk."""
    population = population_of(cell.strata)
    census = fit(cell, population, is_census=True)
    params = census.params.to_numpy()
    risk = census.worst_case_risk().plug_in
    rng = np.random.default_rng(DRAWS_SEED)
    covers = []
    for _ in range(draws):
        res = fit(cell, sample_of(population, cell.strata, rng))
        low, high = np.vstack([res.conf_int(), res.worst_case_risk().conf_int()]).T
        truth = np.append(params, risk)
        covers.append((low <= truth) & (truth <= high))
    shares = np.mean(covers, axis=0)
    return shares[:-1], shares[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    most_draws = parser.parse_args().draws
    warnings.simplefilter("ignore", AnchorStatsWarning)
    print(header("model", "rows", "strata", "variance", "draws", "coefficients", "risk"))
    for cell in CELLS:
        draws = round(cell.share * most_draws)
        of_params, of_risk = coverage(cell, draws)
        span = f"{percent(of_params.min())} to {percent(of_params.max())}"
        labels = (cell.model, cell.rows, str(cell.strata), cell.variance, f"{draws:,}")
        print(line([*labels, span, percent(of_risk)]), flush=True)


if __name__ == "__main__":
    main()
