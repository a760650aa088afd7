# nolint start: object_name_linter, object_length_linter.

#' Methods for fits that are combined over imputations
#'
#' Each coefficient and each prediction has its own degrees of freedom. `anova()` and
#' `car::linearHypothesis()` do the F test of `mice::D1()`. Unlike there, a test of one restriction
#' agrees with its t test, and few imputations or degrees of freedom still give a p-value.
#' Only those two need Python.
#'
#' @param object,x The result of [combine_imputations()].
#' @param newdata A data frame. There is no default, since each imputation has its own rows.
#' @param exponentiate,conf.int,conf.level As in [anchor-tidiers].
#' @param ... The further arguments of the same method for one fit. For `anova()`, nested models
#'   that were fitted to the same tables.
#' @return What the same method gives for one fit. A summary adds `information`, with each
#'   estimate's degrees of freedom, the share of its variance that is between the imputations, and
#'   its fraction of missing information. `tidy()` adds `df` and `fmi`. `glance()` adds `nimp`, and
#'   its measures of fit are means over the imputations.
#' @examplesIf python_ready() && requireNamespace("mice", quietly = TRUE)
#' imputed <- mice::mice(airquality, m = 5, seed = 1, printFlag = FALSE)
#' combined <- combine_imputations(with(imputed, anchor_lm(Ozone ~ Wind | Temp, lambda = 2)))
#' tidy(combined, conf.int = TRUE)
#' predict(combined, data.frame(Wind = c(5, 15)), interval = "confidence")
#' anova(combined)
#' @name anchor_combined-methods
NULL

#' @rdname anchor_combined-methods
#' @export
coef.anchor_combined <- function(object, ...) stats::coef(as_one_fit(object), ...)

#' @rdname anchor_combined-methods
#' @export
vcov.anchor_combined <- function(object, ...) stats::vcov(as_one_fit(object), ...)

#' @rdname anchor_combined-methods
#' @inheritParams anchor_lm-methods
#' @export
confint.anchor_combined <- function(object, parm = NULL, level = 0.95, ...) {
  stats::confint(as_one_fit(object), parm, level, ...)
}

#' @rdname anchor_combined-methods
#' @export
nobs.anchor_combined <- function(object, ...) stats::nobs(as_one_fit(object), ...)

#' @rdname anchor_combined-methods
#' @export
predict.anchor_combined <- function(object, newdata = NULL, ...) {
  found <- stats::predict(as_one_fit(object), newdata, ...)
  if (is.null(newdata)) {
    option_error("Each imputation has its own training rows. Give the rows as `newdata`.")
  }
  found
}

#' @rdname anchor_combined-methods
#' @export
print.anchor_combined <- function(x, ...) {
  fit <- as_one_fit(x)
  fit$title <- paste0(fit$title, ", over ", length(x$fits), " imputations")
  print(fit, ...)
  invisible(x)
}

#' @rdname anchor_combined-methods
#' @export
summary.anchor_combined <- function(object, level = 0.95, ...) {
  refuse_dots(...)
  fit <- as_one_fit(object)
  own <- list(ratios = ratio_table(fit, level), information = object$information)
  classes <- c("summary.anchor_combined", "summary.anchor_lm")
  structure(c(shared_summary(fit, level), own), class = classes)
}

#' @rdname anchor_combined-methods
#' @export
tidy.anchor_combined <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  ...,
  exponentiate = FALSE
) {
  refuse_dots(...)
  fit <- as_one_fit(x)
  # Within modelsummary, `refuse_dots()` lets this by.
  if (!is.null(list(...)[["vcov"]])) {
    option_error("For another covariance, refit each imputation with it and combine again.")
  }
  out <- tidy.anchor_lm(fit, conf.int, conf.level, exponentiate = exponentiate)
  information <- cbind(x$information[seq_along(estimates(fit)), "df"], x$missing_information)
  out[c("df", "fmi")] <- with_aliased_rows(information, fit)
  out
}

#' @rdname anchor_combined-methods
#' @export
glance.anchor_combined <- function(x, conf.level = 0.95, ...) {
  refuse_dots(...)
  each <- do.call(rbind, lapply(x$fits, glance))
  # The measures of fit are the columns that a row with none would lack.
  common <- names(glance_row(as_one_fit(x), list(nimp = 0), conf.level))
  measures <- as.list(colMeans(each[setdiff(names(each), common)]))
  cbind(glance_row(as_one_fit(x), measures, conf.level), nimp = length(x$fits))
}

#' @rdname anchor_combined-methods
#' @export
anova.anchor_combined <- function(object, ...) {
  models <- list(object, ...)
  counts <- lengths(lapply(models, imputations_of))
  if (!all(vapply(models, is_combined, NA)) || any(counts != counts[1])) {
    option_error("`anova()` takes results of `combine_imputations()` for the same tables.")
  }
  do.call(anova.anchor_lm, lapply(unname(models), as_one_fit))
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.anchor_combined <- function(model, hypothesis.matrix, rhs = NULL, ...) {
  refuse_dots(...)
  names <- names(estimates(as_one_fit(model)))
  if (is.character(hypothesis.matrix)) {
    # Its last column holds the right-hand sides.
    parsed <- rbind(car::makeHypothesis(names, hypothesis.matrix, rhs))
    hypothesis.matrix <- parsed[, seq_along(names), drop = FALSE]
    rhs <- parsed[, length(names) + 1]
  }
  found <- combined_test(model$fits, rbind(hypothesis.matrix), rhs %||% 0)
  table <- stats::setNames(as.data.frame(t(found)), c("Df", "Res.Df", "F", "Pr(>F)"))
  heading <- "Linear hypothesis test, combined over imputations\n"
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' @exportS3Method lmtest::coeftest
coeftest.anchor_combined <- function(x, ...) {
  refuse_dots(...)
  table <- coefficient_table(as_one_fit(x))
  structure(table, class = "coeftest", method = "t test of coefficients")
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.anchor_combined <- function(x, ...) glance_custom.anchor_lm(as_one_fit(x))

#' @export
formula.anchor_combined <- function(x, ...) stats::formula(as_one_fit(x), ...)

# The defaults would give NULL, or no number.
#' @export
fitted.anchor_combined <- function(object, ...) {
  refuse_dots(...)
  check_fit(object)
}

#' @export
residuals.anchor_combined <- fitted.anchor_combined

#' @export
sigma.anchor_combined <- fitted.anchor_combined

#' @export
weights.anchor_combined <- fitted.anchor_combined

#' @export
deviance.anchor_combined <- function(object, ...) {
  mean(vapply(object$fits, stats::deviance, 0, ...))
}

# nolint end

# Test that `matrix %*% coefficients` is `values`. Give both degrees of freedom, F and its p-value.
combined_test <- function(fits, matrix, values = 0) {
  hypotheses <- list(matrix = unname(matrix), values = send_numbers(values))
  found <- ask_python("combined_test", c(send_imputations(fits), hypotheses))
  c(found$df, found$rest, found$F, found$p)
}
