# Model frames: one for the outcome, one for the regressors, and one for each set of proxies.

# Evaluate a part's variables on every row. For new rows, `numeric` names the columns that held
# numbers in training.
evaluate_part <- function(terms, data, training, numeric = NULL) {
  data <- widen_integers(data, terms)
  tryCatch(
    stats::model.frame(terms, data, na.action = stats::na.pass),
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

# Products of integers overflow to NA, and model.matrix reads a 64-bit integer's bits as a double.
widen_integers <- function(data, terms) {
  known <- names(data)
  in_arithmetic <- unlist(lapply(attr(terms, "variables"), function(variable) {
    if (is.call(variable) && any(c("*", "+", "-") %in% all.names(variable))) all.vars(variable)
  }))
  for (name in all.vars(terms)) {
    if (sum(known == name, na.rm = TRUE) > 1) {
      data_error("The data have more than one column named ", quoted(name), ". Rename them.")
    }
    x <- if (name %in% known) .subset2(data, name)
    if (inherits(x, "integer64") || (is.integer(x) && !is.object(x) && name %in% in_arithmetic)) {
      data[[name]] <- as.double(x)
    }
  }
  data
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
    return(factor(x))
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
    return(label_columns(given, data, argument == "absorb"))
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
    agrees <- mapply(
      function(a, b) isTRUE(all.equal(as.vector(unclass_levels(a)), as.vector(unclass_levels(b)))),
      alone,
      frame[few, , drop = FALSE]
    )
    if (!all(agrees)) {
      return(names(frame)[!agrees][1])
    }
  }
  NULL
}

unclass_levels <- function(x) if (is.factor(x)) as.character(x) else unclass(x)
