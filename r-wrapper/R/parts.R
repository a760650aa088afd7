# Model matrices. A "part" remembers how one role was encoded, so that new rows are encoded alike.

# Encode training frames, given on the rows that are kept. `first` is the first frame's role.
learn_parts <- function(frames, absorbs, contrasts = NULL, first = 1, pooled = FALSE) {
  roles <- first - 1 + seq_along(frames)
  chosen <- choose_levels(frames, roles, absorbs, pooled)
  lapply(seq_along(frames), function(i) {
    frame <- frames[[i]]
    columns <- unclass(frame)
    for (name in names(frame)) {
      check_training_column(columns[[name]], name, roles[i])
    }
    part <- list(
      terms = attr(frame, "terms"),
      levels = chosen$levels[[i]],
      logical = names(frame)[vapply(columns, is.logical, NA)],
      large = if (roles[i] > 2) chosen$large,
      keeps_intercept = roles[i] == 2 && !absorbs
    )
    part$contrasts <- training_contrasts(columns, part$levels, contrasts)
    if (roles[i] == 1) {
      part$levels <- part$logical <- NULL
    }
    encoded <- encode_columns(part, frame)
    part$contrasts <- encoded$contrasts
    list(part = part, encoded = encoded)
  })
}

column_names <- function(learnt) unlist(lapply(learnt, function(item) colnames(item$encoded$x)))

# As in lm, a factor that has lost a level loses its own contrasts too.
training_contrasts <- function(columns, levels, given) {
  found <- list()
  for (name in names(levels)) {
    x <- columns[[name]]
    own <- if (nlevels(x) == length(levels[[name]])) attr(x, "contrasts")
    default <- if (is.ordered(x)) unname(getOption("contrasts")[2])
    found[[name]] <- if (name %in% names(given)) given[[name]] else own %||% default
  }
  found
}

check_training_column <- function(x, name, role) {
  if (role == 1 && (NCOL(x) != 1 || is.factor(x) || is.character(x))) {
    data_error(
      "The outcome ",
      quoted(name),
      " must be one column of numbers, not several, nor text or a ",
      "factor."
    )
  }
  if (!is_number_like(x) && !is_factor_like(x)) {
    refuse_kind(x, name)
  }
}

# Encode the columns that have coefficients.
encode_frame <- function(part, frame) {
  encoded <- encode_columns(part, frame)
  if (!is.null(part$aliases)) {
    check_estimable(encoded$x, part$aliases)
  }
  without_aliases(encoded, part$aliases)
}

# Give a part's matrix, with NA where a value is missing, and what Python must know about it.
encode_columns <- function(part, frame) {
  terms <- part$terms
  columns <- lapply(seq_along(frame), function(i) {
    as_trained(.subset2(frame, i), names(frame)[i], part)
  })
  frame <- `attributes<-`(columns, attributes(frame))
  if (attr(terms, "response")) {
    x <- matrix(as.double(columns[[1]]), dimnames = list(NULL, names(frame)))
    return(list(x = x, terms = names(frame), sources = list(list(names(frame), all.vars(terms)))))
  }
  labels <- attr(terms, "term.labels")
  inputs <- lapply(attr(terms, "variables"), all.vars)[-1]
  uses <- attr(terms, "factors") > 0
  encoded <- list(sources = lapply(labels, function(l) list(l, unlist(inputs[uses[, l]]))))
  are_terms <- length(labels) && identical(labels, rownames(uses))
  if (are_terms && all(vapply(columns, is_numeric_vector, NA))) {
    return(c(encoded, side_by_side(columns, labels, part)))
  }
  is_number <- !names(frame) %in% names(part$levels)
  encoded$categorical <- Filter(function(label) !any(uses[is_number, label]), labels)
  if (!is.null(part$large)) {
    position <- which(uses[match(part$large, names(frame)), ])
    levels <- frame[[part$large]]
    encoded <- c(encoded, list(factor = labels[position], levels = levels(levels)))
    encoded$codes <- replace(as.integer(levels), is.na(levels), 0) - 1
    # A column of zeros stands in for it, so that the other terms keep their coding.
    frame[[part$large]] <- numeric(nrow(frame))
  }
  contrasts <- part$contrasts[setdiff(names(part$contrasts), part$large)]
  x <- stats::model.matrix(terms, frame, if (length(contrasts)) contrasts)
  assign <- attr(x, "assign")
  owner <- c("(Intercept)", labels)[assign + 1]
  keep <- (part$keeps_intercept | assign > 0) & !owner %in% encoded$factor
  encoded$contrasts <- attr(x, "contrasts")
  attributes(x) <- list(dim = dim(x), dimnames = list(NULL, colnames(x)))
  if (!all(keep)) {
    x <- x[, keep, drop = FALSE]
  }
  c(encoded, list(x = x, terms = owner[keep], assign = assign[keep]))
}

