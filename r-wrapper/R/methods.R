#' Methods for fits
#'
#' None of these needs Python except `update()`. Intervals are of the fit's own kind, so under the
#' bootstrap they need not be symmetric. With clusters, `df.residual()` gives the degrees of freedom
#' of the tests. It is an error to ask a penalised fit for anything that rests on standard errors or
#' degrees of freedom.
#'
#' A method lets by what other packages pass to every model, where that changes nothing: `effects`,
#' `component`, `parametric`, `fixed.only`, `re.form`, `allow.new.levels`, `na.rm` and `verbose`.
#' Any other argument that it does not take is an error.
#'
#' As for an `lm`, `update()` looks the call's data up where it is called, and it warns if the
#' columns that were fitted have changed. Where they are not to be found, as after [readRDS()] or a
#' pipe, it takes the data that the fit keeps. The same goes for the formula, `family`, `lambda`,
#' `cluster`, `time` and `absorb`.
#'
#' @param object,x,formula A fit from [anchor_lm()], or from [anchor_glm()], which also has
#'   [anchor_glm-methods].
#' @param parm The coefficients' names or positions. The default is all.
#' @param level The confidence level.
#' @param complete Whether to keep aliased coefficients, as `NA`.
#' @param type `"pearson"` and `"deviance"` multiply by the root of the weights. `"response"` and
#'   `"working"` do not.
#' @param data Other rows to encode.
#' @param part `"regressors"`, which other packages expect, or `"complete"`.
#' @param formula. Changes to each part of the formula, as in `. ~ . + x2 | . | z`.
#' @param evaluate Whether to refit, or to return the call.
#' @param digits The number of significant digits.
#' @param ... For `update()`, arguments of [anchor_lm()] to change. For printing a summary,
#'   those of [printCoefmat()]. `print()` lets the options of [print.default()] by. Otherwise see
#'   Details.
#' @return What the same method gives for an `lm`. A summary has no `fstatistic`, `df` or
#'   `cov.unscaled`, and with dummies that add up to a constant its R-squared is centred.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' confint(fit, level = 0.9)
#' summary(update(fit, . ~ . + lat | . + long))
#' @name anchor_lm-methods
NULL

#' @rdname anchor_lm-methods
#' @export
coef.anchor_lm <- function(object, complete = TRUE, ...) {
  refuse_dots(...)
  if (complete) object$coefficients else estimates(object)
}

#' @rdname anchor_lm-methods
#' @export
vcov.anchor_lm <- function(object, complete = TRUE, ...) {
  refuse_dots(...)
  needs_errors(object)
  stats::.vcov.aliased(is_aliased(object), object$vcov, complete)
}

#' @rdname anchor_lm-methods
#' @export
confint.anchor_lm <- function(object, parm = NULL, level = 0.95, ...) {
  refuse_dots(...)
  needs_errors(object)
  each_alone <- diag(ncol(object$vcov))
  limits <- combination_limits(object, each_alone, level, bca = object$bca)
  limits <- with_aliased_rows(limits, object)
  known <- if (is.character(parm)) rownames(limits) else seq(-nrow(limits), nrow(limits))
  if (!is.logical(parm) && !all(parm %in% known)) {
    option_error("`parm` names no coefficient in ", quoted(setdiff(parm, known)), ".")
  }
  limits[parm %||% TRUE, , drop = FALSE]
}

#' @rdname anchor_lm-methods
#' @importFrom stats nobs
#' @export
nobs.anchor_lm <- function(object, ...) {
  refuse_dots(..., .unused = "use.fallback")
  object$nobs
}

#' @rdname anchor_lm-methods
#' @export
df.residual.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  needs_errors(object)
  object$df
}

#' @rdname anchor_lm-methods
#' @export
fitted.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  stats::napredict(object$na.action, needs_rows(object, "fitted.values"))
}

