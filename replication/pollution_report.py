"""The pollution study's tables and figures."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from anchorstats import ProxyAnchorRegression, plot_path
from replication import pollution
from replication.pollution import HAC, SEASONS

ESTIMATORS = [
    *("OLS", "OLS (TempC)", "OLS + Est. Bias", "PAR (TempC)", "PAR (W)", "xPAR (W, Z)"),
    *("PTAR (TempC)", "PTAR (W)", "xPTAR (W, Z)"),
]
# As the paper prints them: for the 9 scenarios with a positive lambda, and for all 20.
PAPER_NINE = pd.DataFrame(
    {
        "mean": [0.537, 0.536, 0.569, 0.531, 0.531, 0.531, 0.525, 0.529, 0.526],
        "wins": [0, 5, 4, 6, 6, 6, 8, 8, 7],
        "best": [0, -0.028, -0.072, -0.041, -0.037, -0.039, -0.061, -0.038, -0.059],
        "worst": [0, 0.026, 0.150, 0.006, 0.006, 0.007, 0.001, 0.001, 0.001],
    },
    ESTIMATORS,
)
PAPER_ALL = pd.DataFrame(
    {
        "mean": [0.457, 0.455, 0.474, 0.454, 0.454, 0.454, 0.450, 0.452, 0.450],
        "gap": [0, -0.002, 0.018, -0.003, -0.002, -0.003, -0.007, -0.005, -0.007],
        "best": [0, -0.028, -0.072, -0.041, -0.037, -0.039, -0.061, -0.038, -0.059],
        "worst": [0, 0.026, 0.150, 0.006, 0.006, 0.007, 0.002, 0.001, 0.003],
    },
    ESTIMATORS,
)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return results.groupby("estimator", sort=False).agg(
        mean=("mse", "mean"),
        wins=("gap", lambda gaps: (gaps < -1e-12).sum()),
        gap=("gap", "mean"),
        best=("gap", "min"),
        worst=("gap", "max"),
    )


def beside_the_paper(results: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    ours = summarise(results)[paper.columns].round(4)
    return pd.concat({"here": ours, "paper": paper}, axis=1).swaplevel(axis=1)[paper.columns]


def against_noise(results: pd.DataFrame) -> pd.DataFrame:
    """Test the mean difference from OLS, and count the scenarios where one stands out at 5%.

    The scenarios are taken as given. Cities share weather, so their errors may be correlated:
    `se` assumes that they are not, and `se_at_most` holds whatever the correlation across cities.
    """
    rows = {}
    for name, part in results[results["estimator"] != "OLS"].groupby("estimator", sort=False):
        clear = part["gap"].abs() > 1.959964 * part["se"] + 1e-12
        by_season = part.groupby("season")["se"].sum()
        rows[name] = {
            "gap": part["gap"].mean(),
            "se": np.linalg.norm(part["se"]) / len(part),
            "se_at_most": np.linalg.norm(by_season) / len(part),
            "clearly_better": (clear & (part["gap"] < 0)).sum(),
            "clearly_worse": (clear & (part["gap"] > 0)).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").round(4)


def differences(results: pd.DataFrame) -> Figure:
    """Each scenario's difference from OLS, with its interval."""
    figure, axes = pyplot.subplots(
        1, 2, figsize=(8, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    for ax, name in zip(axes, ("PAR (TempC)", "PTAR (TempC)"), strict=True):
        part = results[(results["estimator"] == name) & (results["lam"] > 0)][::-1]
        labels = part["city"] + ", " + part["season"].map(SEASONS)
        ax.errorbar(part["gap"], labels, xerr=1.959964 * part["se"], fmt="ko", markersize=4)
        ax.axvline(0, color="0.6", linewidth=0.8)
        ax.set(title=name, xlabel="Test MSE less OLS's, with 95% interval")
    return figure


def beijing_summer() -> tuple[ProxyAnchorRegression, pollution.Scenario]:
    """Give the best scenario, with a model whose regressors are standardised."""
    scenario = next(s for s in pollution.scenarios() if (s.city, s.season) == ("Beijing", 2))
    train, names = scenario.train, pollution.FORMULA.removeprefix("y ~ ").split(" + ")
    exog = pd.get_dummies(train[names], drop_first=True, dtype=float)
    exog = ((exog - exog.mean()) / exog.std(ddof=0)).assign(Intercept=1.0)
    data = exog.join(train[["y", "TEMP", "when"]])
    formula = f"y ~ {' + '.join(exog.columns[:-1])} | TEMP"
    return ProxyAnchorRegression.from_formula(formula, data), scenario


def coefficients() -> Figure:
    model, scenario = beijing_summer()
    figure, ax = pyplot.subplots(figsize=(6.5, 4.4), layout="constrained")
    sets = {
        "OLS": {"lam": 0},
        "PAR": {"lam": scenario.lam},
        "PTAR": {"target": scenario.target("TEMP")},
    }
    for i, (name, asked) in enumerate(sets.items()):
        fit, style = (
            model.fit(**asked, **HAC),
            {"fmt": "os^"[i], "color": ["k", "#D55E00", "#0072B2"][i]},
        )
        slopes, label = fit.params[1:], f"{name} (intercept {fit.params['Intercept']:.3f})"
        ax.errorbar(
            slopes,
            np.arange(len(slopes)) + (i - 1) / 4,
            xerr=1.959964 * fit.bse[1:],
            label=label,
            ms=4,
            **style,
        )
    ax.set_yticks(range(len(slopes)), slopes.index)
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel("Slope per standard deviation, with 95% interval")
    ax.legend(frameon=False, loc="center right")
    return figure


def path() -> Figure:
    found = beijing_summer()[0].path(range(41), **HAC)
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    plot_path(found, ax=axes[0])
    slopes = found.coefficients.pivot(index="lam", columns="term", values="coef")
    for line in axes[0].get_legend_handles_labels()[0]:
        change = slopes[line.get_label()] - slopes[line.get_label()].iloc[0]
        axes[1].plot(change.index, change)[0].update_from(line)
        axes[1].lines[-1].set(transform=axes[1].transData, clip_box=axes[1].bbox, clip_path=None)
    axes[1].set(xlabel=axes[0].get_xlabel(), ylabel="Change from OLS")
    return figure
