# Which levels a model uses. R counts them, and Python decides.

# Give each frame's `levels` by factor, and the name of the `large` factor that stays as codes.
# Python also refuses bad levels and matrices that are too wide, before R builds any.
choose_levels <- function(frames, roles, absorbs = FALSE, pooled = FALSE) {
  factors <- lapply(seq_along(frames), function(i) {
    columns <- unclass(frames[[i]])
    is_counted <- function(x) is_factor_like(x) && (roles[i] > 1 || !is.logical(x))
    lapply(columns[vapply(columns, is_counted, NA)], count_levels)
  })
  # Plain columns of numbers make a matrix no larger than the data.
  grows <- roles > 1 & !vapply(frames, is_plain, NA)
  if (!any(grows, lengths(factors) > 0)) {
    return(list(levels = factors))
  }
  parts <- unname(Map(send_shape, frames, roles, factors, grows))
  found <- ask_python("check", list(parts = parts, absorbs = absorbs, pooled = pooled))
  used <- function(factor, mask) factor$levels[mask == 1]
  list(
    levels = Map(function(counted, masks) Map(used, counted, masks), factors, found$used),
    large = if (!is.null(found$large)) names(frames[[length(frames)]])[found$large]
  )
}

is_plain <- function(frame) {
  length(attr(attr(frame, "terms"), "term.labels")) <= 100 &&
    all(vapply(unclass(frame), is_numeric_vector, NA))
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
    factors = unname(Map(
      function(x, name) {
        list(as_utf8(name), send_text(x$levels, name), send_numbers(x$counts), x$text)
      },
      factors,
      names(factors)
    )),
    terms = send_text(colnames(uses)),
    uses = if (length(uses)) uses
  )
}
