# Classed conditions. The classes are those of the Python package, in snake case.

abort <- function(message, classes = NULL, fields = NULL) {
  classes <- c(classes, "anchorstats_error")
  stop(do.call(errorCondition, c(message, fields, class = list(classes))))
}

warn <- function(message, classes = NULL, fields = NULL) {
  classes <- c(classes, "anchorstats_warning")
  warning(do.call(warningCondition, c(message, fields, class = list(classes))))
}

# Evaluate code, and let each of its distinct warnings through once.
warning_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(problem) {
    if (conditionMessage(problem) %in% seen) {
      tryInvokeRestart("muffleWarning")
    }
    seen <<- c(seen, conditionMessage(problem))
  })
}

data_error <- function(...) abort(paste0(...), "anchorstats_data_error")

formula_error <- function(...) abort(paste0(...), "anchorstats_formula_error")

option_error <- function(...) abort(paste0(...), "anchorstats_option_error")
