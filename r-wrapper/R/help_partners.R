#' Fits in other packages
#'
#' With `lambda = 0`, the calls below give the answer for an `lm` or a `glm`, under the same
#' covariance and degrees of freedom. That holds for fits that are plain, weighted, subsetted,
#' clustered, absorbed in one or two ways, aliased or missing some proxies.
#'
#' @section What each package gives:
#' \describe{
#' \item{stats}{`coef`, `vcov`, `confint`, `summary`, `fitted`, `residuals`, `weighted.residuals`,
#'   `sigma`, `deviance`, `nobs`, `model.frame`, `model.matrix`, `predict`, and `anova` as Wald
#'   tests. Refused are `logLik`, `AIC`, `drop1`, leverage, partial residuals, predicted terms, and
#'   with `absorb` the errors of predictions.}
#' \item{broom}{`tidy`, with `vcov` and `exponentiate`, `glance` and `augment`.}
#' \item{sandwich}{`vcovHC` of type HC0 or HC1, `vcovCL`, `NeweyWest`, `vcovJK` and `vcovBS`.
#'   Refused are the wild bootstrap, and HC3, for which there is `cov_type = "HC3"`.}
#' \item{lmtest}{`coeftest`, and without aliased columns `waldtest`.}
#' \item{car}{`linearHypothesis`, `Anova` and `vif`. Refused are `white.adjust`, with aliased
#'   columns `Anova` and `vif`, and with `absorb` `vif`.}
#' \item{marginaleffects, from 0.29}{`avg_comparisons`, `avg_predictions`, joint `hypotheses` and
#'   `inferences(method = "boot")`. HC3 is refused. With `absorb`, so are the errors of
#'   predictions, ratios and moves between absorbed levels. With aliased columns, so are joint
#'   tests of coefficients.}
#' \item{emmeans}{`emmeans`, also with a function as `vcov.`. It refuses `absorb`.}
#' \item{ggeffects}{`ggpredict`, also with `vcov`, and `ggemmeans`. Refused are `absorb` and
#'   simulation. `ggaverage` fails: use `avg_predictions`.}
#' \item{parameters and texreg}{`model_parameters`, `ci`, `standard_error`, `p_value` and `extract`.
#'   `standardize` is refused.}
#' \item{performance}{`r2` and `rmse`. For `model_performance`, which is refused, use `glance`.}
#' \item{modelsummary}{`coef_rename`, and `vcov` as a formula, a matrix, a function or `"HC1"`.
#'   Refused are `"classical"`, and `"robust"`, which is HC3.}
#' \item{mice}{`pool`, and `D1` of two nested fits. Refused are `D1` of one fit, and `D3`.}
#' \item{survey}{`regTermTest` as a Wald test.}
#' }
#'
#' A penalised fit has `coef`, `predict`, `summary` and `tidy`. Whatever needs standard errors is
#' refused, and so are texreg, [anchor_path()] and [sensitivity()].
#'
#' @section Defaults that differ from lm's:
#' * The covariance is HC1, with normal tests unless there are clusters, EWC or `use_t = TRUE`.
#'   With clusters or EWC, `df.residual()` gives the degrees of freedom of t.
#' * A `vcov` given to `tidy`, `model_parameters`, `ci`, emmeans, ggeffects or modelsummary gets t
#'   tests on the fit's own degrees of freedom. A fit from [anchor_glm()] keeps its distribution.
#' * `vcovHC` defaults to HC1. `vcovCL` defaults to HC0 for any class but `lm`, so say
#'   `type = "HC1"`. sandwich leaves out an estimated target's error and does not count absorbed
#'   levels, and both warn.
#' * modelsummary and texreg show each fit's risk over its own shifts. To compare risks, use
#'   [summary_table()].
#'
#' @section What can mislead:
#' * As for an `lm`, marginaleffects, `car::deltaMethod` and texreg's `ci.force` use the normal even
#'   where the fit uses t. With few clusters or cosines that is too narrow. Give marginaleffects
#'   `df = "residual"`.
#' * lmtest's diagnostics, such as `bptest`, `dwtest` and `bgtest`, refit by OLS whatever `lambda`
#'   is. To test this fit, work from `residuals(fit)`.
#' * Under EWC, the joint tests of emmeans and marginaleffects lack Hotelling's correction, and
#'   reject too often. Their F tests warn of it: use `anova`, car or lmtest. All five check a joint
#'   test against the number of clusters, but those two only warn. marginaleffects gives neither
#'   warning for a chi-squared test, or if you give `df`.
#' * `regTermTest` counts the rows for its degrees of freedom, so with clusters, EWC or a survey's
#'   design give it `df = df.residual(fit)`. Neither it nor `D1` has Hotelling's correction or the
#'   check against the clusters.
#' * marginaleffects' bootstrap resamples single rows, even of a clustered fit. Each keeps its
#'   anchors, weights and absorbed levels. Values that are not columns, such as `weights = d$pw` or
#'   a matrix of anchors, cannot follow their rows, and each refit warns of that.
#' * With `absorb`, a marginaleffects older than 0.29 gets no covariance, since it does not show
#'   whether the fixed effects cancel.
#' * Under the bootstrap, emmeans and marginaleffects give symmetric intervals from its covariance,
#'   and `predict` has no BCa limits. texreg shows the bootstrap's limits, whose level is `level`
#'   and not `ci.force.level`.
#'
#' @section Differences from glm:
#' * For the probit and the gamma, sandwich's errors differ a little from those of a `glm`, which
#'   uses the expected Hessian where these fits use the observed one.
#' * Tests are normal under the quasi and gamma families too, and `confint` and `anova` are Wald's.
#' * marginaleffects' `predictions` gives symmetric limits, which can leave the range of a
#'   probability or a count. For those of a `glm`, give it `type = "invlink(link)"`.
#' * `performance::r2` is refused. `glance` has the deviances, and the share explained.
#' * `Gamma` alone is refused, since its link is the inverse. Say `Gamma("log")`.
#'
#' @name anchor-partners
NULL
