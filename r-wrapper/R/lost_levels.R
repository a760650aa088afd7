# Predictions for the levels whose training rows were all dropped.

# Mark the rows whose level of a factor was lost, and say so. `columns` holds that factor, or the
# columns that it crosses.
has_lost_level <- function(columns, name, lost_levels) {
  is_lost <- logical(length(columns[[1]]))
  for (lost in Filter(function(lost) lost$factor == name, lost_levels)) {
    labels <- as.character(cells(columns))
    gone <- lapply(seq_along(columns), function(i) unlist(lapply(lost$levels, `[[`, i)))
    rows <- labels %in% as.character(cells(gone))
    if (any(rows)) {
      levels <- unique(do.call(paste, c(lapply(unname(columns), `[`, rows), sep = ":")))
      warn(
        sprintf(
          paste(
            "The prediction is NA for %s. In training, the factor %s lost the %s %s, whose rows",
            "were all dropped (%s)."
          ),
          counted(sum(rows), "row"),
          quoted(name),
          if (length(levels) == 1) "level" else "levels",
          quoted(levels),
          toString(unlist(lost$causes))
        ),
        "anchorstats_dropped_level_warning"
      )
    }
    is_lost <- is_lost | rows
  }
  is_lost
}

without_lost_levels <- function(x, name, lost_levels) {
  replace(x, has_lost_level(list(x), name, lost_levels), NA)
}
