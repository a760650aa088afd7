# The columns that go with a model's rows: weights, clusters, periods and absorbed factors.

read_weights <- function(given, data, name) {
  columns <- read_columns(given, data, name)
  if (length(columns) && !is.numeric(columns[[1]]) && !is.logical(columns[[1]])) {
    refuse_kind(columns[[1]], names(columns))
  }
  columns
}

# Give a list of columns for each kind that is given, under Python's name for it.
read_extras <- function(given, data, weights_name = "weights") {
  extras <- list(
    weights = read_weights(given$weights, data, weights_name),
    groups = read_columns(given$cluster, data, "cluster"),
    time = read_columns(given$time, data, "time"),
    absorb = read_columns(given$absorb, data, "absorb")
  )
  if (length(extras$weights) > 1) {
    option_error("`weights` takes one column.")
  }
  if (!is.null(given$absorb) && !length(extras$absorb)) {
    option_error("`absorb` is empty. For no fixed effects, leave it out.")
  }
  Filter(length, extras)
}

send_extras <- function(extras, rows) {
  extras <- lapply(extras, lapply, take, rows)
  extras$absorb <- if (length(extras$absorb)) lapply(extras$absorb, as_levels)
  sent <- lapply(extras, send_columns)
  list(
    weights = sent$weights[[1]],
    absorb = sent$absorb,
    groups = sent$groups,
    time = sent$time
  )
}
