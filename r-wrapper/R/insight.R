# Methods for insight, through which other packages find a model's rows and covariance. They pass
# their own arguments down through `...`, so these methods let them by.
# nolint start: object_name_linter, object_length_linter.

# The names of all that a refit reads: the formula's variables, the anchors among them, and those of
# the subset, the weights, the clusters, the periods and the fixed effects.
model_variables <- function(fit) {
  extras <- unlist(lapply(fit$given, named_variables, data = fit$data), use.names = FALSE)
  unique(c(all.vars(fit$formula), all.vars(fit$call$subset), extras))
}

# The columns of the data, on the rows that were fitted. Vectors that the fit took from elsewhere
# join them, so that a bootstrap resamples those too.
rows_used <- function(fit) {
  needs_rows(made_in_r(fit), "rows")
  data <- if (is.data.frame(fit$data)) fit$data else list2DF(nrow = fit$n_rows)
  predicting <- unlist(lapply(outcome_and_regressors(fit$parts), `[[`, "columns"))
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
  # To insight, NULL means that the rows are gone. marginaleffects then works from `newdata` alone.
  if (is.null(made_in_r(x)[["rows"]])) {
    return(NULL)
  }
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
  variables <- variable_code(fit$terms)
  is_factor <- function(name) {
    is.numeric(data[[name]]) && "label" %in% unlist(lapply(variables, uses_of, name))
  }
  factors <- Filter(is_factor, names(data))
  for (name in factors) {
    attr(data[[name]], "factor") <- TRUE
  }
  structure(data, factors = if (length(factors)) factors)
}

# marginaleffects keeps, for its bootstrap, only the columns that these formulas name. So the
# anchors and whatever else a refit reads get a formula too. insight does not know its name,
# `refit`, and so does not take them for predictors.
#' @exportS3Method insight::find_formula
find_formula.anchor_lm <- function(x, ...) {
  found <- NextMethod()
  others <- if (!is_from_python(x)) setdiff(model_variables(x), all.vars(x$terms))
  if (length(others)) {
    sum <- join_code("+", lapply(others, as.name))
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

# The default would take the errors from the slopes alone, and the residual variance for the risk.
# As for a glm, these are on the link's scale, from which insight transforms them.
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
  # insight expects no gaps for the rows that were dropped.
  x$na.action <- NULL
  found <- stats::predict(x, data, se.fit = TRUE, interval = ci_type, level = ci)
  data.frame(SE = found$se.fit, CI_low = found$fit[, "lwr"], CI_high = found$fit[, "upr"])
}

# nolint end
