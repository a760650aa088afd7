# Checks of single arguments, in R's own terms.

# With `combined`, fits that are combined over imputations will do too.
check_fit <- function(fit, combined = FALSE) {
  if (is_combined(fit)) {
    if (combined) {
      return(invisible())
    }
    option_error(
      "This takes a fit to one table, and not fits that are combined over imputations. Each ",
      "imputation's own is in their `fits`."
    )
  }
  if (!inherits(fit, "anchor_lm")) {
    option_error(
      "Expected the result of `anchor_lm()` or `anchor_glm()`. For OLS or the ordinary GLM, use ",
      "`lambda = 0`."
    )
  }
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    option_error("`level` must lie between 0 and 1. For 95%, use 0.95.")
  }
  1 - level
}

# The probabilities below the two limits of an interval.
tails_of <- function(level) {
  alpha <- alpha_of(level)
  c(alpha / 2, 1 - alpha / 2)
}

# Check that each option is NULL or one value of the right type. Python checks their ranges.
check_single <- function(...) {
  values <- without_nulls(list(...))
  for (name in names(values)) {
    # An empty value counts as none, but an empty `lambda` must not turn into the default.
    if (length(values[[name]]) > 0 || name == "lambda") {
      check_single_value(values[[name]], name)
    }
  }
}

check_single_value <- function(value, name) {
  if (length(value) != 1 || !is_known(value)) {
    option_error(
      in_backticks(name),
      " must be one finite value, not ",
      typed(value),
      ".",
      if (name == "lambda") " For several, use `anchor_path()`. 1e8 stands for infinity."
    )
  }
  if (is.character(value)) {
    # This refuses text that is not valid.
    as_utf8(value)
  }
  is_flag <- name %in% c("use_t", "debias", "standardize", "shift")
  if (is_flag && !is.logical(value)) {
    option_error(in_backticks(name), " must be TRUE or FALSE.")
  }
  if (!is_flag && is.logical(value)) {
    option_error(in_backticks(name), " must not be TRUE or FALSE.")
  }
}

check_flags <- function(...) {
  values <- list(...)
  for (name in names(values)) {
    if (!isTRUE(values[[name]]) && !isFALSE(values[[name]])) {
      option_error(in_backticks(name), " must be TRUE or FALSE.")
    }
  }
}

is_known <- function(x) is.atomic(x) && !anyNA(x) && !any(is.infinite(x))
