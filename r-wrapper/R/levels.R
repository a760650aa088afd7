# Which levels a model uses. R counts them, and Python decides.

# Give each frame's `levels` by factor, and the name of the `large` factor that stays as codes.
# Python also refuses bad levels and matrices that are too wide, before R builds any.
choose_levels <- function(frames, roles, absorbs = FALSE, pooled = FALSE) {
  factors <- unname(Map(count_factors, frames, roles))
  # Plain columns of numbers make a matrix no larger than the data.
  grows <- roles != outcome_role & !vapply(frames, is_plain, NA)
  if (!any(grows) && all(lengths(factors) == 0)) {
    return(list(levels = factors))
  }
  parts <- unname(Map(send_shape, frames, roles, factors, grows))
  found <- ask_python("check", list(parts = parts, absorbs = absorbs, pooled = pooled))
  of_factor <- function(factor, is_used) factor$levels[is_used == 1]
  of_frame <- function(frame_factors, masks) Map(of_factor, frame_factors, masks)
  list(
    levels = Map(of_frame, factors, found$used),
    large = if (!is.null(found$large)) names(last_of(frames))[found$large]
  )
}

count_factors <- function(frame, role) {
  columns <- unclass(frame)
  is_factor <- vapply(columns, is_factor_like, NA)
  if (role == outcome_role) {
    # A logical outcome is read as zeros and ones.
    is_factor <- is_factor & !vapply(columns, is.logical, NA)
  }
  lapply(columns[is_factor], count_levels)
}

# With more terms, products of columns can outgrow the memory, so Python checks their size.
most_unchecked_terms <- 100

is_plain <- function(frame) {
  n_terms <- length(attr(attr(frame, "terms"), "term.labels"))
  n_terms <= most_unchecked_terms && all(vapply(unclass(frame), is_numeric_vector, NA))
}

count_levels <- function(x) {
  codes <- as.factor(x)
  list(levels = levels(codes), counts = tabulate(codes, nlevels(codes)), text = is.character(x))
}

send_shape <- function(frame, role, factors, grows) {
  uses <- if (grows) attr(attr(frame, "terms"), "factors")
  list(
    role = role,
    n = nrow(frame),
    names = send_text(names(frame)),
    widths = send_numbers(vapply(frame, NCOL, 0)),
    factors = unname(Map(send_level_counts, factors, names(factors))),
    terms = send_text(colnames(uses)),
    uses = if (length(uses)) uses
  )
}

send_level_counts <- function(factor, name) {
  list(as_utf8(name), send_text(factor$levels, name), send_numbers(factor$counts), factor$text)
}
