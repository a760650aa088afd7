# Offsets: the part of a predictor that has no coefficient. As in lm, each `offset()` among the
# regressors and the argument `offset` are added up. They travel as a named list of columns.

formula_offsets <- function(frame) as.list(frame)[attr(attr(frame, "terms"), "offset")]

# Evaluate the argument `offset` on the training data, as a named list of one column or of none.
read_offset_argument <- function(code, data, env) {
  values <- eval(code, data, env)
  name <- if (is.language(code)) deparse1(code) else "offset"
  if (!is.null(values)) stats::setNames(list(values), name)
}

# Give a part that evaluates the argument `offset` on other rows, or NULL if it came as values.
offset_argument_part <- function(code, model, data, rows) {
  if (!is.language(code) || uses_dollar(code)) {
    return(NULL)
  }
  terms <- stats::terms(formula_like(call("offset", code), model = model$formula))
  frame <- evaluate_part(terms, data, training = TRUE)
  part <- c(list(terms = attr(frame, "terms")), note_columns(frame, data, rows))
  if (length(part$columns)) part
}

# Give the offsets of other rows, for a fit made in R. `argument` names the table in an error.
offsets_on <- function(fit, data, argument = NULL) {
  part <- fit$parts[[regressor_role]]
  has_term <- !is.null(attr(part$terms, "offset"))
  in_formula <- if (has_term) formula_offsets(new_frame(part, data, argument))
  if (is.null(fit$given[["offset"]])) {
    return(in_formula)
  }
  if (is.null(fit$offset_part)) {
    option_error(
      "The fit's `offset` came as values, so it is not known for other rows. Write it in the ",
      "data's columns, as in `offset = log(years)`."
    )
  }
  c(in_formula, as.list(new_frame(fit$offset_part, data, argument)))
}

# Add up some offsets on some rows. With no offsets, give NULL.
total_offset <- function(offsets, rows = TRUE) {
  read_one <- function(x, name) {
    if (NCOL(x) != 1) {
      data_error("The offset ", quoted(name), " must be one column.")
    }
    as.double(as_numbers(take(x, rows), name))
  }
  Reduce(`+`, Map(read_one, offsets, names(offsets)))
}

send_offsets <- function(offsets, rows = TRUE) {
  if (length(offsets)) {
    send_column(total_offset(offsets, rows), paste(names(offsets), collapse = " + "))
  }
}

# Give the offset of each row to predict, which is zero if the fit has none.
new_offset <- function(fit, data) {
  offsets <- if (is_from_python(fit)) python_offsets(fit, data) else offsets_on(fit, data)
  total_offset(offsets) %||% 0
}

# A fit from Python names the column of its offset, and that of its exposure.
python_offsets <- function(fit, data) {
  offset <- fit$offset_columns[["offset"]]
  exposure <- fit$offset_columns[["exposure"]]
  offsets <- lapply(stats::setNames(nm = offset), column_of, data = data)
  if (is.null(exposure)) {
    return(offsets)
  }
  values <- as_numbers(column_of(data, exposure), exposure)
  if (any(values <= 0, na.rm = TRUE)) {
    data_error("The exposure ", quoted(exposure), " must be above zero, to have a logarithm.")
  }
  c(offsets, stats::setNames(list(log(values)), exposure))
}
