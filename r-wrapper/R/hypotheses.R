# Methods for lmtest and car. Tests take the fit's own distribution unless told otherwise.
# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method lmtest::coeftest
coeftest.anchor_lm <- function(x, vcov. = NULL, df = NULL, ..., save = FALSE) {
  needs_errors(x)
  if (!is.function(vcov.)) {
    refuse_dots(...)
  }
  lmtest::coeftest.default(x, vcov., df %||% test_df(x), ..., save = save)
}

#' @exportS3Method lmtest::coefci
coefci.anchor_lm <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  needs_errors(x)
  if (!is.function(vcov.)) {
    refuse_dots(...)
  }
  if (is.null(vcov.) && is.null(df)) {
    return(stats::confint(x, parm, level))
  }
  lmtest::coefci.default(x, parm, level, vcov., df %||% test_df(x), ...)
}

#' @exportS3Method lmtest::waldtest
waldtest.anchor_lm <- function(object, ..., vcov = NULL, test = own_test(object), name = NULL) {
  needs_errors(object)
  refuse_aliased(object)
  # lmtest takes every further argument for a model to compare, whatever its name.
  is_model <- function(x) {
    inherits(x, c("anchor_lm", "formula")) || (is.character(x) && all(x %in% labels(object$terms)))
  }
  refuse_dots(..., .unused = c("", names(Filter(is_model, list(...)))))
  found <- if (...length()) {
    lmtest::waldtest.default(object, ..., vcov = vcov, test = test, name = name)
  } else {
    empty <- if (attr(object$terms, "intercept")) . ~ 1 else . ~ 0
    lmtest::waldtest.default(object, empty, vcov = vcov, test = test, name = name)
  }
  as_own_tests(found, object, vcov, list(...))
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.anchor_lm <- function(
  model,
  hypothesis.matrix,
  rhs = NULL,
  test = own_test(model),
  vcov. = NULL,
  ...
) {
  needs_errors(model)
  passed_on <- c("singular.ok", "verbose", "coef.", "suppress.vcov.msg", "error.df")
  refuse_dots(..., .unused = passed_on)
  default <- car_default("linearHypothesis")
  found <- default(model, hypothesis.matrix, rhs = rhs, test = test, vcov. = vcov., ...)
  as_own_tests(found, model, vcov.)
}

#' @exportS3Method car::Anova
Anova.anchor_lm <- function(mod, type = "II", test.statistic = own_test(mod), ...) {
  needs_errors(mod)
  refuse_dots(..., .unused = c("vcov.", "singular.ok", "error.df"))
  refuse_aliased(mod)
  found <- car_default("Anova")(mod, type = type, test.statistic = test.statistic, ...)
  as_own_tests(found, mod, list(...)[["vcov."]])
}

# Inflation is a property of the weighted regressors, so it does not depend on the covariance.
#' @exportS3Method car::vif
vif.anchor_lm <- function(mod, ...) {
  needs_errors(mod)
  refuse_dots(...)
  if (!is.null(mod$absorbed)) {
    option_error("`vif()` does not go with `absorb`. Put the factor among the regressors.")
  }
  # car reads the inflation off the covariance, so it is given the inverse of X'WX.
  weighted <- needs_rows(mod, "x") * sqrt(working_weights(mod))
  triangle <- qr.R(qr(weighted, tol = 0))
  mod$vcov[] <- chol2inv(triangle)
  car_default("vif")(made_in_r(mod))
}

refuse_aliased <- function(fit) {
  if (any(is_aliased(fit))) {
    option_error("The fit has aliased coefficients. Drop those columns, or use `anova()`.")
  }
}

car_default <- function(generic) utils::getS3method(generic, "default", envir = asNamespace("car"))

# nolint end
