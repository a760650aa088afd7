#' Test whether any lambda would change the coefficients
#'
#' Anchor regression differs from least squares only if the residuals of least squares are
#' correlated with the anchors. This is a robust score test of the null that they are not.
#'
#' A small p-value says that `lambda` changes the coefficients, and not that the change helps. For
#' that, see [compare_risk()] and [anchor_validate()]. A large one says that these rows give no
#' reason to leave least squares.
#'
#' The test uses the fit's rows and covariance, and is the same whatever its `lambda`. Proxies stand
#' in for the anchors, and of two cross proxies it uses the first.
#'
#' @param fit A fit from [anchor_lm()]. For one from [anchor_glm()], add the anchors to the
#'   regressors at `lambda = 0`, and test them with [anova()][anova.anchor_lm], as below.
#' @return An `htest`. Its degrees of freedom count the anchor columns, less any that the regressors
#'   explain in full.
#' @examplesIf python_ready()
#' invariance_test(anchor_lm(stations ~ mag | depth, data = quakes))
#' anova(anchor_glm(stations ~ mag + depth | depth, poisson, quakes, lambda = 0, observed = TRUE))
#' @export
invariance_test <- function(fit) {
  check_fit(fit)
  needs_errors(fit)
  found <- ask_about(fit, "invariance")
  method <- "Score test of no correlation between %s residuals and the anchors"
  new_test(fit, found, method = sprintf(method, least_squares(fit)), statistic = "X-squared")
}

# Make an `htest` from Python's answer. `statistic` is that figure's name, and `...` further fields.
new_test <- function(fit, found, method, statistic, ...) {
  test <- list(
    method = method,
    data.name = fit$description,
    statistic = stats::setNames(found$statistic, statistic),
    parameter = c(df = found$df),
    p.value = found$pvalue,
    ...
  )
  structure(test, class = "htest")
}

#' Test whether several sets of proxies measure one anchor
#'
#' If they do, with independent noise, the covariance of the regressors and the outcome with the
#' proxies has the anchor's rank. This is Kleibergen and Paap's rank test of that, under the fit's
#' covariance. Its p-value comes from an F distribution, which allows for the number of rows or
#' clusters. Large samples of real proxies nearly always fail it, so read `disagreement` too.
#'
#' @param fit A fit from [anchor_lm()] with two or more sets of proxies.
#' @return An `htest`. Its `disagreement` is the share of the squared canonical correlations that
#'   lies beyond the anchor's rank.
#' @examplesIf python_ready()
#' proxy_test(anchor_lm(stations ~ mag | depth | lat | long, data = quakes))
#' @export
proxy_test <- function(fit) {
  check_fit(fit)
  needs_errors(fit)
  found <- ask_about(fit, "proxy_test")
  new_test(
    fit,
    found,
    method = "Rank test that the proxies measure one anchor",
    statistic = "rk",
    estimate = c(disagreement = found$disagreement),
    disagreement = found$disagreement
  )
}

#' Test whether the noise is equally large at all values of the anchor
#'
#' Every risk under shifts assumes so. Otherwise a shift changes the noise too, and the mean squared
#' error can exceed the stated risk. The test asks whether the size of the errors is related to the
#' anchors or proxies, or to the squares of the numeric ones. It uses the fit's covariance, or the
#' nearest sandwich if that resamples.
#'
#' Each fit checks this itself. Its summary has a note if the p-value is under 0.001, `change` is
#' over a tenth of the risk, and their sum is above the risk's upper limit. If `change` is then over
#' half the risk, the fit also gives an `anchorstats_unequal_variance_warning`.
#'
#' @param fit A fit from [anchor_lm()].
#' @return An `htest`. Its `change` is about how much the noise adds to the mean squared error, at
#'   the target or at the edge of the set of shifts. It is a rough guide, and no part of the risk.
#' @examplesIf python_ready()
#' variance_test(anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5))
#' @export
variance_test <- function(fit) {
  check_fit(fit)
  found <- ask_about(fit, "variance_test")
  new_test(
    fit,
    found,
    method = "Test of equal noise at all values of the anchors",
    statistic = "X-squared",
    estimate = c("change in the MSE" = found$change),
    change = found$change
  )
}
