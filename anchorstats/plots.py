"""Figures. Lines differ in dash and in lightness, so that they survive printing in grey."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_alpha, check_choice, check_flag
from anchorstats.compare import Fits, difference_curves, name_fits, risk_curves
from anchorstats.diagnostics.backtest import Backtest
from anchorstats.errors import MissingDependencyError, OptionError
from anchorstats.report.wording import INTERCEPTS, risk_label
from anchorstats.tuning.cross_validation import CrossValidation
from anchorstats.tuning.path import Path, terms_to_plot
from anchorstats.validation.result import Validation
from anchorstats.validation.scores import LEVEL, changes_of, ratios_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 3)), (0, (3, 1))]
# What the fit at lambda 0 is called, by the loss that it minimises.
_ORDINARY_FIT = {"MSE": "least squares", "deviance": "the ordinary GLM"}
_LIMITS = ["conf_low", "conf_high"]

# In inches: the size of a new figure, and the widest that it may grow.
_WIDTH = 7.0
_HEIGHT = 4.0
_WIDEST = 14.0
# In inches: what the legend and the y axis take of the width.
_MARGINS = 2.6
# In inches: the room for an upright label, and for one of its characters.
_LINE = 0.18
_CHARACTER = 0.08
_POINTS_PER_INCH = 72
# The height of a line of text, over the size of its type.
_LEADING = 1.2
# In points: the smallest type that is still legible in print.
_SMALLEST_TYPE = 6.0

# Beside a coefficient this many times as large, another's path looks flat.
_WIDEST_COEFFICIENT_RATIO = 10
# A linear axis crowds the points of a grid whose steps differ by more than this factor.
_WIDEST_STEP_RATIO = 5
# A linear axis flattens most of a risk that grows by more than this factor.
_WIDEST_RISK_RATIO = 3
# A linear axis crowds the reliabilities below this.
_SMALL_RELIABILITY = 0.1
# The scores above this quantile share one colour, so that the good ones can be told apart.
_POOR_SCORES = 0.75
# An axis of a heat map has room for this many numbers.
_MOST_TICKS = 9

# In inches: the width of a forest plot's panel, the heights of a group's row and of all those rows,
# and what the titles, the means and the x axis add to that.
_PANEL = 1.7
_ROW = 0.3
_ALL_ROWS = 9.0
_AROUND_ROWS = 1.7
# In points: how far below the panels their shared label stands, to clear their numbers.
_BELOW_TICKS = 22
# A panel's title is folded at so many characters.
_TITLE_WIDTH = 16
# A ratio beyond this, or below one over it, is drawn at the edge, so that the rest stay apart.
_LARGEST_RATIO = 8.0
# The ratios at which a forest plot's axis may have a number, on each side of 1.
_ROUND_RATIOS = (1.001, 1.002, 1.005, 1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 4, 5)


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
    shown = terms_to_plot(path, terms)
    ax = _axes(ax)
    _zero_line(ax)
    table = path.coefficients[path.coefficients["term"].isin(shown)].copy()
    label = "Coefficient"
    sizes = table["coef"].abs().groupby(table["term"]).max()
    differ_widely = sizes.max() > _WIDEST_COEFFICIENT_RATIO * sizes.min()
    if differ_widely and (path.spreads[shown] > 0).all():
        table[["coef", *_LIMITS]] *= path.spreads[table["term"]].to_numpy()[:, None]
        label += " per standard deviation\nof its regressor"
    for style, term in enumerate(shown):
        _band(ax, table[table["term"] == term], x="lam", y="coef", label=term, style=style)
    _zoom_to_coefficients(ax, table)
    loss = "deviance" if "training_deviance" in path.risk else "MSE"
    _lambda_axis(ax, path.risk["lam"], loss)
    n_slopes = len(path.spreads.index.difference(INTERCEPTS))
    note = None
    if terms is None and len(shown) < n_slopes:
        note = f"The {len(shown)} of {n_slopes:,} slopes\nthat move most"
    return _finish(ax, f"{label}, with {100 * (1 - path.alpha):g}% interval", note)


def _zoom_to_coefficients(ax: "Axes", table: pd.DataFrame) -> None:
    """Cut off intervals that fan out near the last lambda, which would flatten the lines."""
    low = table["coef"].min()
    high = table["coef"].max()
    typical_width = (table["conf_high"] - table["conf_low"]).median()
    margin = (high - low) / 2 + typical_width
    if margin > 0:
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, low - margin), min(top, high + margin))


def plot_risk(
    fits: Fits,
    lams: ArrayLike | None = None,
    on: object = None,
    *,
    cov_kwds: Mapping[str, object] | None = None,
    folds: int | None = None,
    rng: int | np.random.Generator | None = 0,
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
        Draw each fit's paired difference from the fit with `lam=0`, which must be among them, and
        mark where it crosses zero. That needs `on` or `folds`.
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
    curves = tabulate(
        fits, lams, on=on, cov_kwds=cov_kwds, alpha=check_alpha(alpha), folds=folds, rng=rng
    )
    ax = _axes(ax)
    for style, (name, curve) in enumerate(curves.groupby("fit", sort=False)):
        _band(ax, curve, x="lam", y="value", label=str(name), style=style)
        if difference:
            _mark_crossing(ax, curve["lam"].to_numpy(), curve["value"].to_numpy())
    # The curves exist only if the fits share a loss.
    first_fit, *_ = name_fits(fits).values()
    loss = first_fit.record.schema.loss
    label = risk_label(loss, targeted=False)
    if difference:
        _zero_line(ax)
        label += f" less that of {_ORDINARY_FIT[loss]}"
    ax.set_xlabel(r"Strength of the shifts, $\lambda$")
    return _finish(ax, f"{label}, with {100 * (1 - alpha):g}% interval")


def _mark_crossing(ax: "Axes", lams: np.ndarray, gaps: np.ndarray) -> None:
    """Mark the first lambda at which a fit's gap to the ordinary fit falls to zero."""
    falls = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] <= 0))
    if len(falls) == 0:
        return
    # np.interp needs the two gaps in rising order, so the later comes first.
    ends = [falls[0] + 1, falls[0]]
    crossing = np.interp(0, gaps[ends], lams[ends])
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
    x = np.arange(len(table))
    failed = table["exceeded"].fillna(False).to_numpy(bool)
    ax.hlines(table["worst_case_risk"], x - 0.35, x + 0.35, color="k", label="Worst-case bound")
    ax.plot(x, table["expected_mse"], "x", color=_COLOURS[1], label="Expected from\nits anchors")
    kinds = [
        (~failed, "o", "0.4", "Seen ± 2 std err"),
        (failed, "^", _COLOURS[2], "Seen, beyond\nthe bound"),
    ]
    for rows, marker, colour, label in kinds:
        if rows.any():
            seen = table["seen_mse"][rows]
            margin = 2 * table["seen_se"][rows]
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
    height = _HEIGHT + longest if is_upright else _HEIGHT
    return width, height


