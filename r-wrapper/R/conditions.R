# Classed conditions. The classes are those of the Python package, in snake case.

abort <- function(message, classes = NULL, fields = NULL) {
  stop(do.call(errorCondition, c(message, fields, class = list(c(classes, "anchorstats_error")))))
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

counted <- function(n, noun) paste0(n, " ", noun, if (n != 1) "s")

quoted <- function(names) {
  shown <- paste0("'", utils::head(names, 6), "'", collapse = ", ")
  if (length(names) > 6) paste(shown, "and", length(names) - 6, "more") else shown
}

`%||%` <- function(x, y) if (is.null(x)) y else x
