# Predictions for the levels whose training rows were all dropped.

# Mark the rows whose level of a factor was lost, and say so. `columns` holds that factor, or the
# columns that it crosses.
has_lost_level <- function(columns, name, lost_levels) {
  is_lost <- logical(length(columns[[1]]))
  # There is a record for each set of causes.
  records <- Filter(function(lost) lost$factor == name, lost_levels)
  for (lost in records) {
    labels <- as.character(cells(columns))
    lost_columns <- lapply(seq_along(columns), function(i) unlist(lapply(lost$levels, `[[`, i)))
    rows <- labels %in% as.character(cells(lost_columns))
    if (any(rows)) {
      warn_of_lost_rows(columns, rows, name, unlist(lost$causes))
    }
    is_lost <- is_lost | rows
  }
  is_lost
}

warn_of_lost_rows <- function(columns, rows, name, causes) {
  values <- lapply(unname(columns), `[`, rows)
  levels <- unique(do.call(paste, c(values, sep = ":")))
  message <- sprintf(
    paste(
      "The prediction is NA for %s. In training, the factor %s lost the %s %s, whose rows",
      "were all dropped (%s)."
    ),
    counted(sum(rows), "row"),
    quoted(name),
    if (length(levels) == 1) "level" else "levels",
    quoted(levels),
    toString(causes)
  )
  warn(message, "anchorstats_dropped_level_warning")
}

without_lost_levels <- function(x, name, lost_levels) {
  replace(x, has_lost_level(list(x), name, lost_levels), NA)
}
