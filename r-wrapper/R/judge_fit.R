# A judge made from a fit's training rows: those of `on`, or else those of the last fit.

fit_judge <- function(fits, on, keys) {
  judge <- on %||% last_of(fits)
  encode <- function(fit) {
    if (identical(fit$record, judge$record)) {
      return(NULL)
    }
    has_same_table <- is.data.frame(fit$data) && identical(fit$data, judge$data)
    if (is.null(on) && has_same_table) {
      on_shared_rows(fit, judge, keys)
    } else {
      on_rows_of(fit, judge, keys)
    }
  }
  encoded <- unname(lapply(fits, encode))
  list(
    sent = list(fit = if (!is.null(on)) send_fit(judge), encoded = encoded),
    reader = target_reader_of(judge)
  )
}

# Fits of one table can be judged on the rows that they share, which need no encoding. So it is no
# error if the fit cannot be encoded on all the judge's rows.
on_shared_rows <- function(fit, judge, keys) {
  # Python counts from 0, and -1 marks a row that the fit dropped.
  positions <- match(judge$rows, fit$rows, nomatch = 0) - 1
  encoded <- tryCatch(on_rows_of(fit, judge, keys), anchorstats_data_error = function(e) NULL)
  c(list(positions = send_numbers(positions)), encoded)
}

# Encode a fit's outcome, regressors, offset, clusters and periods on the judge's rows.
on_rows_of <- function(fit, judge, keys) {
  if (is_from_python(fit)) {
    return(NULL)
  }
  has_table <- is.data.frame(judge$data)
  has_same_rows <- identical(fit$y, judge$y) && (!has_table || identical(fit$data, judge$data))
  if (has_same_rows) {
    outcome <- send_part(list(x = cbind(outcome = fit$y)))
    regressors <- send_part(list(x = fit$x))
    offsets <- without_nulls(list(offset = fit[["offset"]]))
    return(list(parts = list(outcome, regressors), offset = send_offsets(offsets)))
  }
  if (!has_table) {
    option_error("The fit in `on` has other rows and no data frame. Pass the rows themselves.")
  }
  parts <- lapply(outcome_and_regressors(fit$parts), send_part_on, judge = judge)
  extras <- extras_on(fit, judge$data, c("cluster", "time"), keys)
  offsets <- offsets_on(fit, judge$data)
  columns <- c(flat_columns(extras), offsets)
  if (anyNA(lapply(columns, take, judge$rows), recursive = TRUE)) {
    data_error("The fit that judges keeps rows that miss ", quoted(names(columns)), ".")
  }
  own <- list(parts = parts, offset = send_offsets(offsets, judge$rows))
  c(own, send_extras(extras, judge$rows)[c("groups", "time")])
}

send_part_on <- function(part, judge) {
  frame <- take(new_frame(part, judge$data), judge$rows)
  encoded <- encode_frame(part, frame)
  if (anyNA(encoded$x)) {
    absent <- colnames(encoded$x)[colSums(is.na(encoded$x)) > 0]
    data_error("The fit that judges keeps rows in which ", quoted(absent), " are missing.")
  }
  send_part(encoded)
}
