#' Anchor regression for binary, count and cost outcomes
#'
#' Fits a generalised linear model whose residuals are kept from following the anchor. It is to
#' [anchor_lm()] what [glm()] is to [lm()], and `lambda = 0` gives `glm()`'s coefficients. Every
#' risk is a mean deviance. One under shifts assumes that the anchor acts linearly on the regressors
#' and on the link's scale.
#'
#' The errors are robust, and so allow for overdispersion. A quasi family therefore gives the same
#' fit as its plain one. There is no likelihood, and so no `logLik()` or `AIC()`. Separated data,
#' and a fit that does not converge, are errors.
#'
#' Only the Gaussian family takes `absorb`, `debias`, [backtest()], [worst_shift()], [risk_of()],
#' [sensitivity()], [invariance_test()], [variance_test()], and `folds` for a risk under shifts.
#' For the others, the error says what to do in their place.
#'
#' @param formula As in [anchor_lm()]. A binomial outcome is numbers from 0 to 1, `TRUE` and
#'   `FALSE`, a factor whose first level is the failure, or `cbind(successes, failures)`. A
#'   proportion's trials go in `weights`. A rate's exposure goes among the regressors, as in
#'   `offset(log(years))`.
#' @param family A family, its function or its name: `binomial` with the logit or the probit link,
#'   `poisson`, `Gamma(link = "log")`, `gaussian`, or a quasi family with the link and the variance
#'   of one of these. Python's names `"probit"` and `"gamma"` work too.
#' @param lambda The strength of the shifts. The fit guards against moves of the anchor's mean by up
#'   to `sqrt(lambda)` standard deviations. Zero gives the ordinary GLM, and the default is 1.
#' @inheritParams anchor_lm
#' @return A list of class `anchor_glm`, which inherits from `anchor_lm`. Like a `glm`, it has
#'   `family`, `linear.predictors`, `deviance`, `null.deviance`, `prior.weights` and `offset`, and
#'   its `residuals` are the working ones. Unlike a `glm`'s, its `weights` are the prior ones.
#' @references Kook, L., Sick, B. and Buehlmann, P. (2022). Distributional anchor regression.
#'   *Statistics and Computing*.
#' @seealso [anchor_glm-methods], [mean_deviance()], [anchor_path()], [summary_table()]
#' @examplesIf python_ready()
#' fit <- anchor_glm(stations > 30 ~ mag | depth, binomial, quakes, lambda = 2)
#' summary(fit)
#' tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' mean_deviance(anchor_glm(stations ~ mag | depth, quasipoisson, quakes))
#' @export
anchor_glm <- function(
  formula,
  family = "gaussian",
  data = NULL,
  lambda = NULL,
  target = NULL,
  observed = FALSE,
  subset = NULL,
  weights = NULL,
  na.action = getOption("na.action"), # nolint: object_name_linter.
  contrasts = NULL,
  cov_type = NULL,
  cluster = NULL,
  maxlags = NULL,
  time = NULL,
  reps = NULL,
  block_length = NULL,
  scheme = NULL,
  interval = NULL,
  use_t = NULL,
  reliability = NULL,
  debias = FALSE,
  absorb = NULL,
  pooled = NULL,
  rank = NULL,
  alpha = NULL,
  l1_ratio = NULL,
  standardize = NULL,
  offset = NULL,
  design = NULL
) {
  caller <- parent.frame()
  family <- read_family(family, caller)
  name <- python_family(family)
  fit <- fit_model(environment(), family = name, call = match.call(), caller = caller)
  as_anchor_glm(fit, family)
}
