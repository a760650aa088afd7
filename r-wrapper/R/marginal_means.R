# Methods for insight, which finds a model's rows and covariance, and for marginaleffects, emmeans
# and ggeffects.
# Those packages pass their own arguments down through `...`, so these methods let them by.
# nolint start: object_name_linter, object_length_linter.

# The names of all that a refit reads: the formula's variables, the anchors among them, and those of
# the subset, the weights, the clusters, the periods and the fixed effects.
model_variables <- function(fit) {
  extras <- lapply(fit$given, function(given) {
    if (is.language(given)) all.vars(given) else if (are_names(given, fit$data)) given
  })
  unique(c(all.vars(fit$formula), all.vars(fit$call$subset), unlist(extras, use.names = FALSE)))
}

# The columns of the data, on the rows that were fitted. Vectors that the fit took from elsewhere
# join them, so that a bootstrap resamples those too.
rows_used <- function(fit) {
  data <- if (is.data.frame(made_in_r(fit)$data)) fit$data else list2DF(nrow = fit$n_rows)
  predicting <- unlist(lapply(fit$parts[1:2], `[[`, "columns"))
  env <- if (is.environment(fit$data)) fit$data else environment(fit$formula)
  for (name in setdiff(model_variables(fit), names(data))) {
    values <- if (name %in% predicting) get(name, env) else get0(name, env)
    if (name %in% predicting || is_column(values, fit$n_rows)) {
      data[[name]] <- values
    }
  }
  rows <- data[fit$rows, , drop = FALSE]
  # Taking rows drops a column's label, which tables show in place of its name.
  for (i in seq_along(data)) {
    attr(rows[[i]], "label") <- attr(data[[i]], "label", exact = TRUE)
  }
  rows
}

is_column <- function(x, n) is.atomic(x) && is.null(dim(x)) && length(x) == n

#' @exportS3Method insight::get_data
get_data.anchor_lm <- function(x, additional_variables = NULL, source = "environment", ...) {
  data <- rows_used(x)
  if (isTRUE(additional_variables)) {
    return(data)
  }
  data <- data[intersect(c(model_variables(x), additional_variables), names(data))]
  if (source %in% c("frame", "mf")) mark_factors(data, x) else data
}

# As insight does for an lm, mark the numbers that the formula reads as levels, as in `factor(k)`.
# ggeffects then holds each at a level, and not at its mean.
mark_factors <- function(data, fit) {
  variables <- as.list(attr(fit$terms, "variables"))[-1]
  is_factor <- function(name) {
    is.numeric(data[[name]]) && "label" %in% unlist(lapply(variables, uses_of, name))
  }
  factors <- Filter(is_factor, names(data))
  for (name in factors) {
    attr(data[[name]], "factor") <- TRUE
  }
  structure(data, factors = if (length(factors)) factors)
}

# marginaleffects keeps, for its bootstrap, only the columns that these formulas name. Under a name
# that insight does not know, the anchors and the rest do not pass for predictors.
#' @exportS3Method insight::find_formula
find_formula.anchor_lm <- function(x, ...) {
  found <- NextMethod()
  others <- if (!is_from_python(x)) setdiff(model_variables(x), all.vars(x$terms))
  if (length(others)) {
    sum <- Reduce(function(a, b) call("+", a, b), lapply(others, as.name))
    found$refit <- formula_like(sum, model = x$formula)
  }
  found
}

#' @exportS3Method insight::find_statistic
find_statistic.anchor_lm <- function(x, ...) {
  needs_errors(x)
  if (x$use_t) "t-statistic" else "z-statistic"
}

#' @exportS3Method insight::get_varcov
get_varcov.anchor_lm <- function(x, vcov = NULL, vcov_args = NULL, ...) {
  needs_errors(x)
  if (is.null(vcov)) {
    return(x$vcov)
  }
  if (identical(vcov, "vcovCL") || identical(vcov, "CL")) {
    return(do.call(clustered_as_lm, c(list(x), vcov_args), quote = TRUE))
  }
  NextMethod()
}

# Give a fit under the covariance that the easystats packages' `vcov` and `vcov_args` ask for.
with_asked_covariance <- function(fit, vcov, vcov_args) {
  if (is.null(vcov)) {
    return(fit)
  }
  with_covariance(fit, insight::get_varcov(fit, vcov = vcov, vcov_args = vcov_args))
}

