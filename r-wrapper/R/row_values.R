# Matching a user's values, such as groups or predictions, to the rows of a fit.

# Read one column on a fit's rows, from a formula, a name, or values for its rows or its table's.
column_on_rows <- function(fit, given, argument) {
  is_name <- is.language(given) || are_names(given, data = NULL)
  if (is_from_python(fit) && is_name) {
    data_error(
      "A fit from Python holds no table to look ",
      in_backticks(argument),
      " up in. Give a value for each of its ",
      fit$nobs,
      " rows."
    )
  }
  columns <- read_columns(given, fit$data, argument)
  if (length(columns) != 1 || NCOL(columns[[1]]) != 1) {
    option_error(in_backticks(argument), " must be one column.")
  }
  if (!is_name && is_padded(columns[[1]], fit)) {
    fitted_rows <- seq_along(columns[[1]])[-fit$na.action]
    return(lapply(columns, take, fitted_rows))
  }
  if (is_name || !in_order_of_fit(columns[[1]], fit, argument)) {
    check_lengths(columns, fit$n_rows %||% fit$nobs)
    columns <- lapply(columns, take, fit$rows %||% TRUE)
  }
  columns
}

# Say whether values are for the fit's rows and those that `na.exclude` left out of its subset.
is_padded <- function(values, fit) {
  padded <- stats::napredict(fit$na.action, fit$fitted.values)
  if (length(padded) == fit$nobs || length(values) != length(padded)) {
    return(FALSE)
  }
  labels <- names(values)
  if (is.null(labels)) length(values) != fit$n_rows else identical(labels, names(padded))
}

# Say whether values are for the fit's rows rather than its table's, and warn if that is in doubt.
in_order_of_fit <- function(values, fit, argument) {
  labels <- names(values)
  own <- names(fit$fitted.values)
  table <- if (is.data.frame(fit$data)) rownames(fit$data)
  if (!is.null(labels) && (identical(labels, own) || identical(labels, table))) {
    return(identical(labels, own))
  }
  # If no row was dropped, the length cannot tell which order is meant, and the table's is taken.
  fits_both <- length(values) == fit$nobs && identical(fit$nobs, fit$n_rows)
  same_rows <- setequal(labels, own) || setequal(labels, table)
  if (length(labels) && !anyDuplicated(labels) && same_rows) {
    warn(paste(
      in_backticks(argument),
      "has the rows' names in another order, and is matched by position. Put it in their order."
    ))
  } else if (fits_both && order_matters(values, fit)) {
    warn(paste(
      in_backticks(argument),
      "is taken in the order of `data`, which `subset` changes. To be sure, name a column instead."
    ))
  }
  length(values) == fit$nobs && !fits_both
}

order_matters <- function(values, fit) {
  reordered <- take(values, fit$rows %||% TRUE)
  !identical(unname(values), unname(reordered))
}
