# Methods for emmeans and ggeffects, which pass their own arguments down through `...`.
# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method emmeans::recover_data
recover_data.anchor_lm <- function(object, data = NULL, ...) {
  if (!is.null(object$absorbed)) {
    # emmeans shows a string that is returned as its error.
    return("Absorbed effects have no standard errors. Put the factor among the regressors.")
  }
  terms <- stats::delete.response(made_in_r(object)$terms)
  if (is.null(data) && is.null(object[["rows"]])) {
    return("The fit holds no training rows. Give the rows to average over in `data`.")
  }
  weights <- if (is.null(data)) object$weights
  emmeans::recover_data(object$call, terms, NULL, data %||% rows_used(object), pwts = weights, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.anchor_lm <- function(object, trms, xlev, grid, vcov. = NULL, misc, options, ...) {
  # `misc` and `options` are emmeans' own. The other arguments are for a function in `vcov.`.
  needs_errors(object)
  # Joint tests are checked only under the fit's own covariance.
  tested <- if (is_own_covariance(object, vcov.)) object
  if (!is.null(vcov.)) {
    covariance <- if (is.function(vcov.)) vcov.(object, ...) else vcov.
    object <- with_covariance(object, covariance)
  }
  relations <- aliases_of(object)$relations
  list(
    X = stats::model.matrix(object, data = grid),
    bhat = unname(object$coefficients),
    nbasis = if (is.null(relations)) matrix(NA) else qr.Q(qr(relations)),
    V = object$vcov,
    # emmeans runs `dffun` outside this package, so what it calls goes in `dfargs`.
    dffun = function(k, dfargs) {
      dfargs$check(k, dfargs$fit)
      dfargs$df
    },
    dfargs = list(df = test_df(object), fit = tested, check = check_emmeans_test),
    misc = emmeans::.std.link.labels(stats::family(object), list())
  )
}

#' @exportS3Method ggeffects::get_predictions
get_predictions.anchor_lm <- function(
  model,
  data_grid = NULL,
  ci_level = 0.95,
  type = "fixed",
  vcov = NULL,
  vcov_args = NULL,
  interval = "confidence",
  ...
) {
  passed_on <- c("terms", "typical", "condition", "bias_correction", "link_inverse", "model_info")
  refuse_dots(..., .unused = passed_on)
  if (type != "fixed") {
    option_error("`type` must be \"fixed\": a fit has no random effects, and simulates nothing.")
  }
  if (!is.null(model$absorbed)) {
    option_error("Absorbed effects have no standard errors. Put the factor among the regressors.")
  }
  data_grid$predicted <- unname(stats::predict(model, data_grid, type = "response"))
  data_grid[c("conf.low", "conf.high")] <- NA_real_
  if (is.null(ci_level) || is.na(ci_level)) {
    return(data_grid)
  }
  # As for a glm, the errors stay on the link's scale.
  to_response <- stats::family(model)$linkinv
  found <- get_predicted_ci.anchor_lm(
    model,
    data = data_grid,
    ci = ci_level,
    ci_type = interval,
    vcov = vcov,
    vcov_args = vcov_args
  )
  data_grid[c("conf.low", "conf.high")] <- lapply(found[c("CI_low", "CI_high")], to_response)
  structure(data_grid, std.error = found$SE, prediction.interval = interval == "prediction")
}

# nolint end
