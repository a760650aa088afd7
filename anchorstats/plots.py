"""Figures. Lines differ in dash and in lightness, so that they survive printing in grey."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anchorstats.checks import check_alpha, check_flag
from anchorstats.compare import Fits, difference_curves, risk_curves
from anchorstats.diagnostics.backtest import Backtest
from anchorstats.errors import MissingDependencyError
from anchorstats.tuning.cross_validation import CrossValidation
from anchorstats.tuning.path import Path, terms_to_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 3)), (0, (3, 1))]
_INTERCEPTS = ("Intercept", "(Intercept)", "const")
# In inches: a new figure, the widest that it may grow, and what its legend and y axis take.
_WIDTH, _HEIGHT, _WIDEST, _MARGINS = 7.0, 4.0, 14.0, 2.6
# In inches: the room for an upright label, and for one of its characters.
_LINE, _CHARACTER = 0.18, 0.08
# In points: the smallest type that is still legible in print.
_SMALLEST_TYPE = 6.0


def plot_path(
    path: Path, terms: Sequence[str] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """Draw each coefficient against lambda, with its pointwise interval.

    Terms that differ widely in size are drawn per standard deviation of their regressors.

    Parameters
    ----------
    path : Path
        What a model's `path` returned.
    terms : sequence of str, optional
        The default is the slopes, or of many slopes the six that move most. The legend then
        says how many there are.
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
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> figure = plot_path(model.path([0, 1, 2, 5]))
    """
    shown, ax = terms_to_plot(path, terms), _axes(ax)
    ax.axhline(0, color="0.6", linewidth=0.6)
    table = path.coefficients[path.coefficients["term"].isin(shown)].copy()
    sizes = table["coef"].abs().groupby(table["term"]).max()
    is_scaled = bool(sizes.max() > 10 * sizes.min() and (path.spreads[shown] > 0).all())
    if is_scaled:
        table[["coef", *_LIMITS]] *= path.spreads[table["term"]].to_numpy()[:, None]
    for style, term in enumerate(shown):
        _band(ax, table[table["term"] == term], "lam", "coef", term, style)
    # Intervals that fan out near the last lambda must not flatten the coefficients.
    low, high, margin = (
        table["coef"].min(),
        table["coef"].max(),
        (table["conf_high"] - table["conf_low"]).median(),
    )
    if (reach := (high - low) / 2 + margin) > 0:
        ax.set_ylim(max(ax.get_ylim()[0], low - reach), min(ax.get_ylim()[1], high + reach))
    _lambda_axis(ax, path.risk["lam"])
    unit = " per standard deviation\nof its regressor" * is_scaled
    slopes, note = len(path.spreads.index.difference(_INTERCEPTS)), None
    if terms is None and len(shown) < slopes:
        note = f"The {len(shown)} of {slopes:,} slopes\nthat move most"
    return _finish(ax, f"Coefficient{unit}, with {100 * (1 - path.alpha):g}% interval", note)


def plot_risk(
    fits: Fits,
    lams: Any = None,
    on: Any = None,
    *,
    cov_kwds: Mapping[str, Any] | None = None,
    folds: int | None = None,
    rng: Any = 0,
    difference: bool = False,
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
    difference : bool
        Draw each fit's paired difference from OLS, which must be among them, and mark where it
        crosses zero. That needs `on` or `folds`.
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
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> figure = plot_risk([model.fit(lam=0), model.fit(lam=5)])
    """
    tabulate = difference_curves if check_flag("difference", difference) else risk_curves
    curves, ax = tabulate(fits, lams, on, cov_kwds, check_alpha(alpha), folds, rng), _axes(ax)
    for style, (name, curve) in enumerate(curves.groupby("fit", sort=False)):
        _band(ax, curve, "lam", "value", str(name), style)
        if difference:
            _mark_crossing(ax, curve["lam"].to_numpy(), curve["value"].to_numpy())
    if difference:
        ax.axhline(0, color="0.6", linewidth=0.6)
    ax.set_xlabel(r"Strength of the shifts, $\lambda$")
    less = " less that of least squares" * difference
    return _finish(ax, f"Worst-case MSE{less}, with {100 * (1 - alpha):g}% interval")


def _mark_crossing(ax: "Axes", lams: np.ndarray, gaps: np.ndarray) -> None:
    for i in np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] <= 0))[:1]:
        crossing = np.interp(0, gaps[[i + 1, i]], lams[[i + 1, i]])
        ax.plot(crossing, 0, "o", color="k", mfc="white")
        label = rf"better beyond $\lambda$ = {crossing:.2g}"
        ax.annotate(label, (crossing, 0), xytext=(6, 6), textcoords="offset points")


