# Words Python's errors and warnings, which cross as their classes and fields.

# Signal a problem with `abort` or `warn`. `own` has names that differ in the function at work.
signal_problem <- function(problem, signal, own = NULL) {
  classes <- sprintf("anchorstats%s", tolower(gsub("([A-Z])", "_\\1", unlist(problem$classes))))
  fields <- lapply(problem$fields, unlist)
  wording <- if (length(fields)) wordings[[classes[1]]]
  message <- if (is.null(wording)) {
    code <- vapply(problem$code, code_in_r, "", c(own, glossary))
    paste0(unlist(problem$prose), c(sprintf("`%s`", code), ""), collapse = "")
  } else {
    wording(fields)
  }
  # A resample's or a fold's problem may quote a collinearity error. R's remedy is to drop the term.
  message <- sub(', or build the model with `collinear = "drop"`', "", message, fixed = TRUE)
  signal(message, classes, fields)
}

# The problems whose causes or remedies are not the same in R.
wordings <- list(
  anchorstats_collinearity_error = function(fields) {
    fault <- if (length(fields$columns) > 1) "are collinear" else "is zero in every row"
    paste0("Among the regressors, ", quoted(fields$columns), " ", fault, ". Drop a term.")
  },
  anchorstats_covariance_option_error = function(fields) {
    named <- function(keys) in_backticks(replace(keys, keys == "groups", "cluster"))
    kind <- in_backticks(paste("cov_type =", typed(fields$cov_type)))
    if (fields$option %in% fields$takes) {
      other <- if (fields$option == "maxlags") " Or use `cov_type = \"EWC\"`, which needs no lags."
      return(paste0(kind, " needs ", named(fields$option), ".", other))
    }
    # In R, set.seed() stands for `rng`.
    takes <- setdiff(fields$takes, "rng")
    takes <- if (length(takes)) toString(named(takes)) else "none"
    paste0(kind, " has no option ", named(fields$option), ". It takes ", takes, ".")
  },
  anchorstats_unseen_level_error = function(fields) {
    paste0(
      "Column ",
      quoted(fields$column),
      " has levels that training never saw: ",
      quoted(fields$levels),
      ". The known levels are ",
      quoted(fields$known),
      "."
    )
  }
)

# Any other problem reads the same in both languages, but for what these things are called.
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
  "PooledProxyAnchorRegression" = "pooled = TRUE",
  "fit_regularized" = "anchor_lm(alpha = )",
  "proxy_test" = "proxy_test()",
  "backtest" = "backtest()",
  "folds=10" = "folds = 10",
  "rng" = "seed",
  "pd.to_datetime" = "as.Date()",
  "cov_kwds['groups']" = "cluster",
  "cov_kwds['time']" = "time",
  "cov_kwds" = "cluster",
  "missing='drop'" = "na.action = na.omit"
)

code_in_r <- function(code, names) {
  if (code$text %in% names(names)) {
    return(names[[code$text]])
  }
  paste(c(code$name, if (!is.null(code$value)) typed(code$value)), collapse = " = ")
}
