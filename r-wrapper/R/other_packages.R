# Methods for the generics of sandwich, lmtest, modelsummary and marginaleffects.
# nolint start: object_name_linter, object_length_linter.

# The scores are the influence times X'WX/n, and the bread undoes that. Any scaling gives the same
# sandwich, but this one also gives NeweyWest the automatic bandwidth that it finds for an lm.
information <- function(fit) {
  x <- needs_rows(fit, "x")
  crossprod(x * sqrt(fit$weights %||% 1)) / nrow(x)
}

#' @exportS3Method sandwich::estfun
estfun.anchor_lm <- function(x, ...) {
  stats::naresid(x$na.action, row_influence(x) %*% information(x))
}

#' @exportS3Method sandwich::bread
bread.anchor_lm <- function(x, ...) {
  matrix <- information(x)
  scale <- tcrossprod(sqrt(diag(matrix)))
  if (rcond(matrix / scale) < 1e-6) {
    data_error(
      "The regressors are too badly conditioned for the sandwich package to keep its digits. ",
      "Centre them, or choose the covariance with `cov_type`."
    )
  }
  solve(matrix / scale) / scale
}

row_influence <- function(fit) {
  if (fit$has_target_sample) {
    warn(
      "This leaves out the sampling error of the estimated target. Use `cov_type` to include it.",
      "anchorstats_small_target_warning"
    )
  }
  needs_rows(fit, "influence")
}

# The default method takes the scores to be residuals times regressors, which they are not.
#' @exportS3Method sandwich::vcovHC
vcovHC.anchor_lm <- function(x, type = "HC1", ...) {
  if (!isTRUE(type %in% c("HC", "HC0", "HC1")) || ...length()) {
    option_error(
      "`vcovHC` takes only `type = \"HC0\"` or `\"HC1\"` here, since these fits have no hat ",
      "matrix. For the like of HC3, use `cov_type = \"jackknife\"`."
    )
  }
  crossprod(row_influence(x)) / x$nobs / if (type == "HC1") x$df.residual else x$nobs
}

#' @exportS3Method lmtest::coeftest
coeftest.anchor_lm <- function(x, vcov. = NULL, df = NULL, ...) {
  lmtest::coeftest.default(x, vcov., df %||% test_df(x), ...)
}

#' @exportS3Method lmtest::coefci
coefci.anchor_lm <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  if (is.null(vcov.) && is.null(df)) {
    return(stats::confint(x, parm, level))
  }
  lmtest::coefci.default(x, parm, level, vcov., df %||% test_df(x), ...)
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.anchor_lm <- function(x, ...) {
  shown <- function(value) format(value, digits = 3, nsmall = 3)
  limits <- stats::confint(x$risk)
  rows <- list(
    format(x$lambda %||% "target"),
    shown(x$training_risk$plug_in),
    shown(x$risk$value),
    sprintf("[%s, %s]", shown(limits[[1]]), shown(limits[[2]]))
  )
  labels <- c("lambda", "Training MSE", paste(x$risk_label, "(own set)"), "Its 95% interval")
  stats::setNames(list2DF(rows), labels)
}

.onLoad <- function(libname, pkgname) {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "anchor_lm"))
}

# nolint end
