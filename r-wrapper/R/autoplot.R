# The plots, drawn with ggplot2.
# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_lm <- function(object, ...) {
  refuse_dots(..., .unused = "", .passed = arguments_of(risk_curve))
  ggplot_of(figure_of(risk_curve(object, ...)))
}

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_path <- function(object, terms = NULL, ...) {
  refuse_dots(...)
  ggplot_of(figure_of(object, terms))
}

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_cv <- function(object, ...) {
  refuse_dots(...)
  ggplot_of(figure_of(object))
}

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_risk_curve <- autoplot.anchor_cv

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_sensitivity <- autoplot.anchor_cv

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_backtest <- autoplot.anchor_cv

#' @exportS3Method ggplot2::autoplot
autoplot.anchor_risk <- function(object, level = 0.95, ...) {
  refuse_dots(...)
  ggplot_of(single_risk_figure(object, level))
}

# nolint end

# As `aes()`, with the columns' names as text.
by_columns <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))

ggplot_of <- function(figure) {
  switch(
    figure$kind,
    lines = ggplot_lines(figure),
    tiles = ggplot_tiles(figure),
    groups = ggplot_groups(figure)
  )
}

ggplot_tiles <- function(figure) {
  ticks <- figure$ticks
  labels <- figure$labels
  apart <- ggplot2::guide_axis(check.overlap = TRUE)
  ggplot2::ggplot(figure$tiles, by_columns(x = "x", y = "y")) +
    ggplot2::geom_tile(by_columns(fill = "shade")) +
    ggplot2::geom_point(data = figure$best, shape = 21, fill = "white", size = 3) +
    ggplot2::scale_fill_gradientn(colours = figure$colours) +
    ggplot2::scale_x_continuous(breaks = seq_along(ticks$x), labels = ticks$x, guide = apart) +
    ggplot2::scale_y_continuous(breaks = seq_along(ticks$y), labels = ticks$y, guide = apart) +
    ggplot2::labs(x = labels$xlab, y = labels$ylab, title = labels$main, fill = figure$legend)
}

ggplot_groups <- function(figure) {
  points <- figure$points
  points$name <- factor(points$name, figure$key$name)
  # The size is not known yet. These inches are those of the default theme in a plot 7 inches wide.
  letter_width <- 0.07
  widest <- letter_width * max(nchar(figure$ticks, "width"))
  names <- name_groups(figure, inches = 4, widest = widest, line = 0.13)
  guide <- ggplot2::guide_axis(angle = if (names$is_upright) 90 else 0)
  ggplot2::ggplot(points, by_columns(x = "x", y = "y", colour = "name")) +
    ggplot2::geom_linerange(by_columns(ymin = "low", ymax = "high"), show.legend = FALSE) +
    ggplot2::geom_point(by_columns(shape = "name"), size = 2) +
    ggplot2::scale_colour_manual(values = figure$key$colour) +
    ggplot2::scale_shape_manual(values = figure$key$pch) +
    ggplot2::scale_x_continuous(breaks = names$at, labels = figure$ticks[names$at], guide = guide) +
    ggplot2::labs(x = names$xlab, y = figure$labels$ylab) +
    ggplot2::theme(axis.text.x = ggplot2::element_text(size = ggplot2::rel(names$size))) +
    ggplot2::theme(legend.title = ggplot2::element_blank())
}

ggplot_lines <- function(figure) {
  lines <- figure$lines
  lines$name <- factor(lines$name, unique(lines$name))
  lines$position <- figure$place(lines$x)
  band <- by_columns(ymin = "low", ymax = "high", fill = "name")
  plot <- ggplot2::ggplot(lines, by_columns(x = "position", y = "y")) +
    ggplot2::geom_ribbon(band, lines[is.finite(lines$high), ], alpha = band_opacity) +
    ggplot2::geom_line(by_columns(colour = "name", linetype = "name")) +
    ggplot2::scale_colour_manual(values = figure$colours, aesthetics = c("colour", "fill")) +
    ggplot2::labs(x = figure$labels$xlab, y = figure$labels$ylab, caption = figure$note) +
    ggplot2::theme(legend.title = ggplot2::element_blank())
  if (!is.null(figure$ticks)) {
    ticks <- figure$ticks
    plot <- plot + ggplot2::scale_x_continuous(breaks = figure$place(ticks), labels = paste(ticks))
  }
  if (!is.null(figure$marks)) {
    marks <- cbind(figure$marks, position = figure$place(figure$marks$x))
    plot <- plot +
      ggplot2::geom_point(by_columns(shape = "name"), marks, size = 2 * marks$cex) +
      ggplot2::scale_shape_manual(values = marks$pch)
  }
  plot
}
