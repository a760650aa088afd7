# Methods for the packages that print tables: modelsummary, parameters, performance and texreg.
# nolint start: object_name_linter, object_length_linter.

# modelsummary hands its table's options to every method. They are let by, but for those that change
# an lm's numbers or rows, which these methods would otherwise ignore in silence.
are_table_options <- function(names) {
  change_numbers <- c("standardize", "bootstrap", "p_adjust", "ci_method", "vcov_args")
  change_rows <- c("keep", "drop", "include_reference")
  length(frames_of("modelsummary")) > 0 && !any(names %in% c(change_numbers, change_rows))
}

# Refuse `vcov = "classical"`, under which modelsummary would label the fit's robust errors as
# classical. It tells no method of that request, so this reads the call in progress: the name of the
# covariance for model `i` of its loop, and the argument as written, in case the user renamed it.
#' @exportS3Method modelsummary::tidy_custom
tidy_custom.anchor_lm <- function(x, ...) {
  asked <- vcov_as_written(modelsummary::get_estimates, column = 1)
  for (frame in frames_of("modelsummary")) {
    covariances <- if (is.numeric(frame$i)) parent.env(frame)$vcov
    if (is.list(covariances) && length(names(covariances)) && is.null(covariances[[frame$i]])) {
      asked <- c(names(covariances)[frame$i], vcov_as_written(modelsummary::modelsummary, frame$i))
    }
  }
  if (any(tolower(asked) %in% c("iid", "classical", "constant"))) {
    option_error("A fit has no classical covariance. Leave out `vcov` for its own robust one.")
  }
  NULL
}

