# The plots, drawn with base graphics.

# The size of legends and notes, as a share of the usual type.
small_type <- 0.85

draw <- function(figure, ...) {
  drawer <- switch(figure$kind, lines = draw_lines, tiles = draw_tiles, groups = draw_groups)
  drawer(figure, ...)
}

# Set the margins, in lines of text, and give the old ones. The legend stands in the right one.
set_margins <- function(right, bottom = 4.1) graphics::par(mar = c(bottom, 4.6, 2.1, right))

# Start a plot with `f`. The user's arguments, in `given`, win over those in `frame`.
open_plot <- function(f, frame, given) {
  # Quoting keeps a label such as `lambda ~ ...` from being evaluated.
  do.call(f, utils::modifyList(frame, given), quote = TRUE)
}

# The arguments of `f` that set up a plot's frame. `f` draws no marks here, so options for those
# would be lost in silence, and are left out.
frame_options <- function(f) {
  for_marks <- c("col", "bg", "pch", "cex", "lty", "lwd", "type")
  setdiff(c(arguments_of(f), names(graphics::par())), for_marks)
}

draw_tiles <- function(figure, ..., col = figure$colours) {
  refuse_dots(..., .passed = c(frame_options(graphics::image.default), "main", "sub", "asp"))
  tiles <- figure$tiles
  shades <- matrix(NA_real_, max(tiles$x), max(tiles$y))
  shades[cbind(tiles$x, tiles$y)] <- tiles$shade
  old <- set_margins(right = 8)
  on.exit(graphics::par(old))
  edges <- lapply(c(x = nrow(shades), y = ncol(shades)), function(n) 0:n + 0.5)
  frame <- c(figure$labels, edges, list(z = shades, col = col, axes = FALSE))
  open_plot(graphics::image, frame, list(...))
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
  given <- list(...)
  points <- figure$points
  key <- figure$key
  key$colour <- rep_len(col, nrow(key))
  key$pch <- rep_len(pch, nrow(key))
  style <- key[match(points$name, key$name), ]

  legend_lines <- 11
  old <- set_margins(right = legend_lines)
  on.exit(graphics::par(old))
  names <- fit_group_names(figure)
  set_margins(right = legend_lines, bottom = names$title_line + 1.1)
  frame <- list(
    x = c(0.5, length(figure$ticks) + 0.5),
    y = range(points[c("y", "low", "high")], finite = TRUE),
    xlab = "",
    ylab = figure$labels$ylab,
    type = "n",
    bty = "l",
    xaxt = "n"
  )
  open_plot(graphics::plot, frame, given)
  if (!"xlab" %in% names(given) && !isFALSE(given[["ann"]])) {
    title_style <- given[names(given) %in% c("cex.lab", "col.lab", "font.lab", "family")]
    do.call(graphics::title, c(list(xlab = names$xlab, line = names$title_line), title_style))
  }
  axis_style <- list(las = if (names$is_upright) 2 else 0, cex.axis = names$size)
  draw_axis(1, names$at, figure$ticks[names$at], utils::modifyList(axis_style, given))

  graphics::segments(points$x, points$low, y1 = points$high, col = style$colour)
  graphics::points(points$x, points$y, pch = style$pch, col = style$colour)
  side_legend(key$name, pch = key$pch, col = key$colour)
  invisible(points)
}

# Lay the groups' names out on this device, and say on which line of the margin their title goes.
fit_group_names <- function(figure) {
  line <- graphics::par("csi")
  widest <- max(graphics::strwidth(figure$ticks, "inches"))
  # R pads the axis by 4% at each end.
  inches <- graphics::par("pin")[1] / 1.08
  names <- name_groups(figure, inches = inches, widest = widest, line = line)
  # Upright names push the axis's title down, by up to a third of the figure.
  depth <- if (names$is_upright) min(names$size * widest, graphics::par("fin")[2] / 3) else line
  names$title_line <- 2 + depth / line
  names
}

# Draw an axis with its own labels, in the style that the user gave for the plot's axes.
draw_axis <- function(side, at, labels, given) {
  styles <- c("las", "cex.axis", "col.axis", "font.axis", "family", "mgp", "tck", "tcl")
  style <- given[names(given) %in% c(styles, "xaxt", "yaxt")]
  if (!isFALSE(given[["axes"]])) do.call(graphics::axis, c(list(side, at, labels), style))
}

side_legend <- function(entries, ...) {
  corner <- graphics::par("usr")
  right <- corner[2]
  top <- corner[4]
  graphics::legend(right, top, entries, ..., bty = "n", xpd = TRUE, cex = small_type)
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
  old <- set_margins(right = legend_margin(entries))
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
  open_plot(graphics::plot, frame, list(...))
  if (!is.null(figure$ticks)) {
    draw_axis(1, place(figure$ticks), as.character(figure$ticks), list(...))
  }
  if (!is.null(figure$note)) {
    graphics::mtext(figure$note, adj = 1, cex = small_type)
  }
  graphics::abline(h = figure$rule, col = "grey60")
  for (i in seq_along(names)) {
    line <- lines[lines$name == names[i], ]
    band <- line[is.finite(line$high), ]
    fill <- grDevices::adjustcolor(colours[i], band_opacity)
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

# The lines of margin that a legend needs. Long entries are cut off before they crowd out the plot.
legend_margin <- function(entries) {
  for_text <- max(graphics::strwidth(entries, "inches", cex = small_type)) / graphics::par("csi")
  for_samples <- 4.5
  most <- 16
  min(for_text + for_samples, most)
}