# Where each term is one column of numbers, this gives model.matrix's answer with a single copy.
side_by_side <- function(columns, labels, part) {
  assign <- seq_along(labels)
  if (part$keeps_intercept && attr(part$terms, "intercept")) {
    columns <- c(list(rep(1, length(columns[[1]]))), columns)
    labels <- c("(Intercept)", labels)
    assign <- c(0L, assign)
  }
  x <- do.call(cbind, lapply(columns, as.double))
  dimnames(x) <- list(NULL, labels)
  list(x = x, terms = labels, assign = assign)
}

# Read a column as the kind that it was in training: numbers, or a factor with the same levels.
as_trained <- function(x, name, part) {
  levels <- part$levels[[name]]
  if (is.null(levels)) {
    if (!is_number_like(x) && !is.logical(x) && !all(is.na(x))) {
      refuse_kind(x, name)
    }
    x <- if (is.numeric(x) && !is_integer64(x)) unclass(x) else as.double(x)
    if (is.double(x) && any(is.infinite(x))) {
      data_error(
        "Column ",
        quoted(name),
        " is infinite in ",
        counted(sum(is.infinite(x)), "row"),
        ", as after a ",
        "logarithm of zero or a division by zero. Drop or recode those rows."
      )
    }
    return(x)
  }
  if (name %in% part$logical && is.numeric(x) && all(x %in% c(0, 1, NA))) {
    x <- x == 1
  }
  structure(match_levels(x, levels, name), levels = levels, class = "factor")
}

match_levels <- function(x, levels, name) {
  codes <- if (is.factor(x)) match(levels(x), levels)[x] else match(as.character(x), levels)
  unseen <- unique(x[is.na(codes) & !is.na(x)])
  if (length(unseen)) {
    fields <- list(column = name, levels = as.character(unseen), known = levels)
    signal_problem(list(classes = c("UnseenLevelError", "DataError"), fields = fields), abort)
  }
  codes
}

# Evaluate a part on a table of other rows. Its columns are never looked up elsewhere.
new_frame <- function(part, data, argument = NULL) {
  absent <- setdiff(part$columns, names(data))
  if (length(absent)) {
    refuse_absent(absent, data, argument)
  }
  if (!is.null(part$pooled)) {
    formula_error(
      "The term ",
      quoted(part$pooled),
      " depends on other rows than its own, so on new data it ",
      "would mean something else. Use `scale()` or `poly()` by themselves, or make it a column."
    )
  }
  frame <- evaluate_part(part$terms, data, FALSE, part$numeric)
  check_lengths(frame, nrow(data))
  frame
}

send_part <- function(encoded) {
  list(
    # Python reads the matrix where it lies. With other attributes, R would first copy it.
    values = encoded$x,
    names = send_text(colnames(encoded$x)),
    terms = send_text(encoded$terms),
    sources = lapply(encoded$sources, function(s) list(as_utf8(s[[1]]), send_text(s[[2]]))),
    categorical = send_text(encoded$categorical),
    factor = encoded[["factor"]],
    levels = send_text(encoded$levels),
    codes = send_numbers(encoded$codes)
  )
}
