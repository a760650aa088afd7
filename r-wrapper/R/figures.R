# What each plot shows, whichever package draws it: lines with bands, axis labels and marks.
# A figure of another `kind` has tiles or groups in place of lines.

figure_of <- function(x, terms = NULL) {
  switch(
    class(x)[1],
    anchor_risk_curve = risk_figure(x, "This fit", attr(x, "level")),
    anchor_path = path_figure(x, terms %||% x$terms),
    anchor_cv = if (length(unique(x$scores$alpha)) > 1) heat_figure(x) else cv_figure(x),
    anchor_backtest = backtest_figure(x),
    anchor_sensitivity = sensitivity_figure(x)
  )
}

risk_figure <- function(curves, names, level) {
  figure(
    bands(curves, "lambda", "value", names),
    quote("Strength of the shifts," ~ lambda),
    with_level("Worst-case MSE", level)
  )
}

single_risk_figure <- function(risk, level) {
  row <- risk_row(risk, level)
  key <- data.frame(name = "Estimate", pch = 16, colour = "#000000")
  list(
    kind = "groups",
    points = cbind(key["name"], x = 1, y = row$value, low = row$conf_low, high = row$conf_high),
    key = key,
    ticks = "",
    labels = list(xlab = "", ylab = with_level("MSE", level))
  )
}

# Mark where each fit first becomes better than least squares, whose name is `base`.
difference_figure <- function(curves, level, base) {
  crossings <- lapply(split(curves, factor(curves$fit, unique(curves$fit))), function(curve) {
    i <- which(utils::head(curve$value, -1) > 0 & curve$value[-1] <= 0)[1]
    if (!is.na(i)) {
      x <- stats::approx(curve$value[i + 0:1], curve$lambda[i + 0:1], 0)$y
      name <- paste(curve$fit[1], "is better beyond", signif(x, 2))
      data.frame(x = x, y = 0, pch = 1, cex = 1.4, name = name)
    }
  })
  drawn <- figure(
    bands(curves, "lambda", "value", curves$fit),
    quote("Strength of the shifts," ~ lambda),
    with_level(sprintf("Worst-case MSE less %s's", base), level),
    do.call(rbind, crossings)
  )
  c(drawn, list(rule = 0))
}

# Poor fits share one `shade`, so that the good ones can be told apart.
heat_figure <- function(cv) {
  tiles <- cv$scores
  ticks <- lapply(list(x = tiles$lambda, y = tiles$alpha), function(x) sort(unique(x)))
  tiles$x <- match(tiles$lambda, ticks$x)
  tiles$y <- match(tiles$alpha, ticks$y)
  tiles$shade <- pmin(tiles$score, stats::quantile(tiles$score, 0.75))
  best <- sprintf("Best: lambda = %g, alpha = %g", cv$best_lambda, cv$best_alpha)
  list(
    kind = "tiles",
    tiles = tiles,
    best = tiles[tiles$lambda == cv$best_lambda & tiles$alpha == cv$best_alpha, ],
    ticks = lapply(ticks, function(values) sprintf("%.3g", values)),
    labels = list(xlab = lambda_label(cv), ylab = "Penalty, alpha", main = best),
    legend = paste(cv$description, "MSE"),
    colours = grDevices::hcl.colors(64, rev = TRUE)
  )
}

# Keep the names of groups apart in so many inches: turn them upright, then shrink them, and at last
# skip some. `widest` and `line` are the longest name's width and a line's height, in inches.
name_groups <- function(figure, inches, widest, line) {
  n <- length(figure$ticks)
  room <- inches / n
  names <- list(at = seq_len(n), is_upright = FALSE, size = 1, xlab = figure$labels$xlab)
  if (widest + line <= room) {
    return(names)
  }
  smallest <- 0.6 # The smallest share of the usual type that is still legible in print.
  step <- ceiling(smallest * line / room)
  names$is_upright <- TRUE
  names$size <- min(1, step * room / line)
  names$at <- seq(1, n, step)
  if (step > 1) {
    names$xlab <- sprintf("%s (%d groups, of which 1 in %d is named)", names$xlab, n, step)
  }
  names
}

