# Methods for the packages that print tables: modelsummary, parameters and texreg.
# nolint start: object_name_linter, object_length_linter.

# modelsummary hands its table's options to every method. They pass, unless they would change what
# it shows for an lm.
are_table_options <- function(names) {
  honoured <- c("standardize", "bootstrap", "p_adjust", "keep", "drop", "include_reference")
  length(frames_of("modelsummary")) > 0 && !any(names %in% c(honoured, "ci_method", "vcov_args"))
}

# For "classical" errors modelsummary takes `vcov(x)`, and tells no method that it was asked for
# them. Only the labels in its loop over the models show it.
#' @exportS3Method modelsummary::tidy_custom
tidy_custom.anchor_lm <- function(x, ...) {
  for (frame in frames_of("modelsummary")) {
    label <- if (is.numeric(frame$i)) names(parent.env(frame)$vcov)[frame$i]
    if (any(tolower(label) %in% c("iid", "classical", "constant"))) {
      option_error("A fit has no classical covariance. Leave out `vcov` for its own robust one.")
    }
  }
  NULL
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.anchor_lm <- function(x, ...) {
  needs_errors(x)
  shown <- function(value) format(value, digits = 3, nsmall = 3)
  limits <- stats::confint(x$risk)
  rows <- list(
    format(x$lambda %||% "target"),
    shown(x$training_risk$plug_in),
    shown(x$risk$value),
    sprintf("[%s, %s]", shown(limits[[1]]), shown(limits[[2]]))
  )
  names(rows) <- c("lambda", "Training MSE", paste(x$risk_label, "(own set)"), "Its 95% interval")
  # NA removes the rows of `glance()` that these replace.
  rows[c("training.mse", "risk", "risk.std.error", "risk.conf.low", "risk.conf.high")] <- NA
  rows$within.r.squared <- NA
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
  refuse_dots(..., .unused = c("verbose", "effects"))
  given <- if (!is.null(vcov)) insight::get_varcov(model, vcov = vcov, vcov_args = vcov_args)
  if (!is.null(given)) {
    model <- with_covariance(model, given)
  }
  found <- tidy.anchor_lm(model, TRUE, ci %||% 0.95, exponentiate = exponentiate)
  out <- data.frame(
    Parameter = found$term,
    Coefficient = found$estimate,
    SE = found$std.error * if (exponentiate) found$estimate else 1,
    CI = ci %||% 0.95,
    CI_low = found$conf.low,
    CI_high = found$conf.high,
    statistic = found$statistic,
    df_error = test_df(model),
    p = found$p.value
  )[!is_aliased(model), ]
  names(out)[names(out) == "statistic"] <- if (model$use_t) "t" else "z"
  structure(
    out[is.numeric(ci) | !startsWith(names(out), "CI")],
    class = c("parameters_model", "data.frame"),
    ci = ci,
    exponentiate = exponentiate,
    model_class = "anchor_lm",
    title = "",
    digits = 2,
    ci_digits = 2,
    p_digits = 3
  )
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
  found <- tidy.anchor_lm(model, TRUE, level)[!is_aliased(model), ]
  # texreg prints limits in place of errors if it has them, which suits the bootstrap's.
  limited <- model$interval != "normal"
  facts <- c(
    "R$^2$" = if (include.rsquared) overall_r_squared(model),
    "R$^2$ (within)" = if (include.rsquared && !is.null(model$absorbed)) model$r.squared,
    lambda = model$lambda,
    stats::setNames(model$risk$value, paste(model$risk_label, "(own set)"))
  )
  # The fixed effects are worded as texreg words fixest's.
  groups <- lengths(lapply(absorbed_factors(model), `[[`, "levels"))
  names(groups) <- sprintf("Num. groups: %s", absorbed_names(model))
  counts <- c("Num. obs." = if (include.nobs) model$nobs, if (include.groups) groups)
  texreg::createTexreg(
    found$term,
    found$estimate,
    found$std.error,
    found$p.value,
    found$conf.low[limited],
    found$conf.high[limited],
    names(c(facts, counts)),
    unname(c(facts, counts)),
    rep(c(TRUE, FALSE), c(length(facts), length(counts)))
  )
}

# texreg's generic is S4, which NAMESPACE cannot register for a package that may be absent.
register_texreg <- function(...) {
  where <- new.env(parent = asNamespace("texreg"))
  methods::setOldClass("anchor_lm", where = where)
  methods::setMethod(texreg::extract, "anchor_lm", texreg_table, where = where)
}

# nolint end
