# The options that say what `summary_table()` shows, on their way to Python.

send_layout <- function(labels, keep, drop, digits, stars, caption) {
  if (!is.null(digits) && !(is.numeric(digits) && length(digits) == 1 && is_known(digits))) {
    option_error("`digits` must be one whole number, not ", typed(digits), ".")
  }
  if (!is.null(caption) && !(is_text(caption) && length(caption) == 1)) {
    option_error("`caption` must be one string, not ", typed(caption), ".")
  }
  list(
    labels = send_labels(labels),
    keep = send_terms(keep, "keep"),
    drop = send_terms(drop, "drop"),
    digits = digits,
    stars = send_stars(stars),
    caption = if (!is.null(caption)) send_text(caption)[[1]]
  )
}

send_labels <- function(labels) {
  if (!length(labels)) {
    return(NULL)
  }
  are_strings <- vapply(as.list(labels), function(x) is_text(x) && length(x) == 1, NA)
  if (!all(are_strings) || !has_own_names(labels)) {
    option_error('`labels` must be text with distinct names, as in `c(x1 = "Income")`.')
  }
  stats::setNames(send_text(unlist(labels)), as_utf8(names(labels)))
}

send_terms <- function(terms, option) {
  if (is.null(terms)) {
    return(NULL)
  }
  if (!is_text(terms)) {
    option_error(in_backticks(option), " must be a character vector, not ", typed(terms), ".")
  }
  send_text(terms)
}

send_stars <- function(stars) {
  if (is.null(stars) || isTRUE(stars) || isFALSE(stars)) {
    return(isTRUE(stars))
  }
  if (!is.numeric(stars) || !is_known(stars)) {
    option_error("`stars` must be TRUE, FALSE or thresholds, not ", typed(stars), ".")
  }
  if (is.null(names(stars))) {
    return(as.list(stars))
  }
  if (!has_own_names(stars)) {
    option_error("Give every threshold in `stars` a mark of its own, or name none.")
  }
  stats::setNames(as.list(stars), as_utf8(names(stars)))
}

is_text <- function(x) is.character(x) && !anyNA(x)

has_own_names <- function(x) is_text(names(x)) && all(nzchar(names(x))) && !anyDuplicated(names(x))
