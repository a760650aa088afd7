"""Figures. Lines differ in dash and in lightness, so that they survive printing in grey."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anchorstats.checks import check_alpha
from anchorstats.compare import Fits, risk_curves
from anchorstats.errors import MissingDependencyError
from anchorstats.estimation.cross_validation import CrossValidation
from anchorstats.estimation.path import Path, terms_to_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 3)), (0, (3, 1))]


def plot_path(
    path: Path, terms: Sequence[str] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """Draw each coefficient against lambda, with its pointwise interval.

    Parameters
    ----------
    path : Path
        What a model's `path` returned.
    terms : sequence of str, optional
        The default is the slopes, or of many slopes the six that move most.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, plot_path
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data)
    >>> figure = plot_path(model.path())
    """
    shown, ax = terms_to_plot(path, terms), _axes(ax)
    ax.axhline(0, color="0.6", linewidth=0.6)
    groups = path.coefficients.groupby("term")
    for style, term in enumerate(shown):
        _band(ax, groups.get_group(term), "lam", "coef", term, style)
    _lambda_axis(ax, path.risk["lam"])
    return _finish(ax, f"Coefficient, with {100 * (1 - path.alpha):g}% interval")


def plot_risk(
    fits: Fits,
    lams: Any = None,
    on: Any = None,
    *,
    cov_kwds: Mapping[str, Any] | None = None,
    folds: int | None = None,
    rng: Any = 0,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each fit's worst-case risk against the strength of the shifts.

    Parameters
    ----------
    fits : AnchorResults, or list or dict of them
        A dict names the lines.
    lams : sequence of float, optional
        The default runs from zero to twice the fits' largest lambda.
    on, cov_kwds, folds, rng : optional
        As in `summary_table`. The same rows and proxies measure every fit.
    alpha : float
        One less the intervals' level.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, plot_risk
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data)
    >>> figure = plot_risk([model.fit(lam=0), model.fit(lam=5)])
    """
    curves, ax = risk_curves(fits, lams, on, cov_kwds, check_alpha(alpha), folds, rng), _axes(ax)
    for style, (name, curve) in enumerate(curves.groupby("fit", sort=False)):
        _band(ax, curve, "lam", "value", str(name), style)
    ax.set_xlabel(r"Strength of the shifts, $\lambda$")
    return _finish(ax, f"Worst-case MSE, with {100 * (1 - alpha):g}% interval")


def plot_cross_validation(result: CrossValidation, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the held-out score against lambda, and mark the two choices.

    If penalties were searched too, it draws a heat map.

    Parameters
    ----------
    result : CrossValidation
        What a model's `cross_validate` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, plot_cross_validation
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data)
    >>> figure = plot_cross_validation(model.cross_validate(data["disea"] // 12, [0, 1, 50]))
    """
    ax, scores = _axes(ax), result.scores
    if result.best_alpha is not None:
        return _heat_map(result, ax)
    limits = {
        "conf_low": scores["score"] - scores["se"],
        "conf_high": scores["score"] + scores["se"],
    }
    _band(ax, scores.assign(**limits), "lam", "score", "Score ± 1 std err", 0)
    at = scores.set_index("lam")["score"]
    marks = [
        ("Best", result.best_lam, "o", 10, "white"),
        ("One std err", result.lam_1se, "s", 5, "k"),
    ]
    for name, lam, marker, size, fill in marks:
        label = rf"{name}: $\lambda$ = {lam:.3g}"
        ax.plot(lam, at[lam], marker, ms=size, color="k", mfc=fill, label=label, clip_on=False)
    _lambda_axis(ax, scores["lam"])
    return _finish(ax, f"{result.description} of the held-out groups' MSEs")


def plot_sensitivity(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the worst-case risk against the proxy's reliability.

    Parameters
    ----------
    table : DataFrame
        What `AnchorResults.sensitivity` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import ProxyAnchorRegression, plot_sensitivity
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> res = ProxyAnchorRegression.from_formula("mdvis ~ hlthp | disea", data).fit(lam=5)
    >>> figure = plot_sensitivity(res.sensitivity())
    """
    ax = _axes(ax)
    own = {name: table[f"fitted_{name}"] for name in ("value", "conf_low", "conf_high")}
    _band(ax, table.assign(**own), "reliability", "value", "This fit", 0)
    _band(ax, table, "reliability", "value", "Refitted for\nthat reliability", 1)
    ax.set_xlabel("Reliability: the share of the proxy's variance that is signal")
    return _finish(ax, "Worst-case MSE, with interval")


def _heat_map(result: CrossValidation, ax: "Axes") -> "Figure":
    table = result.scores.pivot(index="alpha", columns="lam", values="score")
    # Poor fits share one colour, so that the good ones can be told apart.
    most = np.nanquantile(table, 0.75)
    image = ax.imshow(table, cmap="viridis_r", vmax=most, origin="lower", aspect="auto")
    best = table.columns.get_loc(result.best_lam), table.index.get_loc(result.best_alpha)
    ax.plot(*best, "o", color="k", mfc="white", ms=9)
    for axis, values in ((ax.xaxis, table.columns), (ax.yaxis, table.index)):
        shown = range(0, len(values), len(values) // 9 + 1)
        axis.set_ticks(shown, [f"{values[i]:g}" for i in shown])
    title = rf"Best: $\lambda$ = {result.best_lam:g}, alpha = {result.best_alpha:g}"
    ax.set(xlabel=r"$\lambda$", ylabel="Penalty, alpha", title=title)
    figure: Any = ax.figure
    label = f"{result.description} of the held-out groups' MSEs"
    figure.colorbar(image, ax=ax, label=label, extend="max")
    return figure.figure


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingDependencyError("Plots need matplotlib: `pip install matplotlib`.") from None
    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]


def _band(ax: "Axes", table: pd.DataFrame, x: str, y: str, label: str, style: int) -> None:
    colour, dash = _COLOURS[style % len(_COLOURS)], _DASHES[style % len(_DASHES)]
    low, high = (table[limit].where(np.isfinite(table["conf_high"])) for limit in _LIMITS)
    ax.fill_between(table[x], low, high, color=colour, alpha=0.13, linewidth=0)
    # Matplotlib reads $...$ as maths, and hides a label that starts with an underscore.
    text = " " * label.startswith("_") + label.replace("$", r"\$")
    ax.plot(table[x], table[y], color=colour, linestyle=dash, label=text)
    ax.margins(x=0)


_LIMITS = ("conf_low", "conf_high")


def _lambda_axis(ax: "Axes", lams: pd.Series) -> None:
    """Use a log scale, linear near zero, unless the grid is evenly spaced."""
    steps = np.diff(lams)
    if len(steps) > 1 and steps.max() > 5 * steps.min():
        least = 10 ** np.floor(np.log10(lams[lams != 0].abs().min()))
        ax.set_xscale("symlog", linthresh=least, linscale=0.4)
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set_xlabel(r"$\lambda$ (0 is OLS)")


def _finish(ax: "Axes", label: str) -> "Figure":
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)
    figure: Any = ax.figure
    return figure.figure
