# What each plot shows, whichever package draws it: lines with bands, axis labels and marks.

figure_of <- function(x, terms = NULL) {
  switch(
    class(x)[1],
    anchor_risk_curve = risk_figure(x, "This fit", attr(x, "level")),
    anchor_path = path_figure(x, terms %||% x$terms),
    anchor_cv = cv_figure(x),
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

path_figure <- function(path, terms) {
  unknown <- setdiff(terms, path$coefficients$term)
  if (length(unknown)) {
    option_error("The path has no term ", quoted(unknown), ".")
  }
  shown <- path$coefficients[path$coefficients$term %in% terms, ]
  figure(
    bands(shown, "lambda", "coef", shown$term),
    quote(lambda ~ "(0 is OLS)"),
    with_level("Coefficient", path$level)
  )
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
    quote(lambda ~ "(0 is OLS)"),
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
