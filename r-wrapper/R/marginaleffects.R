# Methods for marginaleffects. It passes its own arguments down through `...`, so these let them by.
# nolint start: object_name_linter, object_length_linter.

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
    check_hc_type("HC3")
  }
  if (inherits(vcov, "formula")) clustered_as_lm(model, vcov) else NextMethod()
}

# The covariance leaves out the fixed effects, so it serves only for quantities where they cancel.
# marginaleffects does not tell a method which quantity it is after. That is read from `mfx`, its
# record of the call in progress, and without that record the covariance is refused.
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
  if (!effects_cancel(fit, last_of(records))) {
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

# nolint end
