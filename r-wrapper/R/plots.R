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
  labels <- list(cluster = cluster, time = time)
  folding <- read_folds(folds, seed)
  curves <- risk_curves(as_fits(fits), lambdas, on, labels, folding, level, FALSE, difference)
  if (difference) {
    base <- Find(function(fit) isTRUE(fit$lambda == 0) && !is_penalised(fit), as_fits(fits))
    return(draw(difference_figure(curves, level, least_squares(base)), ...))
  }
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

#' @rdname plot_risk
#' @export
plot.anchor_backtest <- plot.anchor_cv

#' @rdname plot_risk
#' @export
plot.anchor_risk <- function(x, level = 0.95, ...) draw(single_risk_figure(x, level), ...)

draw <- function(figure, ...) {
  drawer <- switch(figure$kind %||% "lines", tiles = draw_tiles, groups = draw_groups, draw_lines)
  drawer(figure, ...)
}

# The arguments that set up a plot with `f`. Those for its marks would reach none, as it draws none.
frame_options <- function(f) {
  for_marks <- c("col", "bg", "pch", "cex", "lty", "lwd", "type")
  setdiff(c(arguments_of(f), names(graphics::par())), for_marks)
}

draw_tiles <- function(figure, ..., col = figure$colours) {
  refuse_dots(..., .passed = c(frame_options(graphics::image.default), "main", "sub", "asp"))
  tiles <- figure$tiles
  shades <- matrix(NA_real_, max(tiles$x), max(tiles$y))
  shades[cbind(tiles$x, tiles$y)] <- tiles$shade
  old <- graphics::par(mar = c(4.1, 4.6, 2.1, 8))
  on.exit(graphics::par(old))
  edges <- lapply(c(x = nrow(shades), y = ncol(shades)), function(n) 0:n + 0.5)
  frame <- c(figure$labels, edges, list(z = shades, col = col, axes = FALSE))
  do.call(graphics::image, utils::modifyList(frame, list(...)), quote = TRUE)
  draw_axis(1, seq_along(figure$ticks$x), figure$ticks$x, list(...))
  draw_axis(2, seq_along(figure$ticks$y), figure$ticks$y, list(...))
  graphics::points(figure$best$x, figure$best$y, pch = 21, bg = "white", cex = 1.6)
  steps <- format(seq(min(tiles$shade), max(tiles$shade), length.out = 4), digits = 4)
  fill <- col[seq(1, length(col), length.out = 4)]
  side_legend(paste0(steps, c("", "", "", " or more")), fill = fill, title = figure$legend)
  invisible(tiles)
}

draw_groups <- function(figure, ..., col = figure$key$colour, pch = figure$key$pch) {
  refuse_dots(..., .passed = frame_options(graphics::plot.default))
  points <- figure$points
  key <- figure$key
  key[c("colour", "pch")] <- lapply(list(col, pch), rep_len, nrow(key))
  style <- key[match(points$name, key$name), ]
  old <- graphics::par(mar = c(4.1, 4.6, 2.1, 11))
  on.exit(graphics::par(old))
  line <- graphics::par("csi")
  widest <- max(graphics::strwidth(figure$ticks, "inches"))
  # R pads the axis by 4% at each end.
  names <- name_groups(figure, graphics::par("pin")[1] / 1.08, widest, line)
  # Upright names push the axis's title down, by up to a third of the figure.
  depth <- if (names$is_upright) min(names$size * widest, graphics::par("fin")[2] / 3) else line
  title_line <- 2 + depth / line
  graphics::par(mar = c(title_line + 1.1, 4.6, 2.1, 11))
  limits <- list(
    x = c(0.5, length(figure$ticks) + 0.5),
    y = range(points[c("y", "low", "high")], finite = TRUE)
  )
  frame <- c(limits, list(xlab = "", ylab = figure$labels$ylab, type = "n", bty = "l", xaxt = "n"))
  do.call(graphics::plot, utils::modifyList(frame, list(...)), quote = TRUE)
  if (!"xlab" %in% ...names() && !isFALSE(list(...)[["ann"]])) {
    title_style <- list(...)[...names() %in% c("cex.lab", "col.lab", "font.lab", "family")]
    do.call(graphics::title, c(list(xlab = names$xlab, line = title_line), title_style))
  }
  axis_style <- list(las = if (names$is_upright) 2 else 0, cex.axis = names$size)
  draw_axis(1, names$at, figure$ticks[names$at], utils::modifyList(axis_style, list(...)))
  graphics::segments(points$x, points$low, y1 = points$high, col = style$colour)
  graphics::points(points$x, points$y, pch = style$pch, col = style$colour)
  side_legend(key$name, pch = key$pch, col = key$colour)
  invisible(points)
}

# Draw an axis with its own labels, in the style that the user gave for the plot's axes.
draw_axis <- function(side, at, labels, given) {
  styles <- c("las", "cex.axis", "col.axis", "font.axis", "family", "mgp", "tck", "tcl")
  style <- given[names(given) %in% c(styles, "xaxt", "yaxt")]
  if (!isFALSE(given[["axes"]])) do.call(graphics::axis, c(list(side, at, labels), style))
}

side_legend <- function(entries, ...) {
  corner <- graphics::par("usr")
  graphics::legend(corner[2], corner[4], entries, ..., bty = "n", xpd = TRUE, cex = 0.85)
}

draw_lines <- function(figure, ..., col = figure$colours, lty = NULL, lwd = 2) {
  refuse_dots(..., .passed = frame_options(graphics::plot.default))
  lines <- figure$lines
  marks <- figure$marks
  place <- figure$place
  names <- unique(lines$name)
  colours <- rep_len(col, length(names))
  dashes <- rep_len(lty %||% seq_along(names), length(names))
  widths <- rep_len(lwd, length(names))
  entries <- c(names, marks$name)
  room <- max(graphics::strwidth(entries, "inches", cex = 0.85)) / graphics::par("csi")
  old <- graphics::par(mar = c(4.1, 4.6, 2.1, min(room + 4.5, 16)))
  on.exit(graphics::par(old))
  frame <- c(
    figure$labels,
    list(
      x = range(place(lines$x)),
      y = range(unlist(lines[c("y", "low", "high")]), figure$rule, finite = TRUE),
      type = "n",
      bty = "l",
      xaxt = if (is.null(figure$ticks)) "s" else "n"
    )
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)), quote = TRUE)
  if (!is.null(figure$ticks)) {
    draw_axis(1, place(figure$ticks), as.character(figure$ticks), list(...))
  }
  if (!is.null(figure$note)) {
    graphics::mtext(figure$note, adj = 1, cex = 0.85)
  }
  graphics::abline(h = figure$rule, col = "grey60")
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
    graphics::lines(place(line$x), line$y, col = colours[i], lty = dashes[i], lwd = widths[i])
  }
  if (!is.null(marks)) {
    graphics::points(place(marks$x), marks$y, pch = marks$pch, cex = marks$cex)
  }
  side_legend(
    entries,
    col = c(colours, rep("black", NROW(marks))),
    lty = c(dashes, rep(NA, NROW(marks))),
    pch = c(rep(NA, length(names)), marks$pch),
    lwd = c(widths, rep(2, NROW(marks))),
    seg.len = 3
  )
  invisible(lines)
}
