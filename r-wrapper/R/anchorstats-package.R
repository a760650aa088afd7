#' Anchor regression with proxies, and valid intervals
#'
#' Fits regressions that stay accurate when the distribution of the data shifts, even if the cause
#' of the shift is seen only through noisy proxies. After an install from the source tarball,
#' `vignette("anchorstats")` works through an example.
#'
#' * Fit with [anchor_lm()], and use the result like an `lm`: [anchor_lm-methods], [anchor-tidiers].
#' * For binary, count and cost outcomes, fit with [anchor_glm()], and use the result like a `glm`.
#' * Measure its risk with [worst_case_risk()], and compare fits with [summary_table()].
#' * Choose lambda with [anchor_path()] and [cross_validate()], or from a shift in your own units
#'   with [worst_shift()] and [lambda_for()].
#' * Check the assumptions with [variance_test()], [backtest()] and [proxy_test()].
#' * Look up how [formulas and data][anchor-formulas] are read, and what
#'   [other packages][anchor-partners] make of a fit.
#'
#' The package carries the Python code that fits the models. [python_ready()] says which Python
#' runs it. A saved fit prints and predicts without any.
#'
#' @references Oberst, M., Thams, N., Peters, J. and Sontag, D. (2021). Regularizing towards causal
#'   invariance: linear models with proxies. *International Conference on Machine Learning*.
"_PACKAGE"
