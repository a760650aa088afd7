# Model frames: one for the outcome, one for the regressors, and one for each set of proxies.

# Evaluate a part's variables on every row. For new rows, `numeric` names the columns that held
# numbers in training. The variables `are_labels` if they name clusters or fixed effects.
evaluate_part <- function(terms, data, training, numeric = NULL, are_labels = FALSE) {
  widened <- widen_integers(data, terms, are_labels)
  tryCatch(
    stats::model.frame(terms, widened, na.action = stats::na.pass),
    error = function(error) explain_failure(error, terms, data, training, numeric)
  )
}

# Replace R's error with one that names the column and the cause, where those can be found.
explain_failure <- function(error, terms, data, training, numeric) {
  used <- as.list(data)[intersect(all.vars(terms), names(data))]
  text <- Filter(is.character, used)
  if (training) {
    # Python refuses text that looks like numbers with a stray entry, and names that entry.
    choose_levels(list(text), roles = outcome_role)
  }
  for (name in intersect(names(text), numeric)) {
    refuse_kind(text[[name]], name)
  }
  outside <- setdiff(all.vars(terms), names(data))
  absent <- Filter(function(name) !exists(name, environment(terms)), outside)
  if (length(absent)) {
    refuse_absent(absent, data)
  }
  code <- deparse1(terms[[2]])
  formula_error("Cannot evaluate ", quoted(code), ": ", conditionMessage(error), ".")
}

# Join the outcome and the regressors in the frame that lm would keep. `extras` are its columns
# "(weights)" and "(offset)".
model_frame <- function(formula, outcome, regressors, extras, na_action) {
  sides <- attributes(formula)
  terms <- stats::terms(formula_like(sides$lhs[[1]], sides$rhs[[1]], model = formula))
  columns <- c(outcome, regressors)
  is_first <- !duplicated(names(columns))
  # `predvars` is the variables' code with what it learnt, such as the centre of `scale(x)`.
  predvars_of <- function(frame) as.list(attr(attr(frame, "terms"), "predvars"))[-1]
  predvars <- unlist(list(predvars_of(outcome), predvars_of(regressors)))
  attr(terms, "predvars") <- as.call(c(quote(list), predvars[is_first]))
  columns <- c(lapply(columns[is_first], without_unused_levels), extras)
  attr(terms, "dataClasses") <- vapply(columns, stats::.MFclass, "") # nolint: object_name_linter.
  rows <- .row_names_info(outcome, 0)
  structure(columns, terms = terms, row.names = rows, na.action = na_action, class = "data.frame")
}

# A factor that uses all its levels is left alone, and so keeps its contrasts.
without_unused_levels <- function(x) {
  has_unused <- is.factor(x) && any(tabulate(x, nlevels(x)) == 0)
  if (has_unused) x[drop = TRUE] else x
}

check_contrasts <- function(contrasts, frames) {
  if (!length(contrasts)) {
    return(invisible())
  }
  factors <- unlist(lapply(frames, function(frame) names(Filter(is_factor_like, frame))))
  absent <- setdiff(names(contrasts), factors)
  if (!is.list(contrasts) || is.null(names(contrasts))) {
    warn("`contrasts` was not used: it must be a list with the names of factors.")
  } else if (length(absent)) {
    warn(paste0("The `contrasts` for ", quoted(absent), " were not used: there is no such factor."))
  }
}

refuse_absent <- function(names, data, argument = NULL) {
  unsplit <- length(data) == 1 && grepl(names[1], names(data), fixed = TRUE)
  data_error(
    "The data ",
    if (!is.null(argument)) sprintf("in `%s` ", argument),
    "have no column ",
    quoted(names),
    ". They have ",
    quoted(names(data)),
    ".",
    if (unsplit) " Was the file read with the wrong separator?"
  )
}

