# Arguments that stand for columns: `cluster`, `time`, `absorb`, `groups` and `weights`.

# Read an argument that may be written in bare columns of `data`, as in `cluster = site`. Give a
# formula for those, so that other rows can be read alike. `value` is the argument, not yet
# evaluated, and `expression` is its code.
bare_or_value <- function(value, expression, data, env) {
  if (!is.language(expression) || !any(all.vars(expression) %in% names(data))) {
    return(value)
  }
  found <- tryCatch(value, error = identity)
  # A column named `time` finds R's function of that name.
  if (inherits(found, "error") || is.function(found)) {
    outside <- setdiff(all.vars(expression), names(data))
    if (!all(vapply(outside, exists, NA, env))) {
      stop(found)
    }
    return(bare_as_formula(expression, data, env))
  }
  column <- if (is.name(expression)) data[[as.character(expression)]]
  if (is.atomic(found) && length(found) == length(column) && !identical(found, column)) {
    warn(paste0(
      quoted(as.character(expression)),
      " is both a column and a variable with other values. The variable was used. For the column, ",
      "write `~ ",
      typed(expression),
      "`."
    ))
  }
  found
}

bare_as_formula <- function(expression, data, env) {
  if (joins_columns(expression, c("+", "^", ":", "*"), data)) {
    option_error("For two columns, write a formula: `~ ", typed(expression), "`.")
  }
  term <- if (is.name(expression)) expression else call("I", expression)
  stats::as.formula(call("~", term), env)
}

# Say whether an expression has one of some operators at its top, with a column on each side.
joins_columns <- function(expression, operators, data) {
  is_binary <- is.call(expression) && length(expression) == 3
  if (!is_binary || !deparse1(expression[[1]]) %in% operators) {
    return(FALSE)
  }
  has_column <- function(side) any(all.vars(side) %in% names(data))
  all(vapply(expression[-1], has_column, NA))
}

# Give a named list of columns, from a one-sided formula, the columns' names, or values.
read_columns <- function(given, data, argument) {
  if (is.null(given)) {
    return(NULL)
  }
  are_labels <- argument %in% c("cluster", "absorb", "groups")
  columns <- given_columns(given, data, argument, are_labels)
  if (are_labels) {
    return(lapply(columns, exact_labels))
  }
  lapply(columns, function(x) if (is_integer64(x)) as.double(x) else x)
}

given_columns <- function(given, data, argument, are_labels) {
  if (are_names(given, data)) {
    if (!all(given %in% names(data))) {
      refuse_absent(setdiff(given, names(data)), data)
    }
    return(as.list(data)[given])
  }
  if (inherits(given, "formula")) {
    if (argument == "absorb") {
      check_absorb_formula(given, data)
    }
    return(label_columns(given, data, are_labels, keeps_nested = argument == "absorb"))
  }
  if (is.matrix(given)) {
    given <- as.data.frame(given)
  }
  if (is.data.frame(given)) as.list(given) else stats::setNames(list(given), argument)
}

# Tell the names of some columns from text with a value for each row. No table to fit has only one
# or two rows, so such short text is names even if they are misspelt.
are_names <- function(given, data) {
  if (!is.character(given)) {
    return(FALSE)
  }
  length(given) <= 2 || (!anyDuplicated(given) && all(given %in% names(data)))
}

# The variables that an argument names, or NULL if it holds values.
named_variables <- function(given, data) {
  if (are_names(given, data)) {
    given
  } else if (is.language(given)) {
    all.vars(given)
  }
}

# Say whether an argument takes its values from the columns of `data`, and so follows its rows.
follows_rows <- function(given, data) {
  any(named_variables(given, data) %in% names(data)) && !uses_dollar(given)
}

uses_dollar <- function(given) is.language(given) && "$" %in% all.names(given)

# Give a column for each term. `a:b` and fixest's `a^b` stand for the cells that a and b make.
label_columns <- function(formula, data, are_labels, keeps_nested) {
  formula[[length(formula)]] <- carets_as_colons(last_of(formula))
  terms <- stats::terms(formula, keep.order = keeps_nested)
  columns <- as.list(evaluate_part(terms, data, training = FALSE, are_labels = are_labels))
  # This has a row for each variable and a column for each term.
  uses <- attr(terms, "factors") > 0
  if (!length(uses) || attr(terms, "response")) {
    return(columns)
  }
  # Cells that lie within another term's clusters add nothing to it. As fixed effects they do.
  n_shared <- crossprod(uses)
  n_terms_contained <- colSums(n_shared == colSums(uses))
  is_kept <- keeps_nested | n_terms_contained == 1
  groups <- lapply(unname(which(is_kept)), function(term) columns[uses[, term]])
  names(groups) <- vapply(groups, function(group) paste(names(group), collapse = ":"), "")
  lapply(groups, function(group) if (length(group) == 1) group[[1]] else cells(group))
}

# R would evaluate fixest's `firm[t]` as an index, and `firm | year` as a logical or.
check_absorb_formula <- function(formula, data) {
  is_one_sided <- length(formula) == 2
  is_sound <- is_one_sided && !"." %in% all.vars(formula)
  if (is_sound) {
    terms <- stats::terms(formula_like(carets_as_colons(formula[[2]]), model = formula))
    is_misread <- vapply(variable_code(terms), joins_columns, NA, c("[", "[[", "|"), data)
    is_sound <- !any(is_misread)
  }
  if (!is_sound) {
    formula_error(
      "`absorb` takes named factors joined by `+`, `:` or `^`, as in `~ firm + industry^year`, ",
      "and no varying slopes. It cannot read ",
      quoted(deparse1(formula)),
      "."
    )
  }
}

# Rewrite `a^b` as `a:b`. R's own `(a + b)^2` stays as it is.
carets_as_colons <- function(term) {
  if (!is.call(term) || !deparse1(term[[1]]) %in% c("+", "^", ":", "(")) {
    return(term)
  }
  is_caret <- identical(term[[1]], quote(`^`)) && !is.numeric(term[[3]])
  operator <- if (is_caret) quote(`:`) else term[[1]]
  as.call(c(operator, lapply(term[-1], carets_as_colons)))
}

# Cross some columns into one factor, with levels such as "a:1".
cells <- function(columns) {
  labels <- lapply(seq_along(columns), function(i) {
    x <- as_levels(columns[[i]])
    levels <- as_utf8(levels(x), names(columns)[i])
    # A backslash before each colon or backslash in a level keeps different cells apart.
    escaped <- gsub("([:\\\\])", "\\\\\\1", levels)
    escaped[x]
  })
  joined <- do.call(paste, c(labels, sep = ":"))
  joined[any_missing(labels)] <- NA
  factor(joined)
}