#' @rdname anchor_lm-methods
#' @export
residuals.anchor_lm <- function(object, type = "response", ...) {
  refuse_dots(...)
  type <- match.arg(type, c("response", "working", "deviance", "pearson"))
  scale <- if (type %in% c("deviance", "pearson")) root_weights(object) else 1
  stats::naresid(object$na.action, scale * needs_rows(object, "residuals"))
}

#' @rdname anchor_lm-methods
#' @export
deviance.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  sum((object$weights %||% 1) * needs_rows(object, "residuals")^2)
}

#' @rdname anchor_lm-methods
#' @importFrom stats sigma
#' @export
sigma.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  needs_errors(object)
  sqrt(stats::deviance(object) / object$df.residual)
}

#' @rdname anchor_lm-methods
#' @export
labels.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  owner <- attr(stats::model.matrix(made_in_r(object)), "assign")
  labels(object$terms)[unique(owner[!is_aliased(object)])]
}

#' @rdname anchor_lm-methods
#' @importFrom stats case.names
#' @export
case.names.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  names(stats::residuals(object))
}

#' @rdname anchor_lm-methods
#' @importFrom stats variable.names
#' @export
variable.names.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  names(estimates(object))
}

#' @rdname anchor_lm-methods
#' @export
model.matrix.anchor_lm <- function(object, data = NULL, ...) {
  refuse_dots(...)
  if (is_from_python(object)) {
    return(if (is.null(data)) needs_rows(object, "x") else new_regressors(object, data))
  }
  part <- object$parts[[regressor_role]]
  if (is.null(data) && is.null(part$aliases) && !is.null(object$assign)) {
    x <- needs_rows(object, "x")
    return(structure(x, assign = object$assign, contrasts = object$contrasts))
  }
  frame <- data %||% needs_rows(object, "model")
  # A model frame holds variables such as `log(x)` already evaluated.
  is_model_frame <- !is.null(attr(frame, "terms")) && all(variables_of(part) %in% names(frame))
  if (is_model_frame) {
    frame <- structure(frame[variables_of(part)], terms = part$terms)
  } else {
    frame <- stats::na.omit(new_frame(part, as.data.frame(frame, optional = TRUE)))
  }
  encoded <- encode_columns(part, frame)
  rownames(encoded$x) <- rownames(frame)
  structure(encoded$x, assign = encoded$assign, contrasts = encoded$contrasts)
}

variables_of <- function(part) names(attr(part$terms, "dataClasses"))

#' @rdname anchor_lm-methods
#' @export
model.frame.anchor_lm <- function(formula, ...) {
  refuse_dots(...)
  needs_rows(made_in_r(formula), "model")
}

#' @rdname anchor_lm-methods
#' @export
formula.anchor_lm <- function(x, part = c("regressors", "complete"), ...) {
  refuse_dots(..., .unused = "env")
  whole <- made_in_r(x)$formula
  if (match.arg(part) == "complete") whole else stats::formula(whole, lhs = 1, rhs = 1)
}

# insight reads the kind of model off its family, and ggeffects, performance and parameters ask it.
#' @rdname anchor_lm-methods
#' @importFrom stats family
#' @export
family.anchor_lm <- function(object, ...) {
  refuse_dots(...)
  stats::gaussian()
}

made_in_r <- function(fit) {
  if (is_from_python(fit)) {
    formula_error("This fit was made in Python, so it has no R formula.")
  }
  fit
}

# sandwich reads `cluster = ~ site` by making a frame from this call. If that is longer than the
# fit, it drops the fit's omitted rows by position. The frame has no proxies, so where those lost
# rows it would be too long and yet have lost some, and the positions would be wrong. The call then
# gets `na.pass`, which keeps every row. Its attribute tells `anchor_lm()` the real `na.action`.
#' @importFrom stats getCall
#' @export
getCall.anchor_lm <- function(x, ...) {
  refuse_dots(...)
  call <- x[["call"]]
  if (isTRUE(x$omits_complete_rows)) {
    call$na.action <- structure(stats::na.pass, omission = class(x$na.action))
  }
  call
}
