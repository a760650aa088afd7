# Words Python's errors and warnings, which cross as their classes, fields and messages.

# Signal a problem with `abort` or `warn`.
signal_problem <- function(problem, signal) {
  # Python's DataError becomes anchorstats_data_error.
  snake_case <- tolower(gsub("([A-Z])", "_\\1", unlist(problem$classes)))
  classes <- sprintf("anchorstats%s", snake_case)
  fields <- lapply(problem$fields, unlist)
  wording <- if (length(fields)) wordings[[classes[1]]]
  message <- if (is.null(wording)) problem$message else wording(fields)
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