refuse_kind <- function(x, name) {
  if (inherits(x, c("Date", "POSIXt", "difftime"))) {
    data_error(
      "Column ",
      quoted(name),
      " holds dates or times, which have no unit as numbers. Convert it ",
      "with `as.numeric()`, or wrap it in `factor()` for one level each."
    )
  }
  values <- as.character(x[!is.na(x)])
  is_number <- !is.na(suppressWarnings(as.numeric(values)))
  example <- if (all(is_number)) values[1] else values[!is_number][1]
  data_error(
    "Column ",
    quoted(name),
    " must hold numbers, but ",
    if (is.factor(x)) "is a factor with levels such as " else "holds text such as ",
    quoted(example),
    "."
  )
}

is_factor_like <- function(x) is.factor(x) || is.character(x) || is.logical(x)

is_numeric_vector <- function(x) is.numeric(x) && is.null(dim(x))

is_number_like <- function(x) is.numeric(x) || inherits(x, c("yearmon", "yearqtr"))

# A factor of the levels that occur. NA stays a level where it is one, as after `addNA()`.
used_levels <- function(x) {
  if (!is.factor(x)) {
    return(factor(long_as_levels(x)))
  }
  used <- tabulate(x, nlevels(x)) > 0
  structure(cumsum(used)[x], levels = levels(x)[used], class = "factor")
}

# Note which columns a part is made from, so that new rows must have the same.
note_columns <- function(frame, data, rows) {
  terms <- attr(frame, "terms")
  names <- all.vars(terms)
  values <- lapply(names, function(name) {
    if (name %in% names(data)) .subset2(data, name) else get0(name, environment(terms))
  })
  is_column <- vapply(values, NROW, 0) == nrow(frame)
  list(
    columns = names[is_column],
    numeric = names[is_column & vapply(values, is.numeric, NA)],
    # Saved fits fix this field's name. It has nothing to do with pooled proxies.
    pooled = variable_using_other_rows(frame, data, rows)
  )
}

check_lengths <- function(columns, n) {
  for (name in names(columns)) {
    if (NROW(columns[[name]]) != n) {
      data_error(
        "The lengths differ: ",
        quoted(name),
        " has ",
        NROW(columns[[name]]),
        " rows and the ",
        "data have ",
        n,
        "."
      )
    }
  }
}

# Name the first variable that depends on other rows than its own, as I(x - mean(x)) does, or give
# NULL. Such a variable has other values when a few rows are evaluated by themselves.
variable_using_other_rows <- function(frame, data, rows) {
  terms <- attr(frame, "terms")
  if (!is.data.frame(data) || all(vapply(variable_code(terms), is.name, NA))) {
    return(NULL)
  }
  first <- rows[1]
  last_and_middle <- rows[c(length(rows), 1 + length(rows) %/% 2)]
  for (few in list(first, last_and_middle)) {
    alone <- tryCatch(
      suppressWarnings(evaluate_part(terms, data[few, , drop = FALSE], training = FALSE)),
      error = function(e) NULL
    )
    if (is.null(alone) || nrow(alone) != length(few)) {
      next
    }
    agrees <- mapply(same_columns, alone, frame[few, , drop = FALSE], take(frame, rows))
    if (!all(agrees)) {
      return(names(frame)[!agrees][1])
    }
  }
  NULL
}

# Say whether two vectors or matrices are equal but for rounding. Each column is judged against its
# own values in `whole`, so that neither its units nor its origin matter.
same_columns <- function(a, b, whole) {
  if (is_factor_like(a) || is_factor_like(b)) {
    return(identical(as.character(a), as.character(b)))
  }
  if (length(a) != length(b)) {
    return(FALSE)
  }
  as_columns <- function(x) matrix(as.double(x), NROW(x))
  gaps <- abs(as_columns(a) - as_columns(b))
  limits <- apply(as_columns(whole), 2, rounding_limit)
  !anyNA(gaps) && all(t(gaps) <= limits)
}

rounding_limit <- function(x) {
  # Half the digits of the column's range, as in all.equal().
  of_range <- sqrt(.Machine$double.eps) * diff(range(x))
  # The last four bits of its size, which matter if the column is far from zero.
  of_size <- 16 * .Machine$double.eps * max(abs(x))
  of_range + of_size
}
