#' Predict from a fit
#'
#' Needs the regressors and any offset, and no Python. A row with a missing value gets `NA`. So does
#' one whose level lost all its training rows, as an absorbed level with one row does, which warns.
#' For a fit made in Python, the result is Python's prediction, or an error if R cannot reproduce a
#' term exactly.
#'
#' @param object A fit from [anchor_lm()].
#' @param newdata A data frame. The default is the training rows.
#' @param se.fit Whether to add standard errors.
#' @param interval `"confidence"` adds limits for the mean. `"prediction"` adds limits for a new
#'   outcome, whose variance is the fit's [worst_case_risk()] plus the prediction's own. With normal
#'   errors that are equally large at all values of the anchor, at a level of 95% or more, they hold
#'   under every normal shift in the fitted set. At 80% they may not. They are the same whatever a
#'   row's weight.
#' @param level The confidence level.
#' @param type Only `"response"`.
#' @param ... See [anchor_lm-methods]. `na.action` may be `na.pass`, which is what happens anyway.
#' @return As for [predict.lm()].
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' predict(fit, data.frame(mag = c(4, 5)), interval = "confidence")
#' @export
predict.anchor_lm <- function(
  object,
  newdata = NULL,
  se.fit = FALSE, # nolint: object_name_linter.
  interval = c("none", "confidence", "prediction"),
  level = 0.95,
  ...,
  type = "response"
) {
  refuse_dots(..., .unused = neutral_na_action(...))
  if (!identical(pmatch(type, "response"), 1L)) {
    option_error("`type` must be \"response\". For terms, use `model.matrix()` and `coef()`.")
  }
  interval <- match.arg(interval)
  found <- predict_linear(object, newdata, se_fit = se.fit, interval = interval, level = level)
  if (se.fit) found else found$fit
}

# Predictions keep the rows with gaps, so `na.action = na.pass` changes nothing.
neutral_na_action <- function(...) {
  if (identical(list(...)[["na.action"]], stats::na.pass)) "na.action"
}

# Give the linear predictor as `fit`, with any limits, and with `se_fit` its errors and their `df`.
predict_linear <- function(object, newdata, se_fit, interval, level) {
  if (se_fit || interval != "none") {
    needs_errors(object)
    if (!is.null(object$absorbed)) {
      option_error("Absorbed effects have no standard errors.")
    }
  }
  if (is.null(newdata)) {
    x <- needs_rows(object, "x")
    offset <- object[["offset"]] %||% 0
    fit <- linear_predictors(object)
    pad <- function(values) stats::napredict(object$na.action, values)
  } else {
    newdata <- as.data.frame(newdata, optional = TRUE)
    x <- new_regressors(object, newdata)
    rownames(x) <- rownames(newdata)
    offset <- new_offset(object, newdata)
    fit <- fitted_part(object, x, newdata) + offset
    pad <- identity
  }
  if (interval != "none") {
    limits_of <- if (interval == "confidence") combination_limits else outcome_limits
    limits <- limits_of(object, x, level) + offset
    colnames(limits) <- c("lwr", "upr")
    fit <- cbind(fit, limits)
  }
  if (!se_fit) {
    return(list(fit = pad(fit)))
  }
  list(
    fit = pad(fit),
    se.fit = pad(combination_errors(object, x)),
    df = combination_df(object, x)
  )
}

# The predictor without its offset. `x` holds the regressors of the rows in `data`.
fitted_part <- function(fit, x, data) {
  values <- as.vector(x %*% estimates(fit))
  names(values) <- rownames(data)
  # Arithmetic can turn NA into NaN.
  values[is.na(values)] <- NA
  values + level_effects(fit, data)
}

new_regressors <- function(fit, data) {
  if (is_from_python(fit)) {
    return(follow_recipe(fit$recipe, data, fit$lost_levels))
  }
  part <- fit$parts[[regressor_role]]
  # Splines refuse a column with no values at all. Every prediction is then NA.
  missing_if_empty <- function(error) {
    columns <- data[intersect(part$columns, names(data))]
    is_empty <- vapply(columns, function(x) all(is.na(x)), NA)
    if (!any(is_empty) || !is.null(part$pooled)) {
      stop(error)
    }
    matrix(NA_real_, nrow(data), length(estimates(fit)))
  }
  tryCatch(
    encode_regressors(part, data, fit$lost_levels),
    anchorstats_formula_error = missing_if_empty
  )
}

encode_regressors <- function(part, data, lost_levels) {
  frame <- new_frame(part, data)
  for (name in names(part$levels)) {
    frame[[name]] <- without_lost_levels(frame[[name]], name, lost_levels)
  }
  encode_frame(part, frame)$x
}
