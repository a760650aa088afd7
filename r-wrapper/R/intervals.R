# Errors and limits for combinations of the coefficients. Each row of `rows` holds one's weights.

# The degrees of freedom of the fit's tests. Infinity gives the normal distribution.
test_df <- function(fit) if (fit$use_t) fit$df else Inf

# Each combination has its own, if the fit stands for several imputations.
combination_df <- function(fit, rows) {
  if (is.null(fit[["between_root"]])) test_df(fit) else barnard_rubin_df(fit, rows)
}

# The root keeps more digits than the covariance, but a covariance that the user gives has none.
combination_errors <- function(fit, rows) {
  root <- fit[["vcov_root"]]
  if (is.null(root)) {
    variances <- rowSums((rows %*% fit$vcov) * rows)
  } else {
    variances <- rowSums((rows %*% root)^2)
  }
  sqrt(variances)
}

# Give limits of the fit's own kind. `bca` has each combination's bias and acceleration.
combination_limits <- function(fit, rows, level, bca = NULL) {
  tails <- tails_of(level)
  if (fit$interval == "normal") {
    se <- combination_errors(fit, rows)
    limits <- symmetric_limits(fit, rows, se, tails, df = combination_df(fit, rows))
  } else {
    limits <- bootstrap_limits(fit, rows, tails, bca)
  }
  colnames(limits) <- percent_labels(tails)
  limits
}

symmetric_limits <- function(fit, rows, se, tails, df) {
  centres <- drop(rows %*% estimates(fit))
  margins <- se * stats::qt(tails[2], df)
  cbind(centres - margins, centres + margins)
}

bootstrap_limits <- function(fit, rows, tails, bca) {
  if (fit$interval == "bca" && is.null(bca)) {
    option_error("BCa limits are kept for the coefficients only. Refit with another `interval`.")
  }
  limits_of <- function(i) {
    draws <- fit$bootstrap_params %*% rows[i, ]
    at <- if (is.null(bca)) tails else bca_tails(tails, bias = bca[i, 1], acceleration = bca[i, 2])
    stats::quantile(draws, at, names = FALSE, na.rm = TRUE)
  }
  t(vapply(seq_len(nrow(rows)), limits_of, numeric(2)))
}

# Efron's correction of the probabilities at which the draws are cut.
bca_tails <- function(tails, bias, acceleration) {
  z <- bias + stats::qnorm(tails)
  stats::pnorm(bias + z / (1 - acceleration * z))
}

# Limits for a new outcome, whose variance is the worst-case risk plus the prediction's own.
outcome_limits <- function(fit, rows, level) {
  risk <- if (is_adapted(fit)) fit$adaptation$noise else own_risk(fit, "risk")$value
  # An estimate that is not positive bounds nothing.
  noise <- if (risk > 0) risk else Inf
  se <- sqrt(combination_errors(fit, rows)^2 + noise)
  symmetric_limits(fit, rows, se, tails_of(level), df = test_df(fit))
}

percent_labels <- function(tails) paste(format(100 * tails, trim = TRUE, digits = 3), "%")
