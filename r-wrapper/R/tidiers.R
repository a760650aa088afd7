#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

# nolint start: object_name_linter.

#' Results as data frames
#'
#' The columns have broom's names. None of these methods needs Python.
#'
#' @param x A fit, a risk, a path, a cross-validation, a risk curve, a sensitivity table or a
#'   backtest.
#' @param conf.int Whether to add intervals.
#' @param conf.level The confidence level.
#' @param exponentiate Whether to exponentiate the estimates and their limits.
#' @param vcov Another covariance: a matrix, or a function of the fit. Tests and intervals then use
#'   the t distribution with `df.residual(x)` degrees of freedom, as for an `lm`. A fit from
#'   [anchor_glm()] keeps its own distribution.
#' @param data The rows that were fitted, or the table that they came from.
#' @param newdata Other rows.
#' @param se_fit,interval As `se.fit` and `interval` in [predict.anchor_lm()].
#' @param type.predict,type.residuals As `type` in [anchor_glm-methods].
#' @param row.names As in [as.data.frame()].
#' @param optional Has no effect, since the names are already syntactic.
#' @param ... Only what other packages pass to every model: see [anchor_lm-methods].
#' @return A data frame. `tidy()` of a path has a row for each lambda and term. With `absorb`,
#'   `glance()` counts the fixed effects in `r.squared`, and adds `within.r.squared`. `augment()`
#'   has no leverage columns, since a fit has no hat matrix. For a penalised fit, `tidy()` gives
#'   the estimates alone, and `glance()` has `NA` for the risk. For a fit from [anchor_glm()],
#'   `glance()` has the deviances in place of R-squared, and `augment()` has residuals for the
#'   training rows alone.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#' head(augment(fit))
#' tidy(anchor_path(fit, c(0, 10)))
#' @name anchor-tidiers
NULL

#' @rdname anchor-tidiers
#' @export
tidy.anchor_lm <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  ...,
  exponentiate = FALSE,
  vcov = NULL
) {
  refuse_dots(...)
  if (!is.null(vcov)) {
    x <- with_covariance(x, vcov)
  }
  table <- with_aliased_rows(coefficient_table(x), x)
  out <- data.frame(rownames(table), table, row.names = NULL)
  names(out) <- c("term", "estimate", "std.error", "statistic", "p.value")[seq_along(out)]
  if (conf.int) {
    out[c("conf.low", "conf.high")] <- stats::confint(x, level = conf.level)
  }
  if (exponentiate) {
    scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(out))
    out[scaled] <- exp(out[scaled])
  }
  out
}

# Give a fit whose coefficients' tests and intervals rest on another covariance.
with_covariance <- function(fit, vcov) {
  needs_errors(fit)
  given <- if (is.function(vcov)) vcov(fit) else vcov
  names <- names(estimates(fit))
  if (inherits(given, "Matrix")) {
    given <- as.matrix(given)
  }
  # A matrix with names is matched by them, and refused if they are not the coefficients'.
  if (is.matrix(given) && all(names %in% rownames(given)) && all(names %in% colnames(given))) {
    given <- if (anyDuplicated(names)) unname(given) else given[names, names, drop = FALSE]
  } else if (!is.null(rownames(given))) {
    given <- NULL
  }
  if (!is.numeric(given) || !identical(dim(given), dim(fit$vcov))) {
    option_error(
      "`vcov` must be a matrix with a row and a column for each of ",
      quoted(names),
      ", or a function that gives one."
    )
  }
  fit$vcov <- given
  fit$interval <- "normal"
  # An lm's tests use t under any covariance, and a glm's need not.
  fit$use_t <- fit$use_t || !is_glm(fit)
  fit["vcov_root"] <- list(NULL)
  fit
}

#' @rdname anchor-tidiers
#' @export
glance.anchor_lm <- function(x, conf.level = 0.95, ...) {
  refuse_dots(...)
  shares <- list(r.squared = overall_r_squared(x), adj.r.squared = adjusted_r_squared(x))
  out <- glance_row(x, shares, conf.level)
  out$within.r.squared <- if (!is.null(x$absorbed)) x$r.squared
  out
}

#' @rdname anchor-tidiers
#' @export
glance.anchor_glm <- function(x, conf.level = 0.95, ...) {
  refuse_dots(...)
  deviances <- list(
    null.deviance = x$null.deviance,
    df.null = null_df(x),
    deviance = x$deviance,
    df.residual = if (is_penalised(x)) NA_real_ else x$df,
    deviance.explained = overall_r_squared(x)
  )
  glance_row(x, deviances, conf.level)
}

# `measures` say how well the fit does in sample, in the terms of its own class.
glance_row <- function(fit, measures, level) {
  limits <- if (is_adapted(fit)) c(NaN, NaN) else stats::confint(fit$risk, level = level)
  data.frame(
    estimator = fit$estimator,
    lambda = fit$lambda %||% NA_real_,
    measures,
    stats::setNames(list(fit$training_risk$plug_in), training_column(fit)),
    risk = if (is_penalised(fit)) NA_real_ else fit$risk$value,
    risk.std.error = fit$risk$se,
    risk.conf.low = limits[[1]],
    risk.conf.high = limits[[2]],
    nobs = fit$nobs
  )
}

training_column <- function(fit) paste0("training.", tolower(loss_of(fit)))

overall_r_squared <- function(fit) {
  if (is.null(fit$absorbed)) {
    return(fit$r.squared)
  }
  if (is.null(fit[["y"]])) {
    return(NA_real_)
  }
  1 - stats::deviance(fit) / total_squares(fit)
}

# The weighted squares of the outcome less any offset, about their mean.
total_squares <- function(fit) {
  weights <- fit$weights %||% rep(1, fit$nobs)
  outcome <- fit$y - (fit[["offset"]] %||% 0)
  sum(weights * (outcome - stats::weighted.mean(outcome, weights))^2)
}