def plot_backtest(result: Backtest, *, ax: "Axes | None" = None) -> "Figure":
    """Draw each group's error beside what the fit without it promised.

    Parameters
    ----------
    result : Backtest
        What `AnchorResults.backtest` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, plot_backtest
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> figure = plot_backtest(res.backtest(data["lpi"] > 6))
    """
    table = result.table
    names = [_as_text(str(name)) for name in table.index]
    ax = _axes(ax, _size_for(names))
    x, failed = np.arange(len(table)), table["exceeded"].fillna(False).to_numpy(bool)
    ax.hlines(table["worst_case_risk"], x - 0.35, x + 0.35, color="k", label="Worst-case bound")
    ax.plot(x, table["expected_mse"], "x", color=_COLOURS[1], label="Expected from\nits anchors")
    kinds = [
        (~failed, "o", "0.4", "Seen ± 2 std err"),
        (failed, "^", _COLOURS[2], "Seen, beyond\nthe bound"),
    ]
    for rows, marker, colour, label in kinds:
        if rows.any():
            seen, margin = table["seen_mse"][rows], 2 * table["seen_se"][rows]
            ax.errorbar(x[rows], seen, margin, fmt=marker, color=colour, label=label)
    ax.set_xlim(-0.7, len(names) - 0.3)
    ax.set_xlabel(f"{_as_text(str(table.index.name))} left out")
    figure = _finish(ax, "MSE")
    _name_groups(figure, ax, names)
    return figure


def _size_for(names: list[str]) -> tuple[float, float]:
    """Give a figure room for so many groups, and for their names if those must stand upright."""
    width = float(np.clip(_MARGINS + _LINE * len(names), _WIDTH, _WIDEST))
    longest = _CHARACTER * max(map(len, names))
    is_upright = longest * len(names) > width - _MARGINS
    return width, _HEIGHT + longest if is_upright else _HEIGHT


def _name_groups(figure: "Figure", ax: "Axes", names: list[str]) -> None:
    """Keep the names apart: turn them upright, then shrink them, and at last skip some."""
    # The layout decides how wide the axes are.
    ax.set_xticks([])
    figure.draw_without_rendering()
    start, end = ax.transData.transform([(0, 0), (1, 0)])[:, 0]
    room = (end - start) * 72 / figure.dpi
    ax.set_xticks(range(len(names)), names)
    labels = ax.get_xticklabels()
    size = float(labels[0].get_fontsize())
    widest = max(label.get_window_extent().width for label in labels) * 72 / figure.dpi
    if widest + size / 2 <= room:
        return
    leading = 1.2  # A line's height, over the size of its type.
    size = max(min(size, room / leading), _SMALLEST_TYPE)
    step = 1 if size > _SMALLEST_TYPE else math.ceil(leading * size / room)
    ax.set_xticks(range(0, len(names), step), names[::step], rotation=90, fontsize=size)
    if step > 1:
        ax.set_xlabel(f"{ax.get_xlabel()} ({len(names):,} groups, of which 1 in {step} is named)")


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
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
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
    >>> res = ProxyAnchorRegression.from_formula("np.log1p(mdvis) ~ hlthp | disea", data).fit(lam=5)
    >>> figure = plot_sensitivity(res.sensitivity())
    """
    ax = _axes(ax)
    own = {name: table[f"fitted_{name}"] for name in ("value", "conf_low", "conf_high")}
    _band(ax, table.assign(**own), "reliability", "value", "This fit", 0)
    _band(ax, table, "reliability", "value", "Refitted for\nthat reliability", 1)
    if table["fitted_value"].max() > 3 * table["value"].min() > 0:
        # The risk grows like one over the reliability, which would flatten all the rest.
        ax.set_yscale("log")
        _label_plainly(ax.yaxis)
    if table["reliability"].min() < 0.1:
        ax.set_xscale("log")
        _label_plainly(ax.xaxis)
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


def _label_plainly(axis: Any) -> None:
    """Label a log axis at 1, 2 and 5 times each power of ten, with no exponents."""
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "25"))


def _axes(ax: "Axes | None", size: tuple[float, float] = (_WIDTH, _HEIGHT)) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingDependencyError("Plots need matplotlib: `pip install matplotlib`.") from None
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _band(ax: "Axes", table: pd.DataFrame, x: str, y: str, label: str, style: int) -> None:
    colour, dash = _COLOURS[style % len(_COLOURS)], _DASHES[style % len(_DASHES)]
    low, high = (table[limit].where(np.isfinite(table["conf_high"])) for limit in _LIMITS)
    ax.fill_between(table[x], low, high, color=colour, alpha=0.13, linewidth=0)
    ax.plot(table[x], table[y], color=colour, linestyle=dash, label=_as_text(label))
    ax.margins(x=0)


def _as_text(label: str) -> str:
    """Matplotlib reads $...$ as maths, and hides a label that starts with an underscore."""
    return " " * label.startswith("_") + label.replace("$", r"\$")


_LIMITS = ("conf_low", "conf_high")


def _lambda_axis(ax: "Axes", lams: pd.Series) -> None:
    """Use a log scale, linear near zero, unless the grid is evenly spaced."""
    steps = np.diff(lams)
    if len(steps) > 1 and steps.max() > 5 * steps.min():
        least = 10 ** np.floor(np.log10(lams[lams != 0].abs().min()))
        ax.set_xscale("symlog", linthresh=least, linscale=0.4)
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    if lams.min() < lams.max():
        ax.set_xlim(lams.min(), lams.max())
    ax.set_xlabel(r"$\lambda$ (0 is least squares)")


def _finish(ax: "Axes", label: str, note: str | None = None) -> "Figure":
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=note, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)
    figure: Any = ax.figure
    return figure.figure
