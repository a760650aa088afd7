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

# Take rows of a vector, a matrix or a data frame. A whole data frame is not copied.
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
  gaps <- find_gaps(columns, rows)
  # Only gaps, weights and fixed effects can drop a row, so without them Python need not be asked.
  deciding <- extras[intersect(c("weights", if (drop_alone) "absorb"), names(extras))]
  if (!length(gaps) && !length(deciding) && length(rows)) {
    return(list(rows = rows))
  }
  kind <- omission_class(na_action)
  if (length(gaps) && is.null(kind)) {
    data_error(describe_gaps(gaps), " To drop those rows, use `na.action = na.omit`.")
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
    refuse_no_rows(found$dropped, gaps, is_empty = !length(rows))
  }
  omitted <- which(dropped)
  names(omitted) <- rownames(frames[[1]])[rows[dropped]]
  list(
    rows = rows[!dropped],
    omitted = rows[dropped],
    na_action = if (any(dropped)) structure(omitted, class = kind %||% "omit"),
    losses = list(dropped = found$dropped, gaps = counts, lost_levels = found$lost_levels)
  )
}

# For each column that misses a value in some of the `rows`, mark those rows.
find_gaps <- function(columns, rows) {
  gaps_in <- function(x) {
    is_missing <- if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x)
    is_missing[rows]
  }
  Filter(any, lapply(Filter(anyNA, columns), gaps_in))
}

describe_gaps <- function(gaps) paste0("Values are missing in ", quoted(unique(names(gaps))), ".")

# `dropped` has pairs of a cause and a count.
refuse_no_rows <- function(dropped, gaps, is_empty) {
  causes <- vapply(dropped, function(pair) paste(pair[[2]], "dropped:", pair[[1]]), "")
  why <- if (is_empty) "the table or its subset is empty" else toString(causes)
  message <- paste0("No rows are left to fit (", why, ").")
  data_error(if (length(gaps)) paste(message, describe_gaps(gaps)) else message)
}

factors_of <- function(frames) {
  columns <- unlist(lapply(frames, as.list), recursive = FALSE)
  is_factor <- function(x) (is.factor(x) || is.character(x)) && is.null(dim(x))
  Filter(is_factor, columns[!duplicated(names(columns))])
}

# Say whether a row was dropped although these frames miss nothing in it.
omits_complete_rows <- function(frames, chosen) {
  if (!length(chosen$omitted)) {
    return(FALSE)
  }
  omitted <- lapply(Filter(length, frames), take, chosen$omitted)
  any(do.call(stats::complete.cases, omitted))
}

# Find by trial how an na.action records the rows that it drops, or NULL if it drops none.
omission_class <- function(na_action) {
  if (is.null(na_action)) {
    return(NULL)
  }
  action <- match.fun(na_action)
  # `getCall()` leaves this attribute.
  if (!is.null(attr(action, "omission"))) {
    return(attr(action, "omission"))
  }
  omitted <- tryCatch(attr(action(data.frame(x = c(1, NA))), "na.action"), error = function(e) NULL)
  if (!is.null(omitted)) class(omitted)
}
