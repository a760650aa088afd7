#' Methods for fits
#'
#' A fit has the methods of an `lm`, and none of them needs Python except `update()`. Intervals are
#' of the fit's own kind, so under the bootstrap they need not be symmetric.
#'
#' @param object,x,formula A fit from [anchor_lm()].
#' @param parm The coefficients' names or positions. The default is all.
#' @param level,conf.level The confidence level.
#' @param conf.int Whether to add intervals.
#' @param part `"regressors"`, which other packages expect, or `"complete"`.
#' @param formula. Changes to each part of the formula, as in `. ~ . + x2 | . | z`.
#' @param evaluate Whether to refit, or to return the call.
#' @param digits The number of significant digits.
#' @param ... For `update()`, arguments of [anchor_lm()] to change. Otherwise unused.
#' @return What the same method gives for an `lm`.
#' @examples
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' confint(fit, level = 0.9)
#' tidy(fit, conf.int = TRUE)
#' glance(update(fit, . ~ . + lat | . + long))
#' @name anchor_lm-methods
NULL

#' @rdname anchor_lm-methods
#' @export
vcov.anchor_lm <- function(object, ...) object$vcov

#' @rdname anchor_lm-methods
#' @export
confint.anchor_lm <- function(object, parm = NULL, level = 0.95, ...) {
  limits <- combination_limits(object, diag(length(object$coefficients)), level, object$bca)
  rownames(limits) <- names(object$coefficients)
  limits[parm %||% TRUE, , drop = FALSE]
}

# Read the limits for rows of weights on the coefficients off what Python has computed.
combination_limits <- function(fit, rows, level, bca = NULL) {
  tails <- c(alpha_of(level) / 2, 1 - alpha_of(level) / 2)
  if (fit$interval == "normal") {
    se <- sqrt(rowSums((rows %*% fit$vcov_root)^2))
    limits <- drop(rows %*% fit$coefficients) + outer(se, stats::qt(tails, test_df(fit)))
  } else {
    if (fit$interval == "bca" && is.null(bca)) {
      option_error("BCa limits are kept for the coefficients only. Refit with another `interval`.")
    }
    limits <- t(vapply(
      seq_len(nrow(rows)),
      function(i) {
        z <- bca[i, 1] + stats::qnorm(tails)
        at <- if (is.null(bca)) tails else stats::pnorm(bca[i, 1] + z / (1 - bca[i, 2] * z))
        stats::quantile(fit$bootstrap_params %*% rows[i, ], at, names = FALSE, na.rm = TRUE)
      },
      numeric(2)
    ))
  }
  `colnames<-`(limits, percent_labels(tails))
}

percent_labels <- function(tails) paste(format(100 * tails, trim = TRUE, digits = 3), "%")

test_df <- function(fit) if (fit$use_t) fit$df else Inf

#' @rdname anchor_lm-methods
#' @importFrom stats nobs
#' @export
nobs.anchor_lm <- function(object, ...) object$nobs

#' @rdname anchor_lm-methods
#' @export
df.residual.anchor_lm <- function(object, ...) object$df

#' @rdname anchor_lm-methods
#' @export
fitted.anchor_lm <- function(object, ...) {
  stats::napredict(object$na.action, needs_rows(object, "fitted.values"))
}

#' @rdname anchor_lm-methods
#' @export
residuals.anchor_lm <- function(object, ...) {
  stats::naresid(object$na.action, needs_rows(object, "residuals"))
}

#' @rdname anchor_lm-methods
#' @export
model.matrix.anchor_lm <- function(object, ...) needs_rows(object, "x")

#' @rdname anchor_lm-methods
#' @export
model.frame.anchor_lm <- function(formula, ...) made_in_r(formula)$model

#' @rdname anchor_lm-methods
#' @export
formula.anchor_lm <- function(x, part = c("regressors", "complete"), ...) {
  whole <- made_in_r(x)$formula
  if (match.arg(part) == "complete") whole else stats::formula(whole, lhs = 1, rhs = 1)
}

#' @rdname anchor_lm-methods
#' @export
update.anchor_lm <- function(
  object,
  formula. = NULL, # nolint: object_name_linter.
  ...,
  evaluate = TRUE
) {
  call <- as.list(made_in_r(object)$call)
  if (!is.null(formula.)) {
    call$formula <- stats::formula(stats::update(object$formula, formula.))
  }
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) && !all(nzchar(names(changes) %||% ""))) {
    option_error("Name each argument that `update()` is to change.")
  }
  for (name in names(changes)) {
    call[[name]] <- changes[[name]]
  }
  if (evaluate) eval(as.call(call), parent.frame()) else as.call(call)
}

made_in_r <- function(fit) {
  if (is_from_python(fit)) {
    formula_error("This fit was made in Python, so it has no R formula.")
  }
  fit
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

# nolint start: object_name_linter.

#' @rdname anchor_lm-methods
#' @export
tidy.anchor_lm <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  table <- coefficient_table(x)
  out <- data.frame(rownames(table), table, row.names = NULL)
  names(out) <- c("term", "estimate", "std.error", "statistic", "p.value")
  if (conf.int) {
    out[c("conf.low", "conf.high")] <- stats::confint(x, level = conf.level)
  }
  out
}

#' @rdname anchor_lm-methods
#' @export
glance.anchor_lm <- function(x, conf.level = 0.95, ...) {
  limits <- stats::confint(x$risk, level = conf.level)
  data.frame(
    estimator = x$estimator,
    lambda = x$lambda %||% NA_real_,
    r.squared = x$r.squared,
    training.mse = x$training_risk$plug_in,
    risk = x$risk$value,
    risk.std.error = x$risk$se,
    risk.conf.low = limits[[1]],
    risk.conf.high = limits[[2]],
    nobs = x$nobs
  )
}

# nolint end
