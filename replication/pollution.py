"""The pollution study: predict PM2.5 in a season that training never saw."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from anchorstats import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    ProxyAnchorRegression,
    Target,
    compare_risk,
    errors,
)

CITIES = ["Beijing", "Chengdu", "Guangzhou", "Shanghai", "Shenyang"]
SEASONS = {1: "spring", 2: "summer", 3: "autumn", 4: "winter"}
FORMULA = "y ~ DEWP + HUMI + PRES + Iws + precipitation + Iprec + cbwd"
# Readings are hourly, and pollution lasts for days. Bartlett's weights reach zero after a week.
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 168, "time": "when"}}
WHERE = (
    "The pollution study needs the five CSV files of 'PM2.5 Data of Five Chinese Cities' (Liang, "
    "Li, Zhang, Huang and Chen, 2016), from the UCI Machine Learning Repository. Set "
    "ANCHORSTATS_PM25 to their folder."
)


def files() -> dict[str, Path] | None:
    """Find each city's file, or None if any is absent."""
    folder = Path(os.environ.get("ANCHORSTATS_PM25", "."))
    found = {city: folder / f"{city}PM20100101_20151231.csv" for city in CITIES}
    return found if all(path.is_file() for path in found.values()) else None


def read(path: Path) -> pd.DataFrame:
    data = pd.read_csv(path).dropna()
    return data.assign(
        y=np.log1p(data.filter(like="PM_").mean(axis=1)),
        Iws=np.log1p(data["Iws"]),
        Iprec=np.log1p(data["Iprec"] - data["precipitation"]),
        precipitation=np.log1p(data["precipitation"]),
        when=pd.to_datetime(data[["year", "month", "day", "hour"]]),
    )


@contextmanager
def expecting_unequal_noise() -> Iterator[None]:
    """Silence the warning that a worst-case risk is too low, which `noise_tests` tabulates.

    It casts no doubt on coefficients or on MSEs of test rows, which are what the paper reports.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", errors.UnequalVarianceWarning)
        yield


@dataclass
class Scenario:
    """One city with one season held out. The year 2013 serves only to choose lambda."""

    city: str
    season: int
    data: pd.DataFrame

    def __post_init__(self) -> None:
        held, early = self.data["season"] == self.season, self.data["year"] == 2013
        temperature, rng = self.data["TEMP"], np.random.default_rng(0)
        sd = np.sqrt(temperature[~held & ~early].var(ddof=0) * (1 / 0.9 - 1))
        data = self.data.assign(W=rng.normal(temperature, sd), Z=rng.normal(temperature, sd))
        self.tuning, self.train, self.test = (
            data[m] for m in (~held & early, ~held & ~early, held & ~early)
        )

    @cached_property
    def lam(self) -> float:
        model = ProxyAnchorRegression.from_formula(f"{FORMULA} | TEMP", self.tuning)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", errors.GridWarning)
            return float(model.cross_validate("season", np.linspace(0, 40, 100)).best_lam)

    def target(self, column: str) -> Target:
        return Target(self.test[column].mean(), self.test[column].var(ddof=0))

    @cached_property
    @expecting_unequal_noise()
    def fits(self) -> dict[str, Any]:
        direct, one = (
            ProxyAnchorRegression.from_formula(f"{FORMULA} | {w}", self.train)
            for w in ("TEMP", "W")
        )
        two = CrossProxyAnchorRegression.from_formula(f"{FORMULA} | W | Z", self.train)
        informed = AnchorRegression.from_formula(f"{FORMULA} + TEMP | TEMP", self.train)
        return {
            "OLS": direct.fit(0, **HAC),
            "OLS (TempC)": informed.fit(0, **HAC),
            "OLS + Est. Bias": direct.fit(target=Target(self.test["TEMP"].mean(), 0), **HAC),
            "PAR (TempC)": direct.fit(self.lam, **HAC),
            "PAR (W)": one.fit(self.lam, **HAC),
            "xPAR (W, Z)": two.fit(self.lam, **HAC),
            "PTAR (TempC)": direct.fit(target=self.target("TEMP"), **HAC),
            "PTAR (W)": one.fit(target=self.target("W"), **HAC),
            "xPTAR (W, Z)": two.fit(target=self.target("W"), **HAC),
        }


def scenarios() -> Iterator[Scenario]:
    for city, path in (files() or {}).items():
        data = read(path)
        yield from (Scenario(city, season, data) for season in SEASONS)


def results() -> pd.DataFrame:
    """Give each estimator's test MSE in each scenario, and its paired difference from OLS."""
    rows = []
    for s in scenarios():
        for name, fit in s.fits.items():
            gap = compare_risk(fit, s.fits["OLS"], on=s.test, shift=False)
            rows.append((s.city, s.season, s.lam, name, gap.first.plug_in, gap.value, gap.se))
    return pd.DataFrame(rows, columns=["city", "season", "lam", "estimator", "mse", "gap", "se"])


@expecting_unequal_noise()
def noise_tests() -> pd.DataFrame:
    """Test PAR's assumption of equal noise, in each scenario with a positive lambda."""
    rows = {}
    for scenario in scenarios():
        if scenario.lam == 0:
            continue
        model = ProxyAnchorRegression.from_formula(f"{FORMULA} | TEMP", scenario.train)
        fit = model.fit(scenario.lam, **HAC)
        test = fit.variance_test()
        rows[scenario.city, SEASONS[scenario.season]] = {
            "worst_case_risk": fit.worst_case_risk().value,
            "change": test.change,
            "pvalue": test.pvalue,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["city", "held out"])


@cache
def backtests() -> pd.DataFrame:
    """Check PAR's worst-case risk on each season of each city, over the years after 2013."""
    tables = {}
    for city, path in (files() or {}).items():
        model = ProxyAnchorRegression.from_formula(
            f"{FORMULA} | TEMP", read(path).query("year > 2013")
        )
        tables[city] = model.fit(5, **HAC).backtest("season").table.rename(SEASONS)
    shown = ["lam_needed", "worst_case_risk", "seen_mse", "z", "exceeded"]
    return pd.concat(tables, names=["city"])[shown]
