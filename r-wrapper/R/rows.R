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

# As in lm, `na.exclude` also leaves a gap for each row whose `subset` is NA.
with_undecided_rows <- function(subset, used, names) {
  rows <- seq_along(names)[subset]
  omitted <- which(!rows %in% used)
  labels <- make.unique(ifelse(is.na(rows), "NA", names[rows]))
  structure(omitted, names = labels[omitted], class = "exclude")
}

take <- function(x, rows) {
  if (is.data.frame(x) && length(rows) == nrow(x) && !is.unsorted(rows, strictly = TRUE)) {
    return(x)
  }
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}

# Python drops the rows that miss a value, weigh nothing, or are alone in their absorbed level.
# Give the positions that are left, a record such as na.omit leaves, and the `losses` for Python:
# the counts by cause and by column, and the levels that went with the rows. Rows that only judge a
# fit lose no levels, so they give no `factors`.
choose_rows <- function(frames, extras, rows, na_action, drop_alone = TRUE, factors = NULL) {
  columns <- unlist(c(lapply(unname(frames), as.list), unname(extras)), recursive = FALSE)
  check_lengths(columns, nrow(frames[[1]]))
  gaps <- lapply(Filter(anyNA, columns), function(x) {
    (if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x))[rows]
  })
  gaps <- Filter(any, gaps)
  deciding <- extras[intersect(c("weights", if (drop_alone) "absorb"), names(extras))]
  if (!length(gaps) && !length(deciding) && length(rows)) {
    return(list(rows = rows))
  }
  incomplete <- if (length(gaps)) paste0("Values are missing in ", quoted(unique(names(gaps))), ".")
  kind <- omission_class(na_action)
  if (length(gaps) && is.null(kind)) {
    data_error(incomplete, " To drop those rows, use `na.action = na.omit`.")
  }
  missing <- Reduce(`|`, gaps, logical(length(rows)))
  counts <- unname(Map(list, send_text(names(gaps)), lapply(gaps, sum)))
  request <- list(
    missing = send_numbers(missing),
    gaps = counts,
    factors = send_columns(lapply(factors, take, rows))
  )
  found <- ask_python("rows", c(request, send_extras(deciding, rows)))
  dropped <- found$keep == 0
  if (all(dropped)) {
    causes <- vapply(found$dropped, function(cause) paste(cause[[2]], "dropped:", cause[[1]]), "")
    why <- if (length(rows)) toString(causes) else "the table or its subset is empty"
    data_error(paste(c(paste0("No rows are left to fit (", why, ")."), incomplete), collapse = " "))
  }
  omitted <- stats::setNames(which(dropped), rownames(frames[[1]])[rows[dropped]])
  list(
    rows = rows[!dropped],
    omitted = rows[dropped],
    na_action = if (any(dropped)) structure(omitted, class = kind %||% "omit"),
    losses = list(dropped = found$dropped, gaps = counts, lost_levels = found$lost_levels)
  )
}

factors_of <- function(frames) {
  columns <- unlist(lapply(frames, as.list), recursive = FALSE)
  is_factor <- function(x) (is.factor(x) || is.character(x)) && is.null(dim(x))
  Filter(is_factor, columns[!duplicated(names(columns))])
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

# Read the columns that go with the rows: weights, clusters, periods and the absorbed factors.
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

# Read one column on a fit's rows, from a formula, a name, or values for its rows or its table's.
column_on_rows <- function(fit, given, argument) {
  is_name <- is.language(given) || (is.character(given) && length(given) <= 2)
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
    return(lapply(columns, take, seq_along(columns[[1]])[-fit$na.action]))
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
  fits_both <- length(values) == fit$nobs && identical(fit$nobs, fit$n_rows)
  same_rows <- setequal(labels, own) || setequal(labels, table)
  if (length(labels) && !anyDuplicated(labels) && same_rows) {
    warn(paste(
      in_backticks(argument),
      "has the rows' names in another order, and is matched by position. Put it in their order."
    ))
  } else if (fits_both && !identical(unname(values), unname(take(values, fit$rows %||% TRUE)))) {
    warn(paste(
      in_backticks(argument),
      "is taken in the order of `data`, which `subset` changes. To be sure, name a column instead."
    ))
  }
  length(values) == fit$nobs && !fits_both
}
