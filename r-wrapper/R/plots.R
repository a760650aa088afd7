#' Plots
#'
#' `plot_risk()`, and `plot()` of one fit, draw the worst-case risk against the strength of the
#' shifts, with one judge for all fits. The other methods draw a path, a cross-validation curve, a
#' risk curve and a sensitivity curve. Lines differ in dash, so that they can be read in grey.
#'
#' @inheritParams summary_table
#' @param lambdas The default runs to twice the largest of the fits' lambdas.
#' @param x The object to draw.
#' @param terms The coefficients to draw. The default is the slopes, or the six that move most.
#' @param ... Passed to [plot.default()], or for a fit to `plot_risk()`.
#' @return The numbers that were drawn, invisibly.
#' @examples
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
  draw_risks(curves, curves$fit, level, ...)
}

draw_risks <- function(curves, names, level, ...) {
  labels <- list(
    xlab = quote("Strength of the shifts," ~ lambda),
    ylab = with_level("Worst-case MSE", level)
  )
  draw(bands(curves, "lambda", "value", names), labels, ...)
}

#' @rdname plot_risk
#' @export
plot.anchor_lm <- function(x, ...) plot_risk(x, ...)

#' @rdname plot_risk
#' @export
plot.anchor_risk_curve <- function(x, ...) draw_risks(x, "This fit", attr(x, "level"), ...)

#' @rdname plot_risk
#' @export
plot.anchor_path <- function(x, terms = x$terms, ...) {
  unknown <- setdiff(terms, x$coefficients$term)
  if (length(unknown)) {
    option_error("The path has no term ", quoted(unknown), ".")
  }
  shown <- x$coefficients[x$coefficients$term %in% terms, ]
  labels <- list(xlab = quote(lambda ~ "(0 is OLS)"), ylab = with_level("Coefficient", x$level))
  draw(bands(shown, "lambda", "coef", shown$term), labels, ...)
}

#' @rdname plot_risk
#' @export
plot.anchor_cv <- function(x, ...) {
  scores <- x$scores
  scores[c("conf_low", "conf_high")] <- scores$score + outer(scores$se, c(-1, 1))
  chosen <- scores[match(c(x$best_lambda, x$lambda_1se), scores$lambda), ]
  marks <- data.frame(
    x = chosen$lambda,
    y = chosen$score,
    pch = c(1, 15),
    cex = c(1.8, 0.9),
    name = paste0(c("Best: ", "One std err: "), signif(chosen$lambda, 3))
  )
  labels <- list(
    xlab = quote(lambda ~ "(0 is OLS)"),
    ylab = paste(x$description, "of the held-out MSEs")
  )
  draw(bands(scores, "lambda", "score", "Score, 1 std err"), labels, ..., marks = marks)
}

#' @rdname plot_risk
#' @export
plot.anchor_sensitivity <- function(x, ...) {
  own <- x[c("reliability", "fitted_value", "fitted_conf_low", "fitted_conf_high")]
  names(own) <- sub("fitted_", "", names(own))
  lines <- rbind(
    bands(own, "reliability", "value", "This fit"),
    bands(x, "reliability", "value", "Refitted")
  )
  labels <- list(
    xlab = "Reliability: the share of the proxy's variance that is signal",
    ylab = with_level("Worst-case MSE", attr(x, "level"))
  )
  draw(lines, labels, ..., even = TRUE)
}

with_level <- function(text, level) sprintf("%s, with %g%% interval", text, 100 * (level %||% 0.95))

bands <- function(table, x, y, name) {
  data.frame(
    name = name,
    x = table[[x]],
    y = table[[y]],
    low = table$conf_low,
    high = table$conf_high
  )
}

draw <- function(lines, labels, ..., marks = NULL, even = FALSE) {
  grid <- sort(unique(lines$x))
  even <- even || length(grid) < 3 || max(diff(grid)) <= 5 * min(diff(grid))
  # A scale that is logarithmic, and linear near zero.
  unit <- if (!even) 10^floor(log10(min(abs(grid[grid != 0]))))
  place <- if (even) identity else function(x) asinh(x / unit)
  names <- unique(lines$name)
  entries <- c(names, marks$name)
  room <- max(graphics::strwidth(entries, "inches", cex = 0.85)) / graphics::par("csi")
  old <- graphics::par(mar = c(4.1, 4.6, 2.1, min(room + 4.5, 16)))
  on.exit(graphics::par(old))
  frame <- c(
    labels,
    list(
      x = range(place(grid)),
      y = range(lines[c("y", "low", "high")], finite = TRUE),
      type = "n",
      bty = "l",
      xaxt = if (even) "s" else "n"
    )
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)), quote = TRUE)
  if (!even) {
    ticks <- c(0, unit * 10^(0:16))
    graphics::axis(1, place(ticks), as.character(ticks))
  }
  colours <- rep_len(
    c("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    length(names)
  )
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
