# Classed conditions. The classes are those of the Python package, in snake case.

abort <- function(message, classes = NULL) {
  stop(errorCondition(message, class = c(classes, "anchorstats_error")))
}

warn <- function(message, classes = NULL) {
  warning(warningCondition(message, class = c(classes, "anchorstats_warning")))
}

# What R calls the things that Python's messages name.
glossary <- c(
  "lam" = "lambda",
  "lams" = "lambdas",
  "lam=0" = "lambda = 0",
  "groups" = "cluster",
  "C()" = "factor()",
  "fit" = "anchor_lm()",
  "Target(mean, cov)" = "list(mean = , cov = )",
  "AnchorRegression" = "observed = TRUE",
  "ProxyAnchorRegression" = "y ~ x | w",
  "CrossProxyAnchorRegression" = "y ~ x | w | z",
  "PooledProxyAnchorRegression" = "pooled = TRUE",
  "fit_regularized" = "anchor_lm(alpha = )",
  "proxy_test" = "proxy_test()",
  "backtest" = "backtest()",
  "rank=" = "rank",
  "folds=10" = "folds = 10",
  "rng" = "seed",
  "collinear='drop'" = "anchor_lm(alpha = )",
  "pd.to_datetime" = "as.Date()",
  "cov_kwds['groups']" = "cluster",
  "cov_kwds['maxlags']" = "maxlags",
  "cov_kwds" = "cluster",
  "missing='drop'" = "na.action = na.omit"
)

# Word a problem from Python, and signal it with `abort` or `warn`.
signal_from_python <- function(problem, signal) {
  code <- vapply(problem$code, function(code) in_backticks(code_in_r(code)), "")
  classes <- paste0("anchorstats", tolower(gsub("([A-Z])", "_\\1", unlist(problem$classes))))
  message <- paste0(unlist(problem$prose), c(code, ""), collapse = "")
  signal(message, if (length(problem$classes)) classes)
}

code_in_r <- function(code) {
  if (code$text %in% names(glossary)) {
    return(glossary[[code$text]])
  }
  paste(c(code$name, if (!is.null(code$value)) typed(code$value)), collapse = " = ")
}

data_error <- function(...) abort(paste0(...), "anchorstats_data_error")

formula_error <- function(...) abort(paste0(...), "anchorstats_formula_error")

option_error <- function(...) abort(paste0(...), "anchorstats_option_error")

quoted <- function(names) {
  shown <- paste0("'", utils::head(names, 6), "'", collapse = ", ")
  if (length(names) > 6) paste(shown, "and", length(names) - 6, "more") else shown
}

`%||%` <- function(x, y) if (is.null(x)) y else x