# Without this, marginaleffects would count the rows less the coefficients, even for clusters.
#' @exportS3Method insight::get_df
get_df.anchor_lm <- function(x, type = "residual", ...) {
  needs_errors(x)
  check_marginaleffects_test(x)
  switch(
    tolower(type),
    residual = ,
    analytical = ,
    any = x$df,
    wald = test_df(x),
    normal = Inf,
    option_error("A fit has no degrees of freedom of type ", typed(type), ".")
  )
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.anchor_lm <- function(model, vcov = NULL, ...) {
  if (!isFALSE(vcov)) {
    needs_errors(model)
  }
  if (!is.null(model$absorbed) && !isFALSE(vcov)) {
    check_effects_cancel(model)
  }
  # marginaleffects would answer a covariance that is refused with the fit's own.
  if (is.character(vcov) && any(grepl("^(HC[2-5]|robust|stata)", vcov, ignore.case = TRUE))) {
    vcovHC.anchor_lm(model, "HC3")
  }
  if (inherits(vcov, "formula")) clustered_as_lm(model, vcov) else NextMethod()
}

# No hook says what marginaleffects wants a covariance for. Only its record of the call in progress
# does, so where that cannot be read, the covariance is refused.
check_effects_cancel <- function(fit) {
  frames <- frames_of("marginaleffects")
  # The generic's frame is the only one if the user asks for the coefficients' covariance itself.
  if (length(frames) <= 1) {
    return(invisible())
  }
  records <- Filter(isS4, lapply(frames, get0, x = "mfx", inherits = FALSE))
  remedy <- "Use `vcov = FALSE`, or put the factor among the regressors."
  if (!length(records)) {
    option_error(
      "Absorbed effects have no standard errors, and this version of marginaleffects does not ",
      "show whether they cancel. That takes 0.29.0 or later. ",
      remedy
    )
  }
  if (!effects_cancel(fit, records[[length(records)]])) {
    option_error(
      "Absorbed effects have no standard errors, so only slopes and differences have any, and ",
      "only of `variables` that are not absorbed. ",
      remedy
    )
  }
}

effects_cancel <- function(fit, request) {
  if (request@calling_function == "hypotheses") {
    return(TRUE)
  }
  kind <- request@comparison
  linear <- is.character(kind) && all(grepl("^(difference|dydx|dyex)", kind))
  given <- fit$given$absorb
  absorbed <- c(
    if (is.language(given)) all.vars(given),
    unlist(lapply(absorbed_factors(fit), `[`, c("name", "crossed")))
  )
  moves_level <- any(names(request@variables) %in% absorbed)
  request@calling_function %in% c("comparisons", "slopes") && linear && !moves_level
}

#' @exportS3Method marginaleffects::get_predict
get_predict.anchor_lm <- function(model, newdata = rows_used(model), type = NULL, ...) {
  found <- stats::predict(model, newdata, type = type %||% "response")
  data.frame(rowid = newdata[["rowid"]] %||% seq_along(found), estimate = unname(found))
}

#' @exportS3Method emmeans::recover_data
recover_data.anchor_lm <- function(object, data = NULL, ...) {
  if (!is.null(object$absorbed)) {
    # emmeans shows a string that is returned as its error.
    return("Absorbed effects have no standard errors. Put the factor among the regressors.")
  }
  terms <- stats::delete.response(made_in_r(object)$terms)
  weights <- if (is.null(data)) object$weights
  emmeans::recover_data(object$call, terms, NULL, data %||% rows_used(object), pwts = weights, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.anchor_lm <- function(object, trms, xlev, grid, vcov. = NULL, misc, options, ...) {
  # `misc` and `options` are emmeans' own. The other arguments are for a function in `vcov.`.
  needs_errors(object)
  tested <- if (is_own_covariance(object, vcov.)) object
  if (!is.null(vcov.)) {
    object <- with_covariance(object, if (is.function(vcov.)) vcov.(object, ...) else vcov.)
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
    misc = list()
  )
}

# The default would take the errors from the slopes alone, and the residual variance for the risk.
#' @exportS3Method insight::get_predicted_ci
get_predicted_ci.anchor_lm <- function(
  x,
  predictions = NULL,
  data = NULL,
  ci = 0.95,
  ci_type = "confidence",
  vcov = NULL,
  vcov_args = NULL,
  ...
) {
  if (is.null(ci)) {
    return(NULL)
  }
  x <- with_asked_covariance(x, vcov, vcov_args)
  x$na.action <- NULL
  found <- stats::predict(x, data, se.fit = TRUE, interval = ci_type, level = ci)
  data.frame(SE = found$se.fit, CI_low = found$fit[, "lwr"], CI_high = found$fit[, "upr"])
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
  data_grid$predicted <- unname(stats::predict(model, data_grid))
  data_grid[c("conf.low", "conf.high")] <- NA_real_
  if (is.null(ci_level) || is.na(ci_level)) {
    return(data_grid)
  }
  found <- get_predicted_ci.anchor_lm(
    model,
    data = data_grid,
    ci = ci_level,
    ci_type = interval,
    vcov = vcov,
    vcov_args = vcov_args
  )
  data_grid[c("conf.low", "conf.high")] <- found[c("CI_low", "CI_high")]
  structure(data_grid, std.error = found$SE, prediction.interval = interval == "prediction")
}

# nolint end
