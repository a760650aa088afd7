# Model matrices. A "part" remembers how one role was encoded, so that new rows are encoded alike.

# An anchor factor with more levels than this is never expanded to dummies.
most_dummies <- 50

# Encode training frames, given on the rows that are kept. `first` is the first frame's role.
learn_parts <- function(frames, absorbs, contrasts = NULL, first = 1, pooled = FALSE) {
  role <- first - 1 + seq_along(frames)
  large <- lapply(frames[role > 2], large_factor)
  large <- if (!absorbs && !pooled && length(unique(large)) == 1) large[[1]]
  # Plain columns of numbers make a matrix no larger than the data.
  grows <- role > 1 & !vapply(frames, is_plain, NA)
  sizes <- Map(
    function(frame, role) {
      widths <- term_widths(frame, if (role > 2) large)
      list(send_text(names(widths)), send_numbers(widths), nrow(frame), role == 2)
    },
    frames[grows],
    role[grows]
  )
  check_in_python(lapply(frames, as.list), sizes)
  Map(
    function(frame, role) {
      for (name in names(frame)) {
        check_training_column(frame[[name]], name, role)
      }
      part <- list(
        terms = attr(frame, "terms"),
        levels = lapply(Filter(is_factor_like, frame), function(x) levels(used_levels(x))),
        logical = names(Filter(is.logical, frame)),
        large = if (role > 2) large,
        keeps_intercept = role == 2 && !absorbs
      )
      own <- lapply(Filter(is.factor, frame), kept_contrasts)
      chosen <- contrasts[intersect(names(contrasts), names(frame))]
      part$contrasts <- utils::modifyList(Filter(Negate(is.null), own), as.list(chosen))
      if (role == 1) {
        part$levels <- part$logical <- NULL
      }
      encoded <- encode_columns(part, frame)
      part$contrasts <- encoded$contrasts
      list(part = part, encoded = encoded)
    },
    frames,
    role
  )
}

column_names <- function(learnt) unlist(lapply(learnt, function(item) colnames(item$encoded$x)))

is_plain <- function(frame) {
  width <- length(attr(attr(frame, "terms"), "term.labels"))
  width <= 100 && all(vapply(frame, is_numeric_vector, NA))
}

kept_contrasts <- function(x) {
  if (all(levels(x) %in% x)) {
    attr(x, "contrasts") %||% default_contrasts(x)
  } else {
    default_contrasts(x)
  }
}

default_contrasts <- function(x) if (is.ordered(x)) unname(getOption("contrasts")[2])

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
  if (role > 1 && is_factor_like(x) && length(unique(x)) < 2) {
    data_error("Column ", quoted(name), " is constant: it has one level in the rows used. Drop it.")
  }
}

# Name the factor with the most levels among those that stand as a term of their own only.
large_factor <- function(frame) {
  uses <- attr(attr(frame, "terms"), "factors") > 0
  alone <- rowSums(uses) == 1 & rowSums(uses[, colSums(uses) == 1, drop = FALSE]) == 1
  sizes <- vapply(frame, function(x) if (is_factor_like(x)) length(unique(x)) else 0L, 0L) * alone
  if (max(sizes) > most_dummies) names(frame)[which.max(sizes)]
}

term_widths <- function(frame, large) {
  uses <- attr(attr(frame, "terms"), "factors")
  if (!length(uses)) {
    return(numeric())
  }
  is_factor <- vapply(frame, is_factor_like, NA)
  sizes <- vapply(frame, function(x) if (is_factor_like(x)) length(unique(x)) else NCOL(x), 0L)
  sizes[names(frame) %in% large] <- 1
  apply(uses, 2, function(use) prod((sizes - (is_factor & use == 1))[use > 0]))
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
    x <- if (is.numeric(x)) unclass(x) else as.double(x)
    if (is.double(x) && any(is.infinite(x))) {
      data_error(
        "Column ",
        quoted(name),
        " is infinite in ",
        sum(is.infinite(x)),
        " row(s), as after a ",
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
    message <- paste0(
      "Column ",
      quoted(name),
      " has levels that training never saw: ",
      quoted(unseen),
      ". The known levels are ",
      quoted(levels),
      "."
    )
    abort(message, c("anchorstats_unseen_level_error", "anchorstats_data_error"))
  }
  codes
}

# Evaluate a part on a table of other rows. Its columns are never looked up elsewhere.
new_frame <- function(part, data) {
  absent <- setdiff(part$columns, names(data))
  if (length(absent)) {
    refuse_absent(absent, data)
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
    sources = lapply(encoded$sources, function(s) list(enc2utf8(s[[1]]), send_text(s[[2]]))),
    factor = encoded[["factor"]],
    levels = send_text(encoded$levels),
    codes = send_numbers(encoded$codes)
  )
}
