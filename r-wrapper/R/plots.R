#' Plots
#'
#' `plot_risk()`, and `plot()` of one fit, draw the worst-case risk against the strength of the
#' shifts, with one judge for all fits. The other methods draw a path, a cross-validation curve, a
#' risk curve, a sensitivity curve, a backtest and a single risk. A cross-validation of several
#' `alphas` is a heat map. Lines differ in dash, so that they can be read in grey.
#' ggplot2's `autoplot()` takes the same objects. The worst-case risks assume equal noise at all
#' values of the anchor: see [variance_test()].
#'
#' @inheritParams summary_table
#' @param fits A fit or a list of fits. The list's names label the lines.
#' @param on The rows and proxies that measure the risks: a data frame or a fit. The default is the
#'   last fit.
#' @param lambdas The default runs to twice the largest of the fits' lambdas.
#' @param difference Whether to draw each fit's paired difference from the one with `lambda = 0`,
#'   and mark where it crosses zero. That needs `on` or `folds`.
#' @param x The object to draw.
#' @param terms The coefficients to draw. The default is the slopes, or the six that move most,
#'   and then the plot says so.
#' @param ... `col`, and `lty` and `lwd` for lines or `pch` for a backtest, with a value for each
#'   entry of the legend. Titles, limits and other graphical parameters go to [plot.default()].
#'   For a fit, also the arguments of `plot_risk()`.
#' @return The numbers that were drawn, invisibly.
#' @examplesIf python_ready()
#' robust <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' plot_risk(list(update(robust, lambda = 0), robust))
#' plot(anchor_path(robust))
#' plot(sensitivity(robust))
#' @export
plot_risk <- function(
  fits,
  lambdas = NULL,
  on = NULL,
  cluster = NULL,
  time = NULL,
  level = 0.95,
  ...,
  folds = NULL,
  seed = NULL,
  difference = FALSE
) {
  check_flags(difference = difference)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  fits <- as_fits(fits)
  lapply(fits, check_fit)
  curves <- risk_curves(fits, lambdas, rows, level = level, difference = difference)
  loss <- loss_of(fits[[1]])
  if (difference) {
    base <- Find(function(fit) isTRUE(fit$lambda == 0) && !is_penalised(fit), fits)
    return(draw(difference_figure(curves, level, least_squares(base), loss), ...))
  }
  draw(risk_figure(curves, curves$fit, level, loss), ...)
}

#' @rdname plot_risk
#' @export
plot.anchor_lm <- function(x, ...) {
  if ("which" %in% ...names()) {
    option_error("`plot()` draws a fit's risk. For residual plots, use `augment()`.")
  }
  plot_risk(x, ...)
}

#' @rdname plot_risk
#' @export
plot.anchor_path <- function(x, terms = x$terms, ...) draw(figure_of(x, terms), ...)

#' @rdname plot_risk
#' @export
plot.anchor_cv <- function(x, ...) draw(figure_of(x), ...)

#' @rdname plot_risk
#' @export
plot.anchor_risk_curve <- plot.anchor_cv

#' @rdname plot_risk
#' @export
plot.anchor_sensitivity <- plot.anchor_cv

#' @rdname plot_risk
#' @export
plot.anchor_backtest <- plot.anchor_cv

#' @rdname plot_risk
#' @export
plot.anchor_risk <- function(x, level = 0.95, ...) draw(single_risk_figure(x, level), ...)
