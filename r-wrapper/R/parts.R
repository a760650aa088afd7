# Model matrices. A "part" remembers how one role was encoded, so that new rows are encoded alike.

# Encode training frames, given on the rows that are kept. Give each one's `part`, and its rows
# `encoded`. The outcome `is_binary` if its family is binomial.
learn_parts <- function(
  frames,
  absorbs,
  contrasts = NULL,
  first_role = outcome_role,
  pooled = FALSE,
  is_binary = FALSE
) {
  roles <- seq(first_role, length.out = length(frames))
  chosen <- choose_levels(frames, roles, absorbs = absorbs, pooled = pooled)
  lapply(seq_along(frames), function(i) {
    frame <- frames[[i]]
    role <- roles[i]
    columns <- unclass(frame)
    if (role == outcome_role) {
      check_outcome(columns[[1]], names(frame)[1], is_binary)
    }
    for (name in names(frame)) {
      check_training_column(columns[[name]], name)
    }
    part <- list(
      terms = attr(frame, "terms"),
      levels = chosen$levels[[i]],
      logical = names(frame)[vapply(columns, is.logical, NA)],
      # The name of a factor with so many levels that Python takes its codes in place of dummies.
      large = if (role >= first_proxy_role) chosen$large,
      keeps_intercept = role == regressor_role && !absorbs
    )
    part$contrasts <- training_contrasts(columns, part$levels, contrasts)
    if (role == outcome_role) {
      part$logical <- NULL
      part$has_trials <- has_trials(columns[[1]])
    }
    encoded <- encode_columns(part, frame)
    # This fills in the default contrasts, so that a later change of R's options does not matter.
    part$contrasts <- encoded$contrasts
    list(part = part, encoded = encoded)
  })
}

column_names <- function(encoded) unlist(lapply(encoded, function(part) colnames(part$x)))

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

check_training_column <- function(x, name) {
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
  is_outcome <- attr(terms, "response") == 1
  if (is_outcome) {
    x <- matrix(outcome_numbers(columns[[1]], part), dimnames = list(NULL, names(frame)))
    return(list(x = x, terms = names(frame), sources = list(list(names(frame), all.vars(terms)))))
  }
  labels <- attr(terms, "term.labels")
  # This has a row for each variable and a column for each term.
  uses <- attr(terms, "factors") > 0
  # A term's sources are the columns of the data that it is made from.
  inputs <- lapply(variable_code(terms), all.vars)
  sources <- lapply(labels, function(label) list(label, unlist(inputs[uses[, label]])))
  are_variables <- length(labels) > 0 && identical(labels, rownames(uses))
  if (are_variables && all(vapply(columns, is_numeric_vector, NA))) {
    return(c(list(sources = sources), side_by_side(columns, labels, part)))
  }
  attributes(columns) <- attributes(frame)
  c(list(sources = sources), by_model_matrix(columns, labels, uses, part))
}

by_model_matrix <- function(frame, labels, uses, part) {
  is_number <- !names(frame) %in% names(part$levels)
  encoded <- list(categorical = Filter(function(label) !any(uses[is_number, label]), labels))
  if (!is.null(part$large)) {
    large <- frame[[part$large]]
    encoded$factor <- labels[uses[match(part$large, names(frame)), ]]
    encoded$levels <- levels(large)
    encoded$codes <- python_codes(large)
    # A column of zeros stands in for it, so that the other terms keep their coding.
    frame[[part$large]] <- numeric(nrow(frame))
  }
  contrasts <- part$contrasts[setdiff(names(part$contrasts), part$large)]
  x <- stats::model.matrix(part$terms, frame, contrasts.arg = if (length(contrasts)) contrasts)
  # `assign` numbers each column's term, with 0 for the intercept.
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
    return(as_numbers(x, name))
  }
  if (name %in% part$logical && is.numeric(x) && all(x %in% c(0, 1, NA))) {
    x <- x == 1
  }
  structure(match_levels(x, levels, name), levels = levels, class = "factor")
}

as_numbers <- function(x, name) {
  if (!is_number_like(x) && !is.logical(x) && !all(is.na(x))) {
    refuse_kind(x, name)
  }
  # unclass() keeps the shape of a matrix, such as that of `poly()`.
  x <- if (is.numeric(x) && !is_integer64(x)) unclass(x) else as.double(x)
  if (is.double(x) && any(is.infinite(x))) {
    data_error(
      "Column ",
      quoted(name),
      " is infinite in ",
      counted(sum(is.infinite(x)), "row"),
      ", as after a logarithm of zero or a division by zero. Drop or recode those rows."
    )
  }
  x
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
  # A part's `pooled` names a variable that depends on other rows, if it has one.
  if (!is.null(part$pooled)) {
    formula_error(
      "The term ",
      quoted(part$pooled),
      " depends on other rows than its own, so on new data it ",
      "would mean something else. Use `scale()` or `poly()` by themselves, or make it a column."
    )
  }
  frame <- evaluate_part(part$terms, data, training = FALSE, numeric = part$numeric)
  check_lengths(frame, nrow(data))
  frame
}

send_part <- function(encoded) {
  send_source <- function(source) list(as_utf8(source[[1]]), send_text(source[[2]]))
  list(
    # Python reads the matrix where it lies. With other attributes, R would first copy it.
    values = encoded$x,
    names = send_text(colnames(encoded$x)),
    terms = send_text(encoded$terms),
    sources = lapply(encoded$sources, send_source),
    categorical = send_text(encoded$categorical),
    factor = encoded[["factor"]],
    levels = send_text(encoded$levels),
    codes = send_numbers(encoded$codes)
  )
}
