# Classed conditions. The classes are those of the Python package, in snake case.

abort <- function(message, classes = NULL) {
  stop(errorCondition(message, class = c(classes, "anchorstats_error")))
}

warn <- function(message, classes = NULL) {
  warning(warningCondition(message, class = c(classes, "anchorstats_warning")))
}

data_error <- function(...) abort(paste0(...), "anchorstats_data_error")

formula_error <- function(...) abort(paste0(...), "anchorstats_formula_error")

option_error <- function(...) abort(paste0(...), "anchorstats_option_error")

quoted <- function(names) {
  shown <- paste0("'", utils::head(names, 6), "'", collapse = ", ")
  if (length(names) > 6) paste(shown, "and", length(names) - 6, "more") else shown
}

check_fit <- function(fit) {
  if (!inherits(fit, "anchor_lm")) {
    option_error("Expected the result of `anchor_lm()`. For OLS, use `lambda = 0`.")
  }
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    option_error("`level` must lie between 0 and 1. For 95%, use 0.95.")
  }
  1 - level
}

`%||%` <- function(x, y) if (is.null(x)) y else x
