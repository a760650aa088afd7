# Model frames: one for the outcome, one for the regressors, and one for each set of proxies.

split_formula <- function(formula, absorbs) {
  parts <- length(formula)
  if (parts[1] != 1 || !parts[2] %in% 2:3) {
    formula_error(
      "The formula must be `y ~ x | w` for one anchor or proxy, or `y ~ x | w | z` for two ",
      "proxies. It has ",
      parts[1],
      " part(s) before the tilde and ",
      parts[2],
      " after it."
    )
  }
  if ("." %in% all.vars(formula)) {
    formula_error("The dot is not supported, since it would make the proxies regressors.")
  }
  sides <- lapply(seq_len(parts[2]), function(i) stats::formula(formula, lhs = 0, rhs = i))
  outcome <- stats::as.formula(call("~", attr(formula, "lhs")[[1]], 1), environment(formula))
  terms <- lapply(c(outcome, sides), stats::terms)
  intercept <- max(attr(terms[[2]], "intercept"), absorbs)
  for (i in seq_along(terms)[-1]) {
    if (!is.null(attr(terms[[i]], "offset"))) {
      formula_error("`offset()` is not supported. Subtract it from the outcome.")
    }
    if (i > 2 && !length(attr(terms[[i]], "term.labels"))) {
      formula_error("The formula names no anchor or proxy after a bar.")
    }
    # The proxies' factors lose a level exactly when the regressors have an intercept.
    attr(terms[[i]], "intercept") <- as.integer(intercept)
  }
  terms
}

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
        check_in_python(list(text), list())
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

# Products of integers overflow to NA, and model.matrix reads a 64-bit integer's bits as a double.
widen_integers <- function(data, terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  in_arithmetic <- Filter(function(v) any(c("*", "+", "-") %in% all.names(v)), variables)
  risky <- unlist(lapply(in_arithmetic, all.vars))
  for (name in intersect(all.vars(terms), names(data))) {
    if (sum(names(data) == name) > 1) {
      data_error("The data have more than one column named ", quoted(name), ". Rename them.")
    }
    x <- data[[name]]
    if (inherits(x, "integer64") || (is.integer(x) && !is.object(x) && name %in% risky)) {
      data[[name]] <- as.double(x)
    }
  }
  data
}

refuse_absent <- function(names, data) {
  unsplit <- length(data) == 1 && grepl(names[1], names(data), fixed = TRUE)
  data_error(
    "The data have no column ",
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
    " must hold numbers, but holds text such as ",
    quoted(odd[1]),
    "."
  )
}

is_factor_like <- function(x) is.factor(x) || is.character(x) || is.logical(x)

# Have Python check the levels of factors, and the sizes of the matrices that they would make.
check_in_python <- function(frames, sizes) {
  columns <- Filter(function(x) is.factor(x) || is.character(x), unlist(frames, recursive = FALSE))
  factors <- Map(
    function(x, name) {
      levels <- factor(x)
      counts <- send_numbers(tabulate(levels, nlevels(levels)))
      list(enc2utf8(name), send_text(levels(levels)), counts, is.factor(x))
    },
    columns,
    names(columns)
  )
  call_python("check", list(factors = unname(factors), parts = sizes))
}

# Note which columns a part is made from, so that new rows must have the same.
note_columns <- function(frame, data, rows) {
  terms <- attr(frame, "terms")
  values <- lapply(stats::setNames(nm = all.vars(terms)), function(name) {
    if (name %in% names(data)) data[[name]] else get0(name, environment(terms))
  })
  columns <- Filter(function(x) NROW(x) == nrow(frame), values)
  list(
    columns = names(columns),
    numeric = names(Filter(is.numeric, columns)),
    pooled = pooled_variable(frame, data, rows)
  )
}

# Read `cluster`, `time`, `absorb` or `groups`: a one-sided formula, a column's name, or values.
read_columns <- function(given, data, argument) {
  if (is.null(given)) {
    return(NULL)
  }
  if (is.character(given) && length(given) <= 2) {
    if (!all(given %in% names(data))) {
      refuse_absent(setdiff(given, names(data)), data)
    }
    return(as.list(data)[given])
  }
  if (inherits(given, "formula")) {
    return(as.list(evaluate_part(stats::terms(given), data, FALSE)))
  }
  if (is.matrix(given)) {
    given <- as.data.frame(given)
  }
  if (is.data.frame(given)) as.list(given) else stats::setNames(list(given), argument)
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
  if (!is.data.frame(data)) {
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
