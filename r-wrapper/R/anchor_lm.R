#' Anchor regression, and its proxy, pooled, targeted and penalised forms
#'
#' Fits the linear predictor with the least worst-case mean squared error over a set of shifts.
#' The formula says what is known about the anchor, and `lambda` or `target` says which shifts to
#' guard against. The worst case assumes equal noise at all values of the anchor. If the rows
#' contradict that by enough to matter, the summary says so, and if the noise adds over half the
#' risk, the fit warns: see [variance_test()].
#'
#' The first fit starts Python: see [python_ready()]. Errors inherit from
#' `anchorstats_error` and warnings from `anchorstats_warning`, and each kind has its own class.
#'
#' @param formula `y ~ x | w` for one anchor or proxy, `y ~ x | w | z` for two proxies, or
#'   `y ~ x | w1 | w2 | w3` with a bar for each of any number of pooled sets. What
#'   follows a bar is an anchor, not a fixed effect. Among the regressors, a dot stands for every
#'   column that is not the outcome, a proxy or absorbed. An aliased column's coefficient is `NA`,
#'   unless there is a penalty.
#' @param data,subset,weights,na.action,contrasts As in [lm()]. Rows of zero weight are dropped.
#'   A factor's level that missing values remove gives a warning.
#' @param lambda From -1 to 1e8. The fit guards against every shift of the anchor whose second
#'   moment is at most `1 + lambda` times that in training. Zero gives least squares: OLS, or with
#'   weights WLS. The default is 1.
#' @param target One shift, in place of `lambda`: `list(mean = , cov = )` for the proxy columns, or
#'   a data frame of their values. It describes the first of two cross proxies, and all pooled sets.
#'   `list(mean = )` keeps the training covariance. `weights` is evaluated in a data frame that has
#'   its columns, and any other is unweighted, with a warning. The result of [worst_shift()] is a
#'   target.
#' @param observed `TRUE` if `w` is the anchor itself, and not a noisy proxy.
#' @param cov_type `"HC1"`, `"HC0"`, `"HC3"`, `"cluster"`, `"jackknife"`, `"EWC"`, `"HAC"` or
#'   `"bootstrap"`. The default is `"cluster"` with `cluster`, `"HAC"` with `maxlags`, `"EWC"` with
#'   `time` alone, and otherwise `"HC1"`. For few clusters, use the jackknife.
#' @param cluster,time,absorb A formula such as `~ site`, a bare column, or a value for each row of
#'   `data`: one or two columns of clusters, the periods for EWC or HAC, and the factors whose fixed
#'   effects are taken out. `~ a + b` clusters two ways or absorbs both, and `a:b` or `a^b` stands
#'   for the cells of both.
#' @param maxlags The number of lags for HAC.
#' @param reps,block_length,scheme,interval For the bootstrap, which [set.seed()] governs: the
#'   number of draws (999), the length of moving blocks, `"pairs"` or `"bayesian"`, and
#'   `"percentile"`, `"bca"` or `"normal"`.
#' @param use_t Whether to use the t distribution. The default is `TRUE` with `cluster` or EWC.
#' @param reliability For one proxy, the least share of its variance that is signal.
#' @param debias Whether to take out the noise that many anchor columns fit.
#' @param pooled Whether to use the scores that the sets of proxies share. The sets may then have
#'   any widths, and every `lambda` of zero or more has a minimiser. The default is `TRUE` with
#'   three or more sets.
#' @param rank For pooled proxies, the anchor's dimension. The default is the narrowest set's width.
#' @param alpha The strength of a penalty, for many or collinear regressors. Unlike glmnet's, it is
#'   not the mix. The fit minimises half the risk plus
#'   `alpha * (l1_ratio * sum(abs(b)) + (1 - l1_ratio) * sum(b^2) / 2)` for the slopes `b`. It has
#'   no standard errors, and its risks need `on` or `folds`. [cross_validate()] can choose `alpha`.
#' @param l1_ratio From 0, the default, for ridge, to 1 for the lasso. Above 0, Python needs
#'   scikit-learn.
#' @param standardize Whether to penalise each slope per standard deviation of its regressor, as by
#'   default. The coefficients are in your units either way.
#' @param offset A part of the predictor with no coefficient, as in [lm()]. It is added to any
#'   `offset()` among the regressors. Write it in the data's columns, so that it can be found for
#'   other rows.
#' @param design A design or a replicate design of the survey package, in place of `data` and
#'   `weights`. At `lambda = 0` the coefficients, their covariance and their degrees of freedom are
#'   those of `survey::svyglm()`, for canonical links. `subset` and dropped rows make a domain.
#'   `options(survey.lonely.psu)` says what becomes of a stratum with one unit. A calibrated,
#'   two-phase or `pps` design is refused: use replicate weights for those. The fit is judged on
#'   another design, or on a table in [without_weights()].
#' @return A list of class `anchor_lm`, which holds no pointer to Python. It has most of what an
#'   `lm` has, but no `qr`, `rank` or `effects`. It adds `estimator`, `lambda`, `risk`,
#'   `proxy_strength`, `influence` and `bootstrap_params`.
#'   A pooled fit has each score's `reliability`, and a penalised one has `penalty` and `converged`.
#'   Like a `glm`, it keeps `data`.
#' @inherit anchorstats-package references
#' @seealso [anchor_glm()] for binary, count and cost outcomes. [anchor_lm-methods],
#'   [worst_case_risk()], [anchor_path()], [summary_table()]
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' summary(fit)
#' update(fit, lambda = NULL, target = list(mean = 500, cov = 100^2))
#' update(fit, alpha = 0.5)
#' anchor_lm(stations ~ mag | depth | lat | long, data = quakes, lambda = 5)$reliability
#' @export
anchor_lm <- function(
  formula,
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
  fit_model(environment(), family = "gaussian", call = match.call(), caller = parent.frame())
}
