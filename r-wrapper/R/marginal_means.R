# Methods for insight, which finds a model's rows and covariance, marginaleffects and emmeans.
# Those packages pass their own arguments down through `...`, so these methods let them by.
# nolint start: object_name_linter, object_length_linter.

# The columns of the data, on the rows that were fitted.
rows_used <- function(fit) {
  data <- if (is.data.frame(made_in_r(fit)$data)) fit$data else list2DF(nrow = fit$n_rows)
  for (name in setdiff(unlist(lapply(fit$parts[1:2], `[[`, "columns")), names(data))) {
    data[[name]] <- eval(as.name(name), fit$data, environment(fit$formula))
  }
  data[fit$rows, , drop = FALSE]
}

#' @exportS3Method insight::get_data
get_data.anchor_lm <- function(x, additional_variables = NULL, ...) {
  data <- rows_used(x)
  if (isTRUE(additional_variables)) {
    return(data)
  }
  named <- c(all.vars(x$terms), all.vars(x$call$weights), additional_variables)
  data[intersect(named, names(data))]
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
  if (!is.null(model$absorbed) && !isFALSE(vcov) && !effects_cancel(model, dynGet("mfx", NULL))) {
    option_error(
      "Absorbed effects have no standard errors, so only slopes and differences have any, and ",
      "only of `variables` that are not absorbed. Use `vcov = FALSE`, or put the factor among the ",
      "regressors."
    )
  }
  # marginaleffects would answer a covariance that is refused with the fit's own.
  if (is.character(vcov) && any(grepl("^(HC[2-5]|robust|stata)", vcov, ignore.case = TRUE))) {
    vcovHC.anchor_lm(model, "HC3")
  }
  if (inherits(vcov, "formula")) clustered_as_lm(model, vcov) else NextMethod()
}

# `request` is marginaleffects' record of the call in progress, which it passes to no method.
effects_cancel <- function(fit, request) {
  if (!isS4(request) || request@calling_function == "hypotheses") {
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
  request@calling_function != "predictions" && linear && !moves_level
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

# nolint end
