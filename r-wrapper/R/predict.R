#' Predict from a fit
#'
#' Needs the regressors alone, and no Python. A row with a missing value gets `NA`. So does one
#' whose level lost all its training rows, such as an absorbed level with one row, and that warns.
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
  keeps_gaps <- identical(list(...)[["na.action"]], stats::na.pass)
  refuse_dots(..., .unused = if (keeps_gaps) "na.action")
  if (!identical(pmatch(type, "response"), 1L)) {
    option_error("`type` must be \"response\". For terms, use `model.matrix()` and `coef()`.")
  }
  interval <- match.arg(interval)
  if (se.fit || interval != "none") {
    needs_errors(object)
    if (!is.null(object$absorbed)) {
      option_error("Absorbed effects have no standard errors.")
    }
  }
  if (is.null(newdata)) {
    x <- needs_rows(object, "x")
    fit <- object$fitted.values
    pad <- function(values) stats::napredict(object$na.action, values)
  } else {
    newdata <- as.data.frame(newdata, optional = TRUE)
    x <- `rownames<-`(new_regressors(object, newdata), rownames(newdata))
    fit <- stats::setNames(as.vector(x %*% estimates(object)), rownames(newdata))
    fit <- replace(fit, is.na(fit), NA) + level_effects(object, newdata)
    pad <- identity
  }
  if (interval != "none") {
    limits <- if (interval == "confidence") combination_limits else outcome_limits
    fit <- cbind(fit, `colnames<-`(limits(object, x, level), c("lwr", "upr")))
  }
  if (!se.fit) {
    return(pad(fit))
  }
  list(
    fit = pad(fit),
    se.fit = pad(combination_errors(object, x)),
    df = test_df(object)
  )
}

outcome_limits <- function(fit, rows, level) {
  risk <- own_risk(fit, "risk")$value
  spread <- sqrt(combination_errors(fit, rows)^2 + if (risk > 0) risk else Inf)
  cuts <- stats::qt(c(alpha_of(level) / 2, 1 - alpha_of(level) / 2), test_df(fit))
  drop(rows %*% estimates(fit)) + outer(spread, cuts)
}

new_regressors <- function(fit, data) {
  if (is_from_python(fit)) {
    return(follow_recipe(fit$recipe, data, fit$lost_levels))
  }
  part <- fit$parts[[2]]
  nothing <- matrix(NA_real_, nrow(data), length(estimates(fit)))
  # Splines refuse a column with no values at all.
  empty <- vapply(data[intersect(part$columns, names(data))], function(x) all(is.na(x)), NA)
  tryCatch(
    {
      frame <- new_frame(part, data)
      for (name in names(part$levels)) {
        frame[[name]] <- without_lost_levels(frame[[name]], name, fit$lost_levels)
      }
      encode_frame(part, frame)$x
    },
    anchorstats_formula_error = function(e) {
      if (any(empty) && is.null(part$pooled)) nothing else stop(e)
    }
  )
}
