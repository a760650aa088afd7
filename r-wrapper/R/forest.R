# The forest plot of a validation: a panel for each candidate, and a row for each group.

# A ratio beyond this, or below one over it, is drawn at the edge, so that the rest stay apart.
largest_ratio <- 8

# Fits that are the same in theory differ by their solvers' tolerances, which must win nothing.
same_loss <- 1e-7

# At most so many groups are named.
most_named_groups <- 80

forest_figure <- function(x) {
  table <- x$table[order(x$table[, 1]), , drop = FALSE]
  shown <- which(colSums(!is.na(table)) > 0)[-1]
  if (!length(shown)) {
    option_error("There is no candidate to draw beside the baseline.")
  }
  candidates <- factor(names(shown), names(shown))
  n <- nrow(table)
  ratios <- table[, shown, drop = FALSE] / table[, 1]
  ratios[which(abs(ratios - 1) <= same_loss)] <- 1
  means <- 1 + as.matrix(x$changes[shown, c("lower", "difference", "upper", "difference")])
  sizes <- abs(log(Filter(function(ratio) isTRUE(ratio > 0), c(ratios, means))))
  reach <- min(exp(1.1 * max(sizes, 0.002)), largest_ratio)
  within_reach <- function(ratio) pmin(pmax(ratio, 1 / reach), reach)

  # The groups stand at n, ..., 1, and the mean has a row of its own below them.
  full_row <- max(1, n / 25)
  mean_at <- 0.5 - 0.8 * full_row
  points <- data.frame(candidate = rep(candidates, each = n), y = n:1, ratio = c(ratios))
  points <- points[!is.na(points$ratio), ]
  points$x <- within_reach(points$ratio)
  points$colour <- line_colours[ifelse(points$ratio < 1, 2, 3)]
  # Wins are filled and losses open. A triangle stands for a point beyond the axis.
  is_within <- points$x == points$ratio
  points$pch <- ifelse(points$ratio < 1, ifelse(is_within, 16, 17), ifelse(is_within, 1, 2))
  diamonds <- data.frame(
    candidate = rep(candidates, each = 4),
    x = within_reach(c(t(means))),
    y = mean_at + c(0, 1, 0, -1) * full_row / 4
  )
  step <- ceiling(n / most_named_groups)
  named <- seq(1, n, step)
  tick <- 1 + signif(reach^0.6 - 1, 1)
  list(
    points = points,
    diamonds = diamonds[!is.na(diamonds$x), ],
    xlim = c(1 / reach, reach),
    ylim = c(mean_at - 0.4 * full_row, n + 0.3),
    ticks = c(round(1 / tick, if (tick < 1.05) 3 else 2), 1, tick),
    rows = stats::setNames(c(n + 1 - named, mean_at), c(rownames(table)[named], "Mean")),
    size = min(1, max(0.6, 35 / n)),
    xlab = sprintf("%s over that of %s: left of 1 is better", x$loss, colnames(table)[1]),
    ylab = paste0(x$groups, " left out", if (step > 1) sprintf(" (1 in %d is named)", step)),
    note = "A diamond spans the mean's 95% interval"
  )
}

panel_title <- function(names) {
  vapply(strwrap(names, 16, simplify = FALSE), paste, "", collapse = "\n")
}

#' @rdname anchor_validate
#' @export
plot.anchor_validation <- function(x, ...) {
  refuse_dots(..., .passed = names(graphics::par(no.readonly = TRUE)))
  figure <- forest_figure(x)
  candidates <- levels(figure$points$candidate)
  old <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(old))
  graphics::par(mfrow = c(1, length(candidates)), cex = small_type, mar = c(2, 0.5, 3, 0.5), ...)
  widest <- max(graphics::strwidth(names(figure$rows), "inches", cex = figure$size))
  name_lines <- widest / graphics::par("csi") + 1
  graphics::par(oma = c(3, name_lines + 1.5, 0, 0.5))
  for (candidate in candidates) {
    draw_forest_panel(figure, candidate)
    if (candidate == candidates[1]) {
      rows <- figure$rows
      graphics::mtext(names(rows), 2, 0.5, at = rows, las = 1, cex = small_type * figure$size)
    }
  }
  graphics::mtext(c(figure$xlab, figure$note), 1, c(0.5, 1.6), outer = TRUE, cex = small_type)
  graphics::mtext(figure$ylab, 2, name_lines, outer = TRUE, cex = small_type)
  invisible(figure$points[c("candidate", "y", "ratio")])
}

draw_forest_panel <- function(figure, candidate) {
  points <- figure$points[figure$points$candidate == candidate, ]
  graphics::plot.new()
  graphics::plot.window(figure$xlim, figure$ylim, log = "x")
  graphics::abline(h = figure$rows, col = "grey93")
  graphics::abline(v = 1, col = "grey40")
  graphics::segments(rep(1, nrow(points)), points$y, points$x, col = points$colour)
  graphics::points(points$x, points$y, pch = points$pch, col = points$colour, cex = figure$size)
  graphics::polygon(figure$diamonds[figure$diamonds$candidate == candidate, c("x", "y")], col = 1)
  graphics::axis(1, figure$ticks, as.character(figure$ticks), gap.axis = 0.25)
  graphics::title(panel_title(candidate), font.main = 1, cex.main = 1)
}

# nolint start: object_name_linter, object_length_linter.

#' @rdname anchor_validate
#' @exportS3Method ggplot2::autoplot
autoplot.anchor_validation <- function(object, ...) {
  refuse_dots(...)
  figure <- forest_figure(object)
  marks <- by_columns(colour = "colour", shape = "pch")
  ggplot2::ggplot(figure$points, by_columns(x = "x", y = "y")) +
    ggplot2::geom_vline(xintercept = 1, colour = "grey40") +
    ggplot2::geom_segment(by_columns(yend = "y", colour = "colour"), xend = 0, linewidth = 0.3) +
    ggplot2::geom_point(marks, size = 2 * figure$size) +
    ggplot2::geom_polygon(data = figure$diamonds, colour = "black", fill = "black") +
    ggplot2::facet_grid(~candidate, labeller = ggplot2::as_labeller(panel_title)) +
    ggplot2::scale_colour_identity() +
    ggplot2::scale_shape_identity() +
    ggplot2::scale_x_log10(breaks = figure$ticks, labels = as.character(figure$ticks)) +
    ggplot2::scale_y_continuous(breaks = figure$rows, labels = names(figure$rows)) +
    ggplot2::coord_cartesian(xlim = figure$xlim) +
    ggplot2::labs(x = figure$xlab, y = figure$ylab, caption = figure$note) +
    ggplot2::theme(
      axis.text.y = ggplot2::element_text(size = ggplot2::rel(figure$size)),
      panel.grid.minor = ggplot2::element_blank()
    )
}

# nolint end