# Give the text that the innermost call to `f` had as its `vcov` for one column, if it had any.
vcov_as_written <- function(f, column) {
  calls <- Filter(function(i) identical(sys.function(i), f), seq_len(sys.nframe()))
  if (!length(calls)) {
    return(NULL)
  }
  position <- max(calls)
  # By now "classical" has become NULL. A matrix or a table came from something else, whose code
  # need not run again.
  current <- sys.frame(position)$vcov
  if (is.matrix(current) || is.data.frame(current)) {
    return(NULL)
  }
  caller <- sys.frame(sys.parents()[position])
  written <- match.call(f, sys.call(position), envir = caller)[["vcov"]]
  # Another column's code may be a bootstrap, which must not run again.
  if (is.call(written) && identical(written[[1]], quote(list))) {
    written <- written[[column + 1]]
  }
  asked <- eval(written, caller)
  if (is.vector(asked) && length(asked) > 1) {
    asked <- asked[column]
  }
  if (is.vector(asked)) unlist(Filter(is.character, as.list(asked)))
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.anchor_lm <- function(x, ...) {
  needs_errors(x)
  shown <- function(value) format(value, digits = 3, nsmall = 3)
  rows <- list(lambda = format(x$lambda %||% "target"))
  if (is_adapted(x)) {
    rows[["Rows adapted to"]] <- format(x$adaptation$nobs)
  } else {
    limits <- stats::confint(x$risk)
    rows[[training_label(x)]] <- shown(x$training_risk$plug_in)
    rows[[paste(x$risk_label, "(own set)")]] <- shown(x$risk$value)
    # Among fits with different risks, modelsummary does not keep this row under the one above.
    interval_label <- paste0(x$risk_label, ", 95% interval")
    rows[[interval_label]] <- sprintf("[%s, %s]", shown(limits[[1]]), shown(limits[[2]]))
  }
  # NA removes the rows of `glance()` that these replace.
  rows[training_column(x)] <- NA
  rows[c("risk", "risk.std.error", "risk.conf.low", "risk.conf.high")] <- NA
  rows[c("within.r.squared", "deviance.explained")] <- NA
  rows$`Deviance explained` <- if (is_glm(x) && !is_adapted(x)) {
    sprintf("%.3f", overall_r_squared(x))
  }
  rows$r2.within <- if (!is.null(x$absorbed)) x$r.squared
  rows[sprintf("FE: %s", absorbed_names(x))] <- "X"
  list2DF(rows)
}

#' @exportS3Method parameters::model_parameters
model_parameters.anchor_lm <- function(
  model,
  ci = 0.95,
  exponentiate = FALSE,
  vcov = NULL,
  vcov_args = NULL,
  ...
) {
  refuse_dots(..., .unused = "effects")
  model <- with_asked_covariance(model, vcov, vcov_args)
  level <- ci %||% 0.95
  found <- estimated_rows(model, level, exponentiate = exponentiate)
  # By the delta method, the error of exp(b) is exp(b) times that of b.
  se <- if (exponentiate) found$std.error * found$estimate else found$std.error
  out <- data.frame(
    Parameter = found$term,
    Coefficient = found$estimate,
    SE = se,
    CI = level,
    CI_low = found$conf.low,
    CI_high = found$conf.high,
    statistic = found$statistic,
    df_error = test_df(model),
    p = found$p.value
  )
  row.names(out) <- attr(found, "row.names")
  names(out)[names(out) == "statistic"] <- if (model$use_t) "t" else "z"
  if (!is.numeric(ci)) {
    out <- out[!startsWith(names(out), "CI")]
  }
  structure(
    out,
    class = c("parameters_model", "data.frame"),
    ci = ci,
    exponentiate = exponentiate,
    model_class = class(model)[1],
    pretty_labels = pretty_labels(model),
    title = "",
    digits = 2,
    ci_digits = 2,
    p_digits = 3
  )
}

# The rows of `tidy()`, with their limits, for the coefficients that are not aliased.
estimated_rows <- function(fit, level, exponentiate = FALSE) {
  found <- tidy.anchor_lm(fit, conf.int = TRUE, conf.level = level, exponentiate = exponentiate)
  found[!is_aliased(fit), ]
}

# modelsummary's `coef_rename` matches rows by names such as "g [west]". parameters makes those only
# for the classes that it lists, so they come from an lm, which is fitted only when they are wanted.
# They do not depend on the outcome, so plain numbers stand in for one that lm would refuse.
pretty_labels <- function(fit) {
  is_renaming <- function(frame) isTRUE(frame$coef_rename)
  if (is_from_python(fit) || !any(vapply(frames_of("modelsummary"), is_renaming, NA))) {
    return(NULL)
  }
  # insight looks the data up by name, in the formula's environment.
  formula <- stats::formula(fit)
  env <- list2env(list(fitted_rows = rows_used(fit)), parent = environment(formula))
  environment(formula) <- env
  if (is_glm(fit)) {
    formula[[2]] <- quote(.outcome)
    env$.outcome <- fit$y
  }
  arguments <- list(formula, quote(fitted_rows), contrasts = fit$contrasts)
  ols <- do.call(stats::lm, arguments, envir = env)
  attr(parameters::model_parameters(ols, ci = NULL, verbose = FALSE), "pretty_labels")
}

# The default would give symmetric limits under the bootstrap.
#' @exportS3Method parameters::ci
ci.anchor_lm <- function(x, ci = 0.95, vcov = NULL, vcov_args = NULL, method = NULL, ...) {
  refuse_dots(...)
  if (!is.null(method) && !identical(tolower(method), "wald")) {
    option_error("A fit's intervals are of its own kind. For another, refit with `cov_type`.")
  }
  x <- with_asked_covariance(x, vcov, vcov_args)
  tables <- lapply(ci, function(level) {
    found <- estimated_rows(x, level)
    data.frame(
      Parameter = found$term,
      CI = level,
      CI_low = found$conf.low,
      CI_high = found$conf.high
    )
  })
  do.call(rbind, tables)
}

# The default would ignore the weights.
#' @exportS3Method performance::r2
r2.anchor_lm <- function(model, ...) {
  refuse_dots(..., .unused = "model_info")
  if (has_deviance(model)) {
    option_error("This family has no R-squared. `glance()` has the share of deviance explained.")
  }
  found <- list(
    R2 = c(R2 = overall_r_squared(model)),
    R2_adjusted = c("adjusted R2" = adjusted_r_squared(model))
  )
  structure(found, model_type = "Linear", class = "r2_generic")
}

texreg_table <- function(
  model,
  level = 0.95,
  include.rsquared = TRUE,
  include.nobs = TRUE,
  include.groups = TRUE,
  ...
) {
  # A fit has no adjusted R-squared to leave out.
  refuse_dots(..., .unused = "include.adjrs")
  found <- estimated_rows(model, level)
  # texreg prints limits in place of errors if it has them, which suits the bootstrap's.
  shows_limits <- model$interval != "normal"
  facts <- c(
    "R$^2$" = if (include.rsquared && !has_deviance(model)) overall_r_squared(model),
    "Deviance explained" = if (include.rsquared && has_deviance(model)) model$r.squared,
    "R$^2$ (within)" = if (include.rsquared && !is.null(model$absorbed)) model$r.squared,
    lambda = model$lambda,
    stats::setNames(model$risk$value, paste(model$risk_label, "(own set)"))
  )
  # The fixed effects are worded as texreg words fixest's.
  groups <- lengths(lapply(absorbed_factors(model), `[[`, "levels"))
  names(groups) <- sprintf("Num. groups: %s", absorbed_names(model))
  rows <- c("Num. obs." = model$nobs, "Rows adapted to" = model[["adaptation"]]$nobs)
  counts <- c(if (include.nobs) rows, if (include.groups) groups)
  texreg::createTexreg(
    coef.names = found$term,
    coef = found$estimate,
    se = found$std.error,
    pvalues = found$p.value,
    ci.low = if (shows_limits) found$conf.low else numeric(),
    ci.up = if (shows_limits) found$conf.high else numeric(),
    gof.names = names(c(facts, counts)),
    gof = unname(c(facts, counts)),
    gof.decimal = c(rep(TRUE, length(facts)), rep(FALSE, length(counts)))
  )
}

# texreg's generic is S4, which NAMESPACE cannot register for a package that may be absent.
register_texreg <- function(...) {
  where <- new.env(parent = asNamespace("texreg"))
  methods::setOldClass(c("anchor_glm", "anchor_lm"), where = where)
  methods::setMethod(texreg::extract, "anchor_lm", texreg_table, where = where)
}

# nolint end