backtest_figure <- function(backtest) {
  table <- backtest$table
  key <- data.frame(
    name = c("Worst-case bound", "Expected", "Seen, 2 std err", "Seen, beyond the bound"),
    pch = c(6, 4, 16, 17),
    colour = c("#000000", "#0072B2", "#666666", "#D55E00")
  )
  kind <- c(rep(1:2, each = nrow(table)), 3 + table$exceeded %in% TRUE)
  points <- data.frame(
    name = key$name[kind],
    x = seq_len(nrow(table)),
    y = c(table$worst_case_risk, table$expected_mse, table$seen_mse)
  )
  margin <- c(numeric(2 * nrow(table)), 2 * table$seen_se)
  points[c("low", "high")] <- points$y + outer(margin, c(-1, 1))
  points <- points[is.finite(points$y), ]
  list(
    kind = "groups",
    points = points,
    key = key[key$name %in% points$name, ],
    ticks = table$group,
    labels = list(xlab = paste(backtest$groups, "left out"), ylab = "MSE")
  )
}

path_figure <- function(path, terms) {
  unknown <- setdiff(terms, path$coefficients$term)
  if (length(unknown)) {
    option_error("The path has no term ", quoted(unknown), ".")
  }
  shown <- path$coefficients[path$coefficients$term %in% terms, ]
  drawn <- figure(
    bands(shown, "lambda", "coef", shown$term),
    lambda_label(path),
    with_level("Coefficient", path$level)
  )
  n_slopes <- length(setdiff(path$coefficients$term, c("(Intercept)", "Intercept", "const")))
  if (identical(terms, path$terms) && length(terms) < n_slopes) {
    drawn$note <- sprintf("The %d of %d slopes that move most", length(terms), n_slopes)
  }
  drawn
}

cv_figure <- function(cv) {
  scores <- cv$scores
  scores[c("conf_low", "conf_high")] <- scores$score + outer(scores$se, c(-1, 1))
  chosen <- scores[match(c(cv$best_lambda, cv$lambda_1se), scores$lambda), ]
  marks <- data.frame(
    x = chosen$lambda,
    y = chosen$score,
    pch = c(1, 15),
    cex = c(1.8, 0.9),
    name = paste0(c("Best: ", "One std err: "), signif(chosen$lambda, 3))
  )
  figure(
    bands(scores, "lambda", "score", "Score, 1 std err"),
    lambda_label(cv),
    paste(cv$description, "of the held-out MSEs"),
    marks
  )
}

sensitivity_figure <- function(table) {
  own <- table[c("reliability", "fitted_value", "fitted_conf_low", "fitted_conf_high")]
  names(own) <- sub("fitted_", "", names(own))
  lines <- rbind(
    bands(own, "reliability", "value", "This fit"),
    bands(table, "reliability", "value", "Refitted")
  )
  figure(
    lines,
    "Reliability: the share of the proxy's variance that is signal",
    with_level("Worst-case MSE", attr(table, "level")),
    even = TRUE
  )
}

# An uneven grid gets a scale that is logarithmic, and linear near zero. `place` maps x to it.
figure <- function(lines, xlab, ylab, marks = NULL, even = FALSE) {
  grid <- sort(unique(lines$x))
  even <- even || length(grid) < 3 || max(diff(grid)) <= 5 * min(diff(grid))
  unit <- if (!even) 10^floor(log10(min(abs(grid[grid != 0]))))
  list(
    lines = lines,
    labels = list(xlab = xlab, ylab = ylab),
    marks = marks,
    place = if (even) identity else function(x) asinh(x / unit),
    ticks = if (!even) c(0, unit * 10^(0:16)),
    colours = rep_len(
      c("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
      length(unique(lines$name))
    )
  )
}

lambda_label <- function(x) bquote(lambda ~ .(sprintf("(0 is %s)", least_squares(x))))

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