adjusted_r_squared <- function(fit) {
  if (is_penalised(fit)) {
    return(NA_real_)
  }
  # An older fit does not say whether it is centred.
  is_centred <- fit$centred %||% ("(Intercept)" %in% names(estimates(fit)))
  df_total <- if (is_centred || !is.null(fit$absorbed)) fit$nobs - 1 else fit$nobs
  unexplained <- 1 - overall_r_squared(fit)
  1 - unexplained * df_total / fit$df.residual
}

#' @rdname anchor-tidiers
#' @export
augment.anchor_lm <- function(
  x,
  data = stats::model.frame(x),
  newdata = NULL,
  se_fit = FALSE,
  interval = c("none", "confidence", "prediction"),
  conf.level = 0.95,
  ...
) {
  refuse_dots(...)
  x$na.action <- NULL
  found <- stats::predict(x, newdata, se.fit = se_fit, interval = interval, level = conf.level)
  added <- prediction_columns(found, se_fit)
  out <- as.data.frame(newdata %||% data, optional = TRUE)
  if (is.null(newdata)) {
    added$.resid <- x$residuals
    added <- added[training_positions(x, out), , drop = FALSE]
  } else if (!is_from_python(x) && all(x$parts[[outcome_role]]$columns %in% names(out))) {
    outcome <- new_frame(x$parts[[outcome_role]], out)[[1]]
    added$.resid <- as.double(outcome) - added$.fitted
  }
  out[names(added)] <- added
  out
}

#' @rdname anchor-tidiers
#' @export
augment.anchor_glm <- function(
  x,
  data = stats::model.frame(x),
  newdata = NULL,
  type.predict = c("link", "response"),
  type.residuals = c("deviance", "pearson"),
  se_fit = FALSE,
  interval = c("none", "confidence", "prediction"),
  conf.level = 0.95,
  ...
) {
  refuse_dots(...)
  x$na.action <- NULL
  found <- stats::predict(
    x,
    newdata,
    type = type.predict,
    se.fit = se_fit,
    interval = interval,
    level = conf.level
  )
  added <- prediction_columns(found, se_fit)
  out <- as.data.frame(newdata %||% data, optional = TRUE)
  if (is.null(newdata)) {
    added$.resid <- glm_residuals(x, match.arg(type.residuals))
    added <- added[training_positions(x, out), , drop = FALSE]
  }
  out[names(added)] <- added
  out
}

# Give what `predict()` has found under broom's names.
prediction_columns <- function(found, se_fit) {
  means <- as.matrix(if (se_fit) found$fit else found)
  columns <- data.frame(means)
  names(columns) <- c(".fitted", ".lower", ".upper")[seq_along(columns)]
  columns$.se.fit <- if (se_fit) found$se.fit
  columns
}

# Say which training row each row of a table is, with NA for one that the fit left out.
training_positions <- function(fit, data) {
  if (nrow(data) == fit$nobs && identical(rownames(data), names(fit$residuals))) {
    return(seq_len(fit$nobs))
  }
  if (isTRUE(nrow(data) == fit$n_rows)) {
    return(match(seq_len(nrow(data)), fit$rows))
  }
  if (nrow(data) != fit$nobs) {
    data_error("`data` must hold the rows that were fitted. For other rows, use `newdata`.")
  }
  seq_len(fit$nobs)
}

broom_names <- function(table) {
  known <- c(
    coef = "estimate",
    value = "estimate",
    se = "std.error",
    std_err = "std.error",
    pvalue = "p.value",
    conf_low = "conf.low",
    conf_high = "conf.high"
  )
  # This drops a result's own class and attributes.
  table <- list2DF(as.list(table)[names(table)])
  is_renamed <- names(table) %in% names(known)
  names(table)[is_renamed] <- known[names(table)[is_renamed]]
  table
}

#' @rdname anchor-tidiers
#' @export
tidy.anchor_risk <- function(x, conf.level = 0.95, ...) {
  refuse_dots(...)
  broom_names(risk_row(x, conf.level))
}

risk_row <- function(risk, level) {
  limits <- stats::confint(risk, level = level)
  data.frame(
    value = risk$value,
    se = risk$se,
    conf_low = limits[[1]],
    conf_high = limits[[2]],
    plug_in = risk$plug_in
  )
}

#' @rdname anchor-tidiers
#' @export
tidy.anchor_path <- function(x, ...) {
  refuse_dots(...)
  broom_names(as.data.frame(x))
}

#' @rdname anchor-tidiers
#' @export
tidy.anchor_cv <- tidy.anchor_path

#' @rdname anchor-tidiers
#' @export
tidy.anchor_risk_curve <- tidy.anchor_path

#' @rdname anchor-tidiers
#' @export
tidy.anchor_sensitivity <- tidy.anchor_path

#' @rdname anchor-tidiers
#' @export
tidy.anchor_backtest <- tidy.anchor_path

#' @rdname anchor-tidiers
#' @export
as.data.frame.anchor_risk <- function(x, row.names = NULL, optional = FALSE, ...) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(risk_row(x, 0.95), row.names)
}

#' @rdname anchor-tidiers
#' @export
as.data.frame.anchor_path <- function(x, row.names = NULL, optional = FALSE, ...) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(x$coefficients, row.names)
}

#' @rdname anchor-tidiers
#' @export
as.data.frame.anchor_cv <- function(x, row.names = NULL, optional = FALSE, ...) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(x$scores, row.names)
}

#' @rdname anchor-tidiers
#' @export
as.data.frame.anchor_backtest <- function(x, row.names = NULL, optional = FALSE, ...) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(x$table, row.names)
}

# nolint end
