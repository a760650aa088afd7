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
#' @section Outcomes:
#' | outcome | family | formula |
#' |---|---|---|
#' | 0 and 1, or `FALSE` and `TRUE` | `binomial` | `died ~ ...` |
#' | a factor | `binomial` | `status ~ ...` |
#' | events out of trials | `binomial` | `cbind(deaths, n - deaths) ~ ...` |
#' | a proportion | `binomial` | `deaths / n ~ ...`, with `weights = n` |
#' | a count over an exposure | `poisson` | `deaths ~ offset(log(years)) + ...` |
#' | a time to an event, in place of `Surv()` | `poisson` | `died ~ offset(log(years)) + ...` |
#' | a cost | `Gamma("log")` | `cost ~ ...` |
#'
#' As in `glm()`, a factor's first level is the failure and every other is a success. The summary
#' says which is which.
#'
#' With trials, the coefficients are those of a table with a row for each trial, and the risks are
#' mean deviances of single trials. So the training risk is not `deviance()`, which is `glm()`'s,
#' divided by the rows. The standard errors take each row as one unit, however many its trials.
#'
#' In a grouped table each value of an anchor such as age often has equally many rows, which brings
#' a warning that it looks like an identifier. Write `I(age)` to say that it is a number.
#'
#' @param formula `y ~ x | w`, with the anchor or its proxies after the bar, as in [anchor_lm()].
#'   For `y` and offsets, see Outcomes.
#' @param family A family, its function or its name: `binomial` with the logit or the probit link,
#'   `poisson`, `Gamma(link = "log")`, `gaussian`, or a quasi family with the link and the variance
#'   of one of these. Python's names `"probit"` and `"gamma"` work too.
#' @param lambda The strength of the shifts. The fit guards against moves of the anchor's mean by up
#'   to `sqrt(lambda)` standard deviations. Zero gives the ordinary GLM, and the default is 1.
#' @param absorb,debias For the Gaussian family alone, as in [anchor_lm()].
#' @param cluster,time A formula such as `~ site`, a bare column, or a value for each row of `data`:
#'   one or two columns of clusters, and the periods for EWC or HAC. `~ a + b` clusters two ways,
#'   and `a:b` or `a^b` stands for the cells of both.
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
