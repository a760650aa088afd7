# Which rows a model uses: chosen once, for all roles together.

subset_rows <- function(subset, frame) {
  n <- nrow(frame)
  if (is.null(subset)) {
    return(seq_len(n))
  }
  if (is.logical(subset)) {
    if (length(subset) > 1) {
      check_lengths(list(subset = subset), n)
    }
    return(which(rep_len(subset, n)))
  }
  if (is.numeric(subset) && length(subset) == n && n > 2 && all(subset %in% 0:1)) {
    data_error("`subset` holds zeros and ones. For a mask, use TRUE and FALSE.")
  }
  rows <- if (is.character(subset)) match(subset, rownames(frame)) else seq_len(n)[subset]
  if (anyNA(rows)) {
    data_error("`subset` names rows that the data do not have.")
  }
  rows
}

take <- function(x, rows) {
  if (is.data.frame(x) && length(rows) == nrow(x) && !is.unsorted(rows, strictly = TRUE)) {
    return(x)
  }
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}

# Drop the rows that miss a value, weigh nothing, or are alone in their absorbed level.
# Give the positions that are left, the counts by cause, and a record such as na.omit leaves.
choose_rows <- function(frames, extras, rows, na_action, drop_alone = TRUE) {
  columns <- unlist(c(lapply(frames, as.list), unname(extras)), recursive = FALSE)
  check_lengths(columns, nrow(frames[[1]]))
  gaps <- lapply(columns, function(x) (if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x))[rows])
  missing <- Reduce(`|`, gaps)
  incomplete <- quoted(unique(names(Filter(any, gaps))))
  kind <- omission_class(na_action)
  if (any(missing) && is.null(kind)) {
    data_error(
      "Values are missing in ",
      incomplete,
      ". To drop those rows, use `na.action = na.omit`."
    )
  }
  weightless <- alone <- logical(length(rows))
  if (!is.null(extras$weights)) {
    weightless <- !missing & extras$weights[[1]][rows] == 0
  }
  if (drop_alone && !is.null(extras$absorb)) {
    level <- replace(match(extras$absorb[[1]], extras$absorb[[1]])[rows], missing | weightless, NA)
    alone <- tabulate(level, nrow(frames[[1]]))[level] %in% 1
  }
  dropped <- missing | weightless | alone
  if (all(dropped)) {
    data_error(
      "No rows are left to fit.",
      if (any(missing)) paste0(" Values are missing in ", incomplete, ".")
    )
  }
  omitted <- stats::setNames(which(dropped), rownames(frames[[1]])[rows[dropped]])
  list(
    rows = rows[!dropped],
    omitted = rows[dropped],
    na_action = if (any(dropped)) structure(omitted, class = kind %||% "omit"),
    dropped = list(
      list("missing values", sum(missing)),
      list("zero weight", sum(weightless)),
      list("alone in their absorbed level", sum(alone))
    )
  )
}

omits_complete_rows <- function(frames, chosen) {
  if (!length(chosen$omitted)) {
    return(FALSE)
  }
  any(do.call(stats::complete.cases, lapply(Filter(length, frames), take, chosen$omitted)))
}

# Find by trial how an na.action records the rows that it drops, or NULL if it drops none.
omission_class <- function(na_action) {
  if (is.null(na_action)) {
    return(NULL)
  }
  action <- match.fun(na_action)
  if (!is.null(attr(action, "omission"))) {
    return(attr(action, "omission"))
  }
  omitted <- tryCatch(attr(action(data.frame(x = c(1, NA))), "na.action"), error = function(e) NULL)
  if (!is.null(omitted)) class(omitted)
}

read_weights <- function(given, data, name) {
  columns <- read_columns(given, data, name)
  if (length(columns) && !is.numeric(columns[[1]]) && !is.logical(columns[[1]])) {
    refuse_kind(columns[[1]], names(columns))
  }
  columns
}

# Read the columns that go with the rows: weights, clusters, periods and the absorbed factor.
read_extras <- function(given, data, weights_name = "weights") {
  extras <- list(
    weights = read_weights(given$weights, data, weights_name),
    groups = read_columns(given$cluster, data, "cluster"),
    time = read_columns(given$time, data, "time"),
    absorb = read_columns(given$absorb, data, "absorb")
  )
  if (length(extras$absorb) > 1 || length(extras$weights) > 1) {
    option_error("`absorb` takes one factor, and `weights` one column.")
  }
  Filter(length, extras)
}

send_extras <- function(extras, rows) {
  extras <- lapply(extras, lapply, take, rows)
  extras$absorb <- if (length(extras$absorb)) lapply(extras$absorb, as_levels)
  sent <- lapply(extras, send_columns)
  list(
    weights = sent$weights[[1]],
    absorb = sent$absorb[[1]],
    groups = sent$groups,
    time = sent$time
  )
}
