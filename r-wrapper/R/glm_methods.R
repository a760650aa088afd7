#' Methods for generalised linear fits
#'
#' These are the methods in which a fit from [anchor_glm()] differs from a linear one. It has all
#' those in [anchor_lm-methods] too. None needs Python.
#'
#' @param object A fit from [anchor_glm()].
#' @param newdata A data frame, which must hold the columns of any offset. The default is the
#'   training rows.
#' @param type As for a `glm`. `predict()` takes `"link"` or `"response"`, `residuals()` takes
#'   `"deviance"`, `"pearson"`, `"working"` or `"response"`, and `weights()` takes `"prior"` or
#'   `"working"`.
#' @param se.fit Whether to add standard errors. Those of a response are by the delta method.
#' @param interval `"confidence"` adds limits for the mean. They are found on the link's scale, so
#'   those of a probability lie between 0 and 1. `"prediction"` is for the Gaussian family alone.
#' @param level The confidence level.
#' @param ... See [anchor_lm-methods].
#' @return What the same method gives for a `glm`. The errors are robust and rest on no dispersion,
#'   so a prediction has no `residual.scale`, a summary has no `dispersion` or `aic`, and `sigma()`
#'   is for the Gaussian family alone. A summary's `ratios` has the exponentiated slopes with their
#'   limits, under a logit or a log link.
#' @examplesIf python_ready()
#' fit <- anchor_glm(stations ~ mag | depth, poisson, quakes, lambda = 1)
#' predict(fit, data.frame(mag = c(4, 5)), type = "response", interval = "confidence")
#' head(residuals(fit, "pearson"))
#' summary(fit)$ratios
#' @name anchor_glm-methods
NULL

#' @rdname anchor_glm-methods
#' @export
predict.anchor_glm <- function(
  object,
  newdata = NULL,
  type = c("link", "response"),
  se.fit = FALSE, # nolint: object_name_linter.
  interval = c("none", "confidence", "prediction"),
  level = 0.95,
  ...
) {
  refuse_dots(..., .unused = neutral_na_action(...))
  if (identical(type, "terms")) {
    option_error(
      "`type` must be \"link\" or \"response\". For terms, use `model.matrix()` and `coef()`."
    )
  }
  type <- match.arg(type)
  interval <- match.arg(interval)
  if (interval == "prediction" && has_deviance(object)) {
    option_error(
      "This family has no interval for a new outcome, since the fit assumes no distribution for ",
      "it. For its mean, use `interval = \"confidence\"`."
    )
  }
  found <- predict_linear(object, newdata, se_fit = se.fit, interval = interval, level = level)
  if (type == "response") {
    found <- on_response_scale(found, object$family)
  }
  if (se.fit) found else found$fit
}

# Every link that is supported rises, so limits keep their order.
on_response_scale <- function(found, family) {
  # The logit's functions refuse an empty vector.
  if (!length(found$fit)) {
    return(found)
  }
  if (!is.null(found$se.fit)) {
    found$se.fit <- found$se.fit * family$mu.eta(as.matrix(found$fit)[, 1])
  }
  found$fit[] <- family$linkinv(found$fit)
  found
}

#' @rdname anchor_glm-methods
#' @export
residuals.anchor_glm <- function(
  object,
  type = c("deviance", "pearson", "working", "response"),
  ...
) {
  refuse_dots(...)
  stats::naresid(object$na.action, glm_residuals(object, match.arg(type)))
}

glm_residuals <- function(fit, type) {
  y <- needs_rows(fit, "y")
  means <- fit$fitted.values
  weights <- fit$prior.weights
  switch(
    type,
    # Rounding can leave an exact fit's deviance just under zero.
    deviance = sign(y - means) * sqrt(pmax(fit$family$dev.resids(y, means, weights), 0)),
    pearson = (y - means) * sqrt(weights / fit$family$variance(means)),
    working = fit$residuals,
    response = y - means
  )
}

#' @rdname anchor_glm-methods
#' @export
deviance.anchor_glm <- function(object, ...) {
  refuse_dots(...)
  object$deviance
}

#' @rdname anchor_glm-methods
#' @export
sigma.anchor_glm <- function(object, ...) {
  refuse_dots(...)
  if (has_deviance(object)) {
    option_error("This family's fit has no `sigma`: its errors are robust, and need no dispersion.")
  }
  NextMethod()
}

#' @rdname anchor_glm-methods
#' @export
family.anchor_glm <- function(object, ...) {
  refuse_dots(...)
  object$family
}

#' @rdname anchor_glm-methods
#' @importFrom stats weights
#' @export
weights.anchor_glm <- function(object, type = c("prior", "working"), ...) {
  refuse_dots(...)
  is_prior <- match.arg(type) == "prior"
  found <- if (is_prior) needs_rows(object, "prior.weights") else working_weights(object)
  stats::naresid(object$na.action, found)
}

#' @rdname anchor_glm-methods
#' @export
summary.anchor_glm <- function(object, level = 0.95, ...) {
  refuse_dots(...)
  own <- list(
    family = object$family,
    deviance.resid = if (!is.null(object[["y"]])) glm_residuals(object, "deviance"),
    deviance = object$deviance,
    df.residual = if (!is_penalised(object)) object$df.residual,
    null.deviance = object$null.deviance,
    df.null = null_df(object),
    ratios = ratio_table(object, level)
  )
  shown <- c(shared_summary(object, level), own)
  structure(shown, class = c("summary.anchor_glm", "summary.anchor_lm"))
}

# Give the odds ratios, or the like, with their limits. An intercept is no ratio, and is left out.
ratio_table <- function(fit, level) {
  is_slope <- !is_aliased(fit) & !names(fit$coefficients) %in% c("(Intercept)", "const")
  if (is.null(fit$ratio_name) || is_penalised(fit) || !any(is_slope)) {
    return(NULL)
  }
  table <- cbind(fit$coefficients, stats::confint(fit, level = level))
  colnames(table)[1] <- fit$ratio_name
  exp(table[is_slope, , drop = FALSE])
}
