"""The synthetic experiments. Each returns its figure.

A fitted predictor's error under an intervention is computed exactly, not on a test sample.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, errors
from replication import models
from replication.models import LAM, NU, SHIFT

STYLES = {
    "OLS": {"color": "#000000", "linestyle": ":"},
    "AR": {"color": "#009E73", "linestyle": "-."},
    "PAR": {"color": "#D55E00", "linestyle": "--"},
    "xPAR": {"color": "#0072B2", "linestyle": "-"},
}
RATIOS = np.arange(1, 21) / 20
RATIO = "Signal-to-variance ratio"
_CLASSES = {"a": AnchorRegression, "w": ProxyAnchorRegression, "wz": CrossProxyAnchorRegression}


def model(data: pd.DataFrame, roles: str) -> Any:
    """Build the model that sees the anchors "a", the proxies "w", or both proxies "wz"."""
    x, *anchors = (data.loc[:, data.columns.str[0] == role].to_numpy() for role in "x" + roles)
    return _CLASSES[roles](data["y"].to_numpy(), np.column_stack([np.ones(len(x)), x]), *anchors)


@contextmanager
def _expecting_weak_proxies() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", errors.AnchorStatsWarning)
        yield


def _quartiles(ax: Any, draws: list[list[float]], label: str, style: str) -> None:
    low, median, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=1, method="lower")
    ax.fill_between(
        RATIOS, low, np.minimum(high, 1e3), color=STYLES[style]["color"], alpha=0.15, lw=0
    )
    ax.plot(RATIOS, np.minimum(median, 1e3), label=label, **STYLES[style])


def signal_to_variance(reps: int = 100) -> Figure:
    """Section 5.1. A sample in which xPAR has no minimiser counts as an infinite error."""
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    rng, scms = np.random.default_rng(0), [models.three_anchors(ratio) for ratio in RATIOS]

    def error(scm: Any, data: pd.DataFrame, roles: str) -> float:
        try:
            return float(scm.risk(model(data, roles).fit(LAM).params, NU))
        except errors.NoMinimiserError:
            return np.inf

    for ax, n in zip(axes, (150, 500), strict=False):
        samples = [[scm.sample(n, rng=rng) for _ in range(reps)] for scm in scms]
        for name, roles in (("PAR", "w"), ("xPAR", "wz")):
            with _expecting_weak_proxies():
                draws = [
                    [error(s, d, roles) for d in row] for s, row in zip(scms, samples, strict=True)
                ]
            _quartiles(ax, draws, name, name)
        ax.set_title(f"{n} rows: median and quartiles")
    for name, through in (("PAR", "proxy"), ("xPAR", "anchor")):
        exact = [scm.risk(scm.coefficients(LAM, through=through), NU) for scm in scms]
        axes[2].plot(RATIOS, exact, label=name.replace("xPAR", "xPAR and AR"), **STYLES[name])
    for ax in axes:
        ax.axhline(scms[0].risk(scms[0].coefficients(0), NU), label="OLS", **STYLES["OLS"])
        ax.set(xlabel=RATIO, ylim=(0.7, 1.5))
    axes[0].set_ylabel("MSE under the intervention")
    axes[2].set_title("Population")
    axes[2].legend(frameon=False)
    return figure


def misspecified_ratio(reps: int = 50) -> Figure:
    """Section 5.2: the set is that of an assumed ratio of 0.4, whatever the true one."""
    figure, ax = pyplot.subplots(figsize=(6.5, 3.6), layout="constrained")
    rng, draws = np.random.default_rng(0), np.empty((3, len(RATIOS), reps))
    for i, ratio in enumerate(RATIOS):
        scm = models.three_anchors(ratio)
        for j in range(reps):
            one = model(scm.sample(10_000, rng=rng), "w")
            par, ols = one.fit(LAM), one.fit(0)
            actual = [scm.worst_case_risk(fit.params, 0.4 * LAM) for fit in (par, ols)]
            draws[:, i, j] = par.worst_case_risk().value, *actual
    labels = {"PAR": "PAR, estimated", "xPAR": "PAR, actual", "OLS": "OLS, actual"}
    for values, (style, label) in zip(draws, labels.items(), strict=True):
        _quartiles(ax, values, label, style)
    ax.axvline(0.4, color="0.6", linewidth=0.8)
    ax.set(xlabel=f"True {RATIO.lower()} (assumed: 0.4)", ylabel="Worst-case MSE")
    ax.legend(frameon=False, loc="lower right")
    return figure


def causal_and_anticausal(reps: int = 20) -> Figure:
    """Section 5.3, on 100,000 rows."""
    figure, ax = pyplot.subplots(figsize=(6.5, 3.4), layout="constrained")
    scm, rng, draws = models.causes_and_effects(), np.random.default_rng(0), []
    for _ in range(reps):
        data = scm.sample(100_000, rng=rng)
        one, two = model(data, "w"), model(data, "wz")
        draws.append([one.fit(0).params[1:], one.fit(LAM).params[1:], two.fit(LAM).params[1:]])
    sizes = np.abs(draws).swapaxes(0, 1)
    for i, (name, hatch) in enumerate({"OLS": "", "PAR": "///", "xPAR": ""}.items()):
        colour = {"OLS": "0.8", "PAR": "white", "xPAR": STYLES["xPAR"]["color"]}[name]
        style = {"color": colour, "hatch": hatch, "edgecolor": "k", "yerr": sizes[i].std(axis=0)}
        ax.bar(np.arange(6) + (i - 1) / 4, sizes[i].mean(axis=0), 1 / 4, label=name, **style)
    ax.set_xticks(range(6), [f"{kind} {i}" for kind in ("Cause", "Effect") for i in (1, 2, 3)])
    ax.set(xlabel="Regressor", ylabel="Absolute slope (mean ± sd)")
    ax.legend(frameon=False)
    return figure


def targeted_shift(reps: int = 100) -> Figure:
    """Section 5.4, on 100,000 rows. Lambda = 4 is the least whose ball holds the target."""
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 2.8), sharex=True, layout="constrained")
    scm, rng, fits = models.known_shift(), np.random.default_rng(0), []
    for _ in range(reps):
        one = model(scm.sample(100_000, rng=rng), "a")
        fits.append([one.fit(0).params, one.fit(4).params, one.fit(target=SHIFT).params])
    for ax, shift, title in zip(
        axes, (SHIFT, None), ("The shift happens", "It does not"), strict=True
    ):
        risks = np.array([[scm.risk(params, shift) for params in row] for row in fits])
        for row, column in enumerate(risks.T):
            ax.plot(column, row + rng.uniform(-0.2, 0.2, reps), "k.", markersize=2)
        ax.set_yticks(range(3), ["OLS", "AR", "TAR"])
        ax.set(title=title, xlabel="MSE (a dot for each sample)")
    return figure


def robustness_sets(lam: float = 3) -> Figure:
    """The sets that each estimator guards against, over a plane of interventions."""
    figure, axes = pyplot.subplots(1, 4, figsize=(11, 3.1), sharey=True, layout="constrained")
    ratios, grid = np.array([0.7, 0.25]), np.linspace(-4, 4, 33)
    scm = models.known_shift([models.noise_for(ratio) for ratio in ratios])
    data, larger = scm.sample(200_000, rng=0), lam / ratios.min()
    panels = {
        "OLS": (model(data, "a").fit(0), np.zeros(2)),
        f"AR and xPAR, λ = {lam:g}": (model(data, "wz").fit(lam), np.full(2, lam)),
        f"PAR, λ = {lam:g}": (model(data, "w").fit(lam), lam * ratios),
        f"PAR, λ = {larger:g}": (
            model(data, "w").fit(lam, reliability=ratios.min()),
            larger * ratios,
        ),
    }
    for ax, (title, (fit, growth)) in zip(axes, panels.items(), strict=True):
        risks = [[scm.risk(fit.params, [first, second]) for first in grid] for second in grid]
        shades = ax.contourf(grid, grid, risks, np.linspace(1, 6, 11), cmap="Oranges", extend="max")
        ax.add_patch(Ellipse((0, 0), *2 * np.sqrt(1 + growth), fill=False, linewidth=1.5))
        ax.set(title=title, xlabel="First anchor", aspect="equal")
    axes[0].set_ylabel("Second anchor")
    figure.colorbar(shades, ax=axes, label="MSE", shrink=0.85)
    return figure


def lookalike_fit() -> Any:
    """Fit PAR to rows whose covariance is exactly `OBSERVED`."""
    white = np.random.default_rng(0).standard_normal((100_000, 3))
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(len(white))
    data = pd.DataFrame(white @ np.linalg.cholesky(models.OBSERVED).T, columns=["y", "x1", "w1"])
    return ProxyAnchorRegression.from_formula("y ~ x1 | w1", data).fit(LAM)


def non_identifiability() -> Figure:
    """Models that no data can tell apart, in which the same fit has different risks."""
    figure, ax = pyplot.subplots(figsize=(6.5, 3.6), layout="constrained")
    fit = lookalike_fit()
    table = fit.sensitivity()
    ratios = table["reliability"].to_numpy()
    truth = [models.lookalike(r).worst_case_risk(fit.params, LAM) for r in ratios[1:]]
    ax.plot(ratios, table["fitted_plug_in"], label="From sensitivity()", **STYLES["xPAR"])
    ax.plot(ratios[1:], truth, "ko", fillstyle="none", label="True, in the model with that ratio")
    ax.axhline(fit.worst_case_risk().plug_in, label="PAR's own estimate", **STYLES["PAR"])
    ax.set(xlabel=RATIO, ylabel="Worst-case MSE for the true anchor")
    ax.legend(frameon=False)
    return figure


def intervention_strength() -> Figure:
    """The appendix's experiment, on 1,000,000 rows, in each fit's worst direction."""
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    strengths = np.linspace(0, 4, 33)
    for ax, ratio in zip(axes, (0.1, 0.5), strict=True):
        scm = models.feedback(ratio)
        data = scm.sample(1_000_000, rng=0)
        for name, roles, lam in [
            ("OLS", "a", 0),
            ("PAR", "w", LAM),
            ("xPAR", "wz", LAM),
            ("AR", "a", LAM),
        ]:
            params = model(data, roles).fit(lam).params
            risks = [scm.worst_case_risk(params, strength**2 - 1) for strength in strengths]
            ax.plot(strengths, risks, label=name, **STYLES[name])
        ax.set(title=f"{RATIO} {ratio:.0%}", xlabel="Length of the intervention")
    axes[0].set_ylabel("MSE in the worst direction")
    axes[0].legend(frameon=False)
    return figure


EXPERIMENTS = [
    signal_to_variance,
    misspecified_ratio,
    causal_and_anticausal,
    targeted_shift,
    robustness_sets,
    non_identifiability,
    intervention_strength,
]