def _name_groups(figure: "Figure", ax: "Axes", names: list[str]) -> None:
    """Keep the names apart: turn them upright, then shrink them, and at last skip some."""
    # The layout decides how wide the axes are.
    ax.set_xticks([])
    figure.draw_without_rendering()
    start, end = ax.transData.transform([(0, 0), (1, 0)])[:, 0]
    room = (end - start) * _POINTS_PER_INCH / figure.dpi
    ax.set_xticks(range(len(names)), names)
    labels = ax.get_xticklabels()
    size = float(labels[0].get_fontsize())
    widest = (
        max(label.get_window_extent().width for label in labels) * _POINTS_PER_INCH / figure.dpi
    )
    if widest + size / 2 <= room:
        return
    size = min(size, room / _LEADING)
    step = 1
    if size <= _SMALLEST_TYPE:
        size = _SMALLEST_TYPE
        step = math.ceil(_LEADING * size / room)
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
    ax = _axes(ax)
    scores = result.scores
    if result.best_alpha is not None:
        return _heat_map(result, ax)
    limits = {
        "conf_low": scores["score"] - scores["se"],
        "conf_high": scores["score"] + scores["se"],
    }
    _band(ax, scores.assign(**limits), x="lam", y="score", label="Score ± 1 std err", style=0)
    at = scores.set_index("lam")["score"]
    marks = [
        ("Best", result.best_lam, "o", 10, "white"),
        ("One std err", result.lam_1se, "s", 5, "k"),
    ]
    for name, lam, marker, size, fill in marks:
        label = rf"{name}: $\lambda$ = {lam:.3g}"
        ax.plot(lam, at[lam], marker, ms=size, color="k", mfc=fill, label=label, clip_on=False)
    _lambda_axis(ax, scores["lam"], result.loss)
    return _finish(ax, _score_label(result))


