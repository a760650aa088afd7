# What each plot shows, whichever package draws it. A figure's `kind` is "lines" with bands and
# marks, "tiles" for a heat map, or "groups" for points along an axis of names.

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
line_colours <- c("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")

# Faint enough for lines to show through several bands.
band_opacity <- 0.13

figure_of <- function(x, terms = NULL) {
  switch(
    class(x)[1],
    anchor_risk_curve = risk_figure(x, "This fit", attr(x, "level"), loss_of(attributes(x))),
    anchor_path = path_figure(x, terms %||% x$terms),
    anchor_cv = if (length(unique(x$scores$alpha)) > 1) heat_figure(x) else cv_figure(x),
    anchor_backtest = backtest_figure(x),
    anchor_sensitivity = sensitivity_figure(x)
  )
}

risk_figure <- function(curves, names, level, loss) {
  line_figure(
    lines = bands(curves, x = "lambda", y = "value", name = names),
    xlab = quote("Strength of the shifts," ~ lambda),
    ylab = with_level(paste("Worst-case", loss), level)
  )
}

single_risk_figure <- function(risk, level) {
  row <- risk_row(risk, level)
  loss <- if (has_deviance(risk)) "Mean deviance" else "MSE"
  key <- data.frame(name = "Estimate", pch = 16, colour = "#000000")
  list(
    kind = "groups",
    points = cbind(key["name"], x = 1, y = row$value, low = row$conf_low, high = row$conf_high),
    key = key,
    ticks = "",
    labels = list(xlab = "", ylab = with_level(loss, level))
  )
}

# Mark where each fit first becomes better than the ordinary fit, whose name is `base`.
difference_figure <- function(curves, level, base, loss) {
  by_fit <- split(curves, factor(curves$fit, unique(curves$fit)))
  figure <- line_figure(
    lines = bands(curves, x = "lambda", y = "value", name = curves$fit),
    xlab = quote("Strength of the shifts," ~ lambda),
    ylab = with_level(sprintf("Worst-case %s less %s's", loss, base), level),
    marks = do.call(rbind, lapply(by_fit, crossing_mark))
  )
  # `rule` is the height of a horizontal line.
  figure$rule <- 0
  figure
}

# Give the mark where a curve first falls to zero, or NULL if it never does.
crossing_mark <- function(curve) {
  before <- utils::head(curve$value, -1)
  after <- curve$value[-1]
  i <- which(before > 0 & after <= 0)[1]
  if (is.na(i)) {
    return(NULL)
  }
  ends <- c(i, i + 1)
  x <- stats::approx(curve$value[ends], curve$lambda[ends], xout = 0)$y
  name <- paste(curve$fit[1], "is better beyond", signif(x, 2))
  data.frame(x = x, y = 0, pch = 1, cex = 1.4, name = name)
}

# The worst quarter of the fits share one `shade`, so that the good ones can be told apart.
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
    legend = paste(cv$description, loss_of(cv)),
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
  # Each group has three points, which stand for these rows of the key.
  bound_rows <- rep(1, nrow(table))
  expected_rows <- rep(2, nrow(table))
  seen_rows <- ifelse(table$exceeded %in% TRUE, 4, 3)
  points <- data.frame(
    name = key$name[c(bound_rows, expected_rows, seen_rows)],
    x = seq_len(nrow(table)),
    y = c(table$worst_case_risk, table$expected_mse, table$seen_mse)
  )
  no_margin <- numeric(nrow(table))
  margin <- c(no_margin, no_margin, 2 * table$seen_se)
  points$low <- points$y - margin
  points$high <- points$y + margin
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
  drawn <- line_figure(
    lines = bands(shown, x = "lambda", y = "coef", name = shown$term),
    xlab = lambda_label(path),
    ylab = with_level("Coefficient", path$level)
  )
  n_slopes <- length(setdiff(path$coefficients$term, c("(Intercept)", "Intercept", "const")))
  if (identical(terms, path$terms) && length(terms) < n_slopes) {
    drawn$note <- sprintf("The %d of %d slopes that move most", length(terms), n_slopes)
  }
  drawn
}

cv_figure <- function(cv) {
  scores <- cv$scores
  scores$conf_low <- scores$score - scores$se
  scores$conf_high <- scores$score + scores$se
  chosen <- scores[match(c(cv$best_lambda, cv$lambda_1se), scores$lambda), ]
  marks <- data.frame(
    x = chosen$lambda,
    y = chosen$score,
    pch = c(1, 15),
    cex = c(1.8, 0.9),
    name = paste0(c("Best: ", "One std err: "), signif(chosen$lambda, 3))
  )
  line_figure(
    lines = bands(scores, x = "lambda", y = "score", name = "Score, 1 std err"),
    xlab = lambda_label(cv),
    ylab = sprintf("%s of the held-out %ss", cv$description, loss_of(cv)),
    marks = marks
  )
}

sensitivity_figure <- function(table) {
  own <- table[c("reliability", "fitted_value", "fitted_conf_low", "fitted_conf_high")]
  names(own) <- sub("fitted_", "", names(own))
  lines <- rbind(
    bands(own, x = "reliability", y = "value", name = "This fit"),
    bands(table, x = "reliability", y = "value", name = "Refitted")
  )
  line_figure(
    lines = lines,
    xlab = "Reliability: the share of the proxy's variance that is signal",
    ylab = with_level("Worst-case MSE", attr(table, "level")),
    even = TRUE
  )
}

# An uneven grid gets a scale that is logarithmic, and linear near zero. `place` maps x to it.
line_figure <- function(lines, xlab, ylab, marks = NULL, even = FALSE) {
  figure <- list(
    kind = "lines",
    lines = lines,
    labels = list(xlab = xlab, ylab = ylab),
    marks = marks,
    place = identity,
    colours = rep_len(line_colours, length(unique(lines$name)))
  )
  grid <- sort(unique(lines$x))
  if (even || is_even(grid)) {
    return(figure)
  }
  smallest <- min(abs(grid[grid != 0]))
  unit <- 10^floor(log10(smallest))
  figure$place <- function(x) asinh(x / unit)
  # Ticks beyond the axis are not drawn.
  figure$ticks <- c(0, unit * 10^(0:16))
  figure
}

# On a linear axis, points crowd together once the longest step is over so many times the shortest.
most_uneven_steps <- 5

is_even <- function(grid) {
  steps <- diff(grid)
  length(steps) < 2 || max(steps) <= most_uneven_steps * min(steps)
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
