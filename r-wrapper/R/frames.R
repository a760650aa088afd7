# Model frames: one for the outcome, one for the regressors, and one for each set of proxies.

# Evaluate a part's variables on every row. For new rows, `numeric` names the columns that held
# numbers in training. The variables `are_labels` if they name clusters or fixed effects.
evaluate_part <- function(terms, data, training, numeric = NULL, are_labels = FALSE) {
  widened <- widen_integers(data, terms, are_labels)
  tryCatch(
    stats::model.frame(terms, widened, na.action = stats::na.pass),
    error = function(e) {
      used <- as.list(data)[intersect(all.vars(terms), names(data))]
      text <- Filter(is.character, used)
      if (training) {
        choose_levels(list(text), 1)
      }
      for (name in intersect(names(text), numeric)) {
        refuse_kind(text[[name]], name)
      }
      absent <- Filter(
        function(x) !exists(x, environment(terms)),
        setdiff(all.vars(terms), names(data))
      )
      if (length(absent)) {
        refuse_absent(absent, data)
      }
      formula_error(
        "Cannot evaluate ",
        quoted(deparse1(terms[[2]])),
        ": ",
        conditionMessage(e),
        "."
      )
    }
  )
}

# Join the outcome and the regressors in the frame that lm would keep.
model_frame <- function(formula, outcome, regressors, weights, na_action) {
  sides <- attributes(formula)
  terms <- stats::terms(formula_like(sides$lhs[[1]], sides$rhs[[1]], model = formula))
  learnt <- lapply(list(outcome, regressors), function(frame) {
    as.list(attr(attr(frame, "terms"), "predvars"))[-1]
  })
  columns <- c(outcome, regressors)
  attr(terms, "predvars") <- as.call(c(quote(list), unlist(learnt)[!duplicated(names(columns))]))
  columns <- lapply(columns[!duplicated(names(columns))], function(x) {
    if (is.factor(x) && !all(tabulate(x, nlevels(x)) > 0)) x[drop = TRUE] else x
  })
  columns$`(weights)` <- weights
  attr(terms, "dataClasses") <- vapply(columns, stats::.MFclass, "") # nolint: object_name_linter.
  rows <- .row_names_info(outcome, 0)
  structure(columns, terms = terms, row.names = rows, na.action = na_action, class = "data.frame")
}

check_contrasts <- function(contrasts, frames) {
  if (!length(contrasts)) {
    return()
  }
  factors <- unlist(lapply(frames, function(frame) names(Filter(is_factor_like, frame))))
  if (!is.list(contrasts) || is.null(names(contrasts))) {
    warn("`contrasts` was not used: it must be a list with the names of factors.")
  } else if (length(absent <- setdiff(names(contrasts), factors))) {
    warn(paste0("The `contrasts` for ", quoted(absent), " were not used: there is no such factor."))
  }
}

refuse_absent <- function(names, data, argument = NULL) {
  unsplit <- length(data) == 1 && grepl(names[1], names(data), fixed = TRUE)
  data_error(
    "The data ",
    sprintf("in `%s` ", argument),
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
  odd <- c(values[is.na(suppressWarnings(as.numeric(values)))], values)
  data_error(
    "Column ",
    quoted(name),
    " must hold numbers, but ",
    if (is.factor(x)) "is a factor with levels such as " else "holds text such as ",
    quoted(odd[1]),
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
    pooled = pooled_variable(frame, data, rows)
  )
}

# Read `cluster`, `time`, `absorb` or `groups`: a one-sided formula, a column's name, or values.
read_columns <- function(given, data, argument) {
  if (is.null(given)) {
    return(NULL)
  }
  are_labels <- argument %in% c("cluster", "absorb", "groups")
  columns <- given_columns(given, data, argument, are_labels)
  lapply(columns, function(x) {
    if (are_labels) exact_labels(x) else if (is_integer64(x)) as.double(x) else x
  })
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

# Tell the names of some columns from text with a value for each row.
are_names <- function(given, data) {
  is.character(given) &&
    (length(given) <= 2 || (!anyDuplicated(given) && all(given %in% names(data))))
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

# Say whether a variable depends on other rows than its own, as I(x - mean(x)) does.
pooled_variable <- function(frame, data, rows) {
  variables <- as.list(attr(attr(frame, "terms"), "variables"))[-1]
  if (!is.data.frame(data) || all(vapply(variables, is.name, NA))) {
    return(NULL)
  }
  for (few in list(rows[1], rows[c(length(rows), 1 + length(rows) %/% 2)])) {
    alone <- tryCatch(
      suppressWarnings(evaluate_part(attr(frame, "terms"), data[few, , drop = FALSE], FALSE)),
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
  as_columns <- function(x) matrix(as.double(x), NROW(x))
  gaps <- if (length(a) == length(b)) abs(as_columns(a) - as_columns(b)) else NA
  limits <- apply(as_columns(whole), 2, function(x) {
    # Half the digits of the column's range, as in all.equal(), and the last few of its size.
    sqrt(.Machine$double.eps) * diff(range(x)) + 16 * .Machine$double.eps * max(abs(x))
  })
  !anyNA(gaps) && all(t(gaps) <= limits)
}
