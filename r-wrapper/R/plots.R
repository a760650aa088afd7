#' Plots
#'
#' `plot_risk()`, and `plot()` of one fit, draw the worst-case risk against the strength of the
#' shifts, with one judge for all fits. The other methods draw a path, a cross-validation curve, a
#' risk curve and a sensitivity curve. Lines differ in dash, so that they can be read in grey.
#' ggplot2's `autoplot()` takes the same objects, and a single risk.
#'
#' @inheritParams summary_table
#' @param lambdas The default runs to twice the largest of the fits' lambdas.
#' @param x The object to draw.
#' @param terms The coefficients to draw. The default is the slopes, or the six that move most.
#' @param ... Passed to [plot.default()], or for a fit to `plot_risk()`.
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
  ...
) {
  curves <- risk_curves(
    as_fits(fits),
    lambdas,
    on,
    list(cluster = cluster, time = time),
    level,
    FALSE
  )
  draw(risk_figure(curves, curves$fit, level), ...)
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

draw <- function(figure, ...) {
  lines <- figure$lines
  marks <- figure$marks
  place <- figure$place
  colours <- figure$colours
  names <- unique(lines$name)
  entries <- c(names, marks$name)
  room <- max(graphics::strwidth(entries, "inches", cex = 0.85)) / graphics::par("csi")
  old <- graphics::par(mar = c(4.1, 4.6, 2.1, min(room + 4.5, 16)))
  on.exit(graphics::par(old))
  frame <- c(
    figure$labels,
    list(
      x = range(place(lines$x)),
      y = range(lines[c("y", "low", "high")], finite = TRUE),
      type = "n",
      bty = "l",
      xaxt = if (is.null(figure$ticks)) "s" else "n"
    )
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)), quote = TRUE)
  if (!is.null(figure$ticks)) {
    graphics::axis(1, place(figure$ticks), as.character(figure$ticks))
  }
  for (i in seq_along(names)) {
    line <- lines[lines$name == names[i], ]
    band <- line[is.finite(line$high), ]
    fill <- grDevices::adjustcolor(colours[i], 0.13)
    graphics::polygon(
      place(c(band$x, rev(band$x))),
      c(band$low, rev(band$high)),
      col = fill,
      border = NA
    )
    graphics::lines(place(line$x), line$y, col = colours[i], lty = i, lwd = 2)
  }
  if (!is.null(marks)) {
    graphics::points(place(marks$x), marks$y, pch = marks$pch, cex = marks$cex)
  }
  graphics::legend(
    graphics::par("usr")[2],
    graphics::par("usr")[4],
    entries,
    col = c(colours, rep("black", NROW(marks))),
    lty = c(seq_along(names), rep(NA, NROW(marks))),
    pch = c(rep(NA, length(names)), marks$pch),
    lwd = 2,
    seg.len = 3,
    bty = "n",
    xpd = TRUE,
    cex = 0.85
  )
  invisible(lines)
}
