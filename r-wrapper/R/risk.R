#' The risk of a fit under shifts
#'
#' `worst_case_risk()` estimates the largest mean squared error over the fitted set of shifts, or
#' over that of another `lambda`. `risk_under()` estimates it at one target, and
#' `mean_squared_error()` with no further shift. `risk_curve()` tabulates the worst case over a
#' grid. A fit's own risk needs no Python.
#'
#' For a fit from [anchor_glm()], each risk is a mean deviance, and `mean_deviance()` is that with
#' no further shift. Its `mean_squared_error()` is on the scale of the response, which for a binary
#' outcome makes it Brier's score. With trials it is the error of each row's proportion, which is
#' smaller. For a linear fit the two functions are the same.
#'
#' A risk under shifts assumes equal noise at all values of the anchor: see [variance_test()]. The
#' sets are nested, so from a `lambda` of zero up, a worst case and its limits never fall, and never
#' lie below those of the plain mean squared error.
#'
#' @param fit A fit from [anchor_lm()] or [anchor_glm()], or the result of [combine_imputations()].
#' @param lambda,lambdas The strength of the shifts.
#' @param target As in [anchor_lm()].
#' @param on A data frame of other rows, or another fit, whose rows and proxies measure the risk.
#'   For a survey fit, a design. See [without_weights()] for a table that lacks the fit's weights.
#' @param cluster,time Those of the rows in `on`, if the fit's did not come from a formula.
#' @param folds In place of `on`, cross-fit on the training rows with so many folds, from 4 to 30.
#'   That gives the risk of the predictor as fitted, also with many regressors or a penalty. The
#'   folds are random rows, whole clusters or stretches of time, as the fit's covariance implies,
#'   and intervals use the t distribution.
#' @param seed Deals random folds, as Python's `rng` does. By default [set.seed()] governs them.
#' @param level The confidence level.
#' @param object,x A risk.
#' @param digits The number of significant digits.
#' @param parm,... Must be left out. `print()` lets the options of [print.default()] by.
#' @return A risk is a list of class `anchor_risk`. Its `value` is the estimate to report, `se` the
#'   standard error, which may be infinite, and `plug_in` the optimistic figure before the bias
#'   correction. Its `note` says if the rows contradict equal noise by enough to matter, if the
#'   estimate was raised to its floor, and how many rows of `on` were scored, if not all.
#'   `upper_bound()` gives a one-sided limit, and `risk_curve()` a data frame.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes[1:500, ], lambda = 5)
#' confint(worst_case_risk(fit))
#' risk_under(fit, list(mean = 500, cov = 100^2), on = quakes[501:1000, ])
#' risk_curve(fit, c(0, 5, 10))
#' worst_case_risk(fit, folds = 10, seed = 1)
#' @export
worst_case_risk <- function(
  fit,
  lambda = NULL,
  on = NULL,
  cluster = NULL,
  time = NULL,
  folds = NULL,
  seed = NULL
) {
  check_fit(fit, combined = TRUE)
  check_single(lambda = lambda)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  if (is.null(lambda) && are_own_rows(rows)) {
    return(own_risk(fit, "risk"))
  }
  request <- judging_request(list(fit), rows, own_shifts = is.null(lambda))
  new_risk(ask_judge("risk", c(request, list(lam = lambda, shift = TRUE))), loss_of(fit))
}

#' @rdname worst_case_risk
#' @export
risk_under <- function(
  fit,
  target,
  on = NULL,
  cluster = NULL,
  time = NULL,
  folds = NULL,
  seed = NULL
) {
  check_fit(fit, combined = TRUE)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  request <- judging_request(list(fit), rows, target = required_target(target))
  new_risk(ask_judge("risk", c(request, list(shift = TRUE))), loss_of(fit))
}

#' @rdname worst_case_risk
#' @export
mean_squared_error <- function(
  fit,
  on = NULL,
  cluster = NULL,
  time = NULL,
  folds = NULL,
  seed = NULL
) {
  check_fit(fit, combined = TRUE)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  plain_risk(fit, rows, loss = "MSE")
}

#' @rdname worst_case_risk
#' @export
mean_deviance <- function(fit, on = NULL, cluster = NULL, time = NULL, folds = NULL, seed = NULL) {
  check_fit(fit, combined = TRUE)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  plain_risk(fit, rows, loss = loss_of(fit))
}

# The mean of a loss, with no further shift.
plain_risk <- function(fit, rows, loss) {
  if (are_own_rows(rows) && loss == loss_of(fit)) {
    return(own_risk(fit, "training_risk"))
  }
  request <- judging_request(list(fit), rows, shift = FALSE)
  new_risk(ask_judge("risk", c(request, list(shift = FALSE, loss = loss))), loss)
}

