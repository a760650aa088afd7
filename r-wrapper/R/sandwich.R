# Methods for the generics of sandwich.
# nolint start: object_name_linter, object_length_linter.

# The scores are the influence times X'WX/n, and the bread undoes that. Any scaling gives the same
# sandwich, but this one also gives NeweyWest the automatic bandwidth that it finds for an lm.
information <- function(fit) {
  needs_errors(fit)
  x <- needs_rows(fit, "x")
  crossprod(x * sqrt(working_weights(fit))) / nrow(x)
}

# sandwich multiplies by the bread on both sides, which squares its condition number. Below this
# reciprocal, the product could keep under four digits.
least_rcond <- 1e-6

#' @exportS3Method sandwich::estfun
estfun.anchor_lm <- function(x, ...) {
  # sandwich passes each covariance's own arguments on to here.
  passed_on <- c("order.by", "prewhite", "kernel", "approx", "ar.method", "weights", "data", "bw")
  refuse_dots(..., .unused = c(passed_on, "verbose", "tol", "lag", "adjust", "sandwich"))
  if (!is.null(x$absorbed)) {
    warn(
      paste(
        "sandwich's small-sample factors do not count the absorbed levels.",
        "To allow for them, choose the covariance in `anchor_lm()`."
      ),
      "anchorstats_absorbed_levels_warning"
    )
  }
  stats::naresid(x$na.action, row_influence(x) %*% information(x))
}

#' @exportS3Method sandwich::bread
bread.anchor_lm <- function(x, ...) {
  refuse_dots(...)
  moments <- information(x)
  # With ones on the diagonal, the regressors' units do not matter.
  scale <- tcrossprod(sqrt(diag(moments)))
  scaled <- moments / scale
  if (rcond(scaled) < least_rcond) {
    data_error(
      "The regressors are too badly conditioned for the sandwich package to keep its digits. ",
      "Centre them, or choose the covariance with `cov_type`."
    )
  }
  solve(scaled) / scale
}

row_influence <- function(fit) {
  needs_errors(fit)
  if (is_survey_fit(fit)) {
    warn("This covariance ignores the survey's design. The fit's own, from `vcov()`, follows it.")
  }
  if (fit$has_target_sample) {
    warn(
      "This leaves out the sampling error of the estimated target. Use `cov_type` to include it.",
      "anchorstats_small_target_warning"
    )
  }
  needs_rows(fit, "influence")
}

# The default method takes the scores to be residuals times regressors, which they are not.
#' @exportS3Method sandwich::vcovHC
vcovHC.anchor_lm <- function(x, type = "HC1", ...) {
  refuse_dots(...)
  check_hc_type(type)
  meat <- crossprod(row_influence(x)) / x$nobs
  divisor <- if (type == "HC1") x$df.residual else x$nobs
  meat / divisor
}

check_hc_type <- function(type) {
  if (!isTRUE(type %in% c("HC", "HC0", "HC1"))) {
    option_error(
      "`vcovHC` takes only `type = \"HC0\"` or `\"HC1\"` here, since these fits have no hat ",
      "matrix. For HC3, refit with `cov_type = \"HC3\"`."
    )
  }
}

# vcovCL with every parameter counted. Its default is HC1 as for an lm, or HC0 as for a glm.
clustered_as_lm <- function(fit, cluster = NULL, type = NULL, ...) {
  type <- type %||% if (is_glm(fit)) "HC0" else "HC1"
  check_hc_type(type)
  # The factor below counts the absorbed levels, so `estfun()` need not warn of them.
  fit$absorbed <- NULL
  found <- sandwich::vcovCL(fit, clusters_of(fit, cluster), "HC0", ...)
  if (type == "HC1") found * (fit$nobs - 1) / fit$df.residual else found
}

clusters_of <- function(fit, cluster) {
  if (!inherits(cluster, "formula")) {
    return(long_as_levels(cluster))
  }
  # sandwich reads each variable as one way of clustering, even in `a:b`.
  terms <- stats::terms(cluster)
  frame <- evaluate_part(terms, made_in_r(fit)$data, training = FALSE, are_labels = TRUE)
  check_lengths(frame, fit$n_rows)
  frame[] <- lapply(frame, long_as_levels)
  droplevels(take(frame, fit$rows))
}

# The default method would refit by `subset`, which counts the rows of the data and not the fit's.
# So it draws for a stand-in, whose `update()` refits the rows that the fit holds.
#' @exportS3Method sandwich::vcovBS
vcovBS.anchor_lm <- function(x, cluster = NULL, R = 250, type = "xy", ...) {
  refuse_dots(..., .unused = c("fix", "use", "applyfun", "cores", "center"))
  if (!isTRUE(tolower(type) %in% c("xy", "jackknife", "fractional"))) {
    option_error("`type` must be \"xy\", \"jackknife\" or \"fractional\", which draw whole rows.")
  }
  # This refuses a fit with no errors or rows, and warns of an estimated target.
  row_influence(x)
  stand_in <- list(
    coefficients = estimates(x),
    nobs = x$nobs,
    terms = x$terms %||% stats::terms(~1),
    na.action = if (!is.null(x$na.action)) structure(x$na.action, class = "omit"),
    sent = send_fit(x)
  )
  class(stand_in) <- "anchor_draw"
  sandwich::vcovBS(stand_in, clusters_of(x, cluster), R, type = type, ...)
}

#' @export
update.anchor_draw <- function(object, subset = NULL, weights = NULL, ...) {
  refuse_dots(..., .unused = "evaluate")
  counts <- weights %||% tabulate(subset, object$nobs)
  found <- ask_python("reweigh", list(fits = list(object$sent), counts = send_numbers(counts)))
  list(coefficients = stats::setNames(found, names(object$coefficients)))
}

# nolint end