def _score_label(result: CrossValidation) -> str:
    return f"{result.description} of the held-out groups' {result.loss}s"


def plot_validation(
    result: Validation, candidates: Sequence[str] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """Draw a forest plot of each candidate's loss over the baseline's, group by group.

    Each candidate has a panel, and each group a row, from the baseline's least loss to its largest.
    A point to the left of 1 is a win. The diamond spans the interval for the ratio of the means.

    Parameters
    ----------
    result : Validation
        What a model's `validate` returned.
    candidates : sequence of str, optional
        The default is all that have a score, but for the baseline.
    ax : matplotlib.axes.Axes, optional
        Where to draw, with the panels as its `child_axes`. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, plot_validation
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> figure = plot_validation(model.validate(data["disea"] // 12))
    """
    baseline = result.table.columns[0]
    table = result.table.sort_values(baseline, kind="stable")
    shown = _candidates_to_plot(table, candidates)
    ratios = ratios_of(table)[shown]
    means = 1 + changes_of(result.table, result.scores).loc[shown, ["difference", "lower", "upper"]]
    names = [_as_text(str(name)) for name in table.index]

    rows_height = min(_ROW * len(names), _ALL_ROWS)
    width = 1 + _CHARACTER * max(map(len, ["Mean", *names])) + _PANEL * max(len(shown), 2)
    ax = _axes(ax, (width, rows_height + _AROUND_ROWS))
    # The groups stand at 0, 1, 2 and so on, downwards. The mean has a full row below them.
    full_row = _ROW * len(names) / rows_height
    mean_at = len(names) - 0.5 + 0.8 * full_row
    ax.set_ylim(mean_at + 0.6 * full_row, -0.5 - 0.2 * full_row)
    points_per_row = _POINTS_PER_INCH * rows_height / len(names)
    for position, name in enumerate(shown):
        panel = ax.inset_axes(((position + 0.05) / len(shown), 0, 0.9 / len(shown), 1))
        panel.set_ylim(ax.get_ylim())
        _ratio_axis(panel, np.append(ratios, means))
        _draw_groups(panel, ratios[name].to_numpy(), size=min(6, 0.6 * points_per_row))
        _draw_mean(panel, means.loc[name].to_numpy(), y=mean_at, half_height=full_row / 4)
        weight = "bold" if name == result.best else "normal"
        panel.set_title(_as_text(textwrap.fill(name, _TITLE_WIDTH)), size="medium", weight=weight)

    _name_rows(ax, names, _as_text(str(table.index.name)), points_per_row, mean_at)
    ax.set_xticks([])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(
        f"{result.loss} over that of {_as_text(baseline)}: left of 1 is better\n"
        f"A diamond spans the mean's {LEVEL:.0%} interval",
        labelpad=_BELOW_TICKS,
    )
    return _whole_figure(ax)


def _candidates_to_plot(table: pd.DataFrame, candidates: Sequence[str] | None) -> list[str]:
    others = list(table.columns[1:])
    if candidates is None:
        candidates = [name for name in others if table[name].notna().any()]
    shown = [candidates] if isinstance(candidates, str) else list(dict.fromkeys(candidates))
    if not shown:
        raise OptionError("There is no candidate to draw beside the baseline.")
    for name in shown:
        check_choice("candidates", name, others)
    return shown


def _ratio_axis(ax: "Axes", ratios: np.ndarray) -> None:
    """Centre a log scale on 1, with a round number on each side."""
    sizes = np.abs(np.log(ratios[ratios > 0]))
    reach = np.clip(np.exp(1.1 * sizes.max(initial=0)), _ROUND_RATIOS[1], _LARGEST_RATIO)
    tick = max(ratio for ratio in _ROUND_RATIOS if ratio <= reach**0.8)
    below = float(f"{1 / tick:.3g}" if tick < 1.05 else f"{1 / tick:.2g}")
    ax.set_xscale("log")
    ax.set_xlim(1 / reach, reach)
    ax.set_xticks([below, 1, tick], [f"{below:g}", "1", f"{tick:g}"])
    ax.set_xticks([], minor=True)


def _draw_groups(ax: "Axes", ratios: np.ndarray, size: float) -> None:
    """Draw wins filled and losses open. An arrowhead stands for a point beyond the axis."""
    low, high = ax.get_xlim()
    x = np.clip(ratios, low, high)
    y = np.arange(len(ratios))
    kinds = [
        (ratios < low, "<", _COLOURS[1], _COLOURS[1]),
        ((low <= ratios) & (ratios < 1), "o", _COLOURS[1], _COLOURS[1]),
        ((ratios >= 1) & (ratios <= high), "o", _COLOURS[2], "white"),
        (ratios > high, ">", _COLOURS[2], "white"),
    ]
    for rows, marker, colour, fill in kinds:
        if not rows.any():
            continue
        ax.hlines(y[rows], 1, x[rows], color=colour, linewidth=0.6)
        ax.plot(x[rows], y[rows], marker, ms=size, color=colour, mfc=fill, clip_on=False)
    ax.axvline(1, color="0.4", linewidth=0.6)
    ax.set_yticks([])
    ax.patch.set_visible(False)
    ax.spines[["top", "left", "right"]].set_visible(False)


def _draw_mean(ax: "Axes", with_limits: np.ndarray, y: float, half_height: float) -> None:
    """Draw a diamond from the lower limit to the upper, which is widest at the mean."""
    mean, lower, upper = np.clip(with_limits, *ax.get_xlim())
    ax.fill([lower, mean, upper, mean], [y, y - half_height, y, y + half_height], color="k")


def _name_rows(
    ax: "Axes", names: list[str], title: str, points_per_row: float, mean_at: float
) -> None:
    """Keep the names apart: shrink them, and at last skip some. A faint line leads from each."""
    size = float(np.clip(points_per_row / _LEADING, _SMALLEST_TYPE, 10))
    step = math.ceil(_LEADING * _SMALLEST_TYPE / points_per_row)
    ax.set_yticks([*range(0, len(names), step), mean_at], [*names[::step], "Mean"], fontsize=size)
    ax.get_yticklabels()[-1].set(size="medium", weight="bold")
    ax.tick_params(left=False)
    ax.grid(axis="y", color="0.93")
    note = f" (1 in {step} is named)" if step > 1 else ""
    ax.set_ylabel(f"{title} left out{note}")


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
    _band(ax, table.assign(**own), x="reliability", y="value", label="This fit", style=0)
    _band(ax, table, x="reliability", y="value", label="Refitted for\nthat reliability", style=1)
    lowest = table["value"].min()
    if lowest > 0 and table["fitted_value"].max() > _WIDEST_RISK_RATIO * lowest:
        # The risk grows like one over the reliability, which would flatten all the rest.
        ax.set_yscale("log")
        _label_plainly(ax.yaxis)
    if table["reliability"].min() < _SMALL_RELIABILITY:
        ax.set_xscale("log")
        _label_plainly(ax.xaxis)
    ax.set_xlabel("Reliability: the share of the proxy's variance that is signal")
    return _finish(ax, "Worst-case MSE, with interval")


def _heat_map(result: CrossValidation, ax: "Axes") -> "Figure":
    table = result.scores.pivot(index="alpha", columns="lam", values="score")
    poor = np.nanquantile(table, _POOR_SCORES)
    image = ax.imshow(table, cmap="viridis_r", vmax=poor, origin="lower", aspect="auto")
    best_column = table.columns.get_loc(result.best_lam)
    best_row = table.index.get_loc(result.best_alpha)
    ax.plot(best_column, best_row, "o", color="k", mfc="white", ms=9)
    for axis, values in ((ax.xaxis, table.columns), (ax.yaxis, table.index)):
        step = len(values) // _MOST_TICKS + 1
        axis.set_ticks(range(0, len(values), step), [f"{value:g}" for value in values[::step]])
    title = rf"Best: $\lambda$ = {result.best_lam:g}, alpha = {result.best_alpha:g}"
    ax.set(xlabel=r"$\lambda$", ylabel="Penalty, alpha", title=title)
    ax.figure.colorbar(image, ax=ax, label=_score_label(result), extend="max")
    return _whole_figure(ax)


def _label_plainly(axis: "Axis") -> None:
    """Label a log axis at 1, 2 and 5 times each power of ten, with no exponents."""

    def minor_label(value: float, _position: float) -> str:
        first_digit = f"{value:e}"[0]
        return f"{value:g}" if first_digit in "25" else ""

    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(minor_label)


def _axes(ax: "Axes | None", size: tuple[float, float] = (_WIDTH, _HEIGHT)) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingDependencyError("Plots need matplotlib: `pip install matplotlib`.") from None
    _, new_axes = pyplot.subplots(figsize=size, layout="constrained")
    return new_axes


def _whole_figure(ax: "Axes") -> "Figure":
    """Give the outermost figure, since the user's axes may lie in a subfigure."""
    return ax.figure.figure


def _zero_line(ax: "Axes") -> None:
    ax.axhline(0, color="0.6", linewidth=0.6)


def _band(ax: "Axes", table: pd.DataFrame, *, x: str, y: str, label: str, style: int) -> None:
    """Draw a line, and shade its interval wherever that has an upper limit."""
    colour = _COLOURS[style % len(_COLOURS)]
    dash = _DASHES[style % len(_DASHES)]
    is_bounded = np.isfinite(table["conf_high"])
    low = table["conf_low"].where(is_bounded)
    high = table["conf_high"].where(is_bounded)
    ax.fill_between(table[x], low, high, color=colour, alpha=0.13, linewidth=0)
    ax.plot(table[x], table[y], color=colour, linestyle=dash, label=_as_text(label))
    ax.margins(x=0)


def _as_text(label: str) -> str:
    """Matplotlib reads $...$ as maths, and hides a label that starts with an underscore."""
    text = label.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _lambda_axis(ax: "Axes", lams: pd.Series, loss: str) -> None:
    """Use a log scale, linear near zero, unless the grid is evenly spaced."""
    steps = np.diff(lams)
    if len(steps) > 1 and steps.max() > _WIDEST_STEP_RATIO * steps.min():
        nearest_zero = lams[lams != 0].abs().min()
        power_of_ten = 10 ** np.floor(np.log10(nearest_zero))
        ax.set_xscale("symlog", linthresh=power_of_ten, linscale=0.4)
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    if lams.min() < lams.max():
        ax.set_xlim(lams.min(), lams.max())
    ax.set_xlabel(rf"$\lambda$ (0 is {_ORDINARY_FIT[loss]})")


def _finish(ax: "Axes", label: str, note: str | None = None) -> "Figure":
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=note, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=3)
    return _whole_figure(ax)