#' @rdname worst_case_risk
#' @export
risk_curve <- function(
  fit,
  lambdas = NULL,
  on = NULL,
  cluster = NULL,
  time = NULL,
  level = 0.95,
  folds = NULL,
  seed = NULL
) {
  check_fit(fit, combined = TRUE)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  curve <- risk_curves(list(fit), lambdas, rows, level = level, default_grid = TRUE)
  # The first column names the fit.
  classes <- c("anchor_risk_curve", "data.frame")
  structure(curve[-1], class = classes, level = level, loss = fit[["loss"]])
}

# With no `lambdas`, the grid is a path's under `default_grid`, and else is made to suit the fits.
risk_curves <- function(fits, lambdas, rows, level, default_grid = FALSE, difference = FALSE) {
  request <- judging_request(fits, rows)
  asked <- list(
    lams = send_grid(lambdas, "lambdas"),
    alpha = alpha_of(level),
    names = send_names(fits),
    default_grid = default_grid,
    difference = difference
  )
  read_frame(ask_judge("curves", c(request, asked)))
}

# Only a deviance is marked, since a risk with no `loss` is an MSE in what was saved before.
new_risk <- function(fields, loss = "MSE") {
  if (loss != "MSE") {
    fields$loss <- loss
  }
  structure(fields, class = "anchor_risk")
}

# Give a fit's "risk" or "training_risk", and warn if it is doubtful.
own_risk <- function(fit, field) {
  needs_risk_in_sample(fit)
  risk <- fit[[field]]
  if (risk$doubtful && risk$plug_in != 0) {
    # In layouts 1 and 2, the last note says why.
    why <- fit$risk_warnings[[field]] %||% fit$notes[length(fit$notes)]
    warn(why, "anchorstats_small_sample_warning")
  }
  risk
}

# Say whether a risk's value is an estimate with limits. If not, its interval is from 0 to infinity.
is_estimate <- function(risk) {
  is_uncorrected <- risk$doubtful && risk$value == risk$plug_in
  # A fit that an earlier release saved may have a positive correction of a negative plug-in value.
  is_old_negative <- is.null(risk$df) && risk$plug_in <= 0
  !is_uncorrected && risk$value > 0 && !is_old_negative
}

# Give the limit that a risk stays under with this probability, as Python's `Risk` does.
risk_limit <- function(risk, probability) {
  # The bootstrap keeps draws of 1 / risk. A quantile of zero or less gives an infinite limit.
  if (!is.null(risk$reciprocals)) {
    reciprocal <- stats::quantile(risk$reciprocals, 1 - probability, names = FALSE)
    return(1 / max(reciprocal, 0))
  }
  if (is.na(risk$se)) {
    return(NA_real_)
  }
  # Limits are symmetric on the scale of logarithms, which keeps them positive.
  log_limit <- function(value, relative_se, df) {
    log(value) + stats::qt(probability, df) * relative_se
  }
  limit <- log_limit(risk$value, relative_se = risk$se / risk$value, df = risk$df %||% Inf)
  nested <- risk$nested
  if (!is.null(nested)) {
    # The rows are for the smaller sets, and last for one slightly larger set, which caps the limit.
    others <- log_limit(nested[, 1], relative_se = nested[, 2], df = nested[, 3])
    of_smaller_sets <- utils::head(others, -1)
    of_larger_set <- last_of(others)
    limit <- max(of_smaller_sets, min(limit, of_larger_set))
  }
  # An infinite error leaves even the median unknown.
  if (is.nan(limit)) Inf else exp(limit)
}

#' @rdname worst_case_risk
#' @export
confint.anchor_risk <- function(object, parm, level = 0.95, ...) {
  refuse_dots(...)
  if (!missing(parm) && !isTRUE(parm %in% c(1, "risk"))) {
    option_error("A risk is one number, so leave out `parm`. The level is `level`.")
  }
  tails <- tails_of(level)
  limits <- if (is_estimate(object)) vapply(tails, risk_limit, 0, risk = object) else c(0, Inf)
  matrix(limits, 1, dimnames = list("risk", percent_labels(tails)))
}

#' @rdname worst_case_risk
#' @export
upper_bound <- function(object, level = 0.95) {
  if (!inherits(object, "anchor_risk")) {
    option_error("Expected a risk, as from `worst_case_risk()`.")
  }
  probability <- 1 - alpha_of(level)
  if (is_estimate(object)) risk_limit(object, probability) else Inf
}

#' @rdname worst_case_risk
#' @export
format.anchor_risk <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("justify", "trim"))
  if (is.na(x$se)) {
    return(paste(format(x$plug_in, digits = digits), "in sample, which is optimistic"))
  }
  shown <- vapply(c(x$value, x$se, stats::confint(x)), format, "", digits = digits)
  text <- sprintf("%s (std err %s, 95%% interval %s to %s)", shown[1], shown[2], shown[3], shown[4])
  paste(c(text, Filter(nzchar, x$note)), collapse = ". ")
}

#' @rdname worst_case_risk
#' @export
print.anchor_risk <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("justify", "trim", print_options(...)))
  write_wrapped(format(x, digits = digits))
  invisible(x)
}
