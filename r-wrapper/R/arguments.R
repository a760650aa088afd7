# Checks of single arguments, in R's own terms.

# What other packages pass to every model, in case it is a mixed, additive or two-part one. Each
# has the values under which a linear model's answer is the same.
neutral_arguments <- list(
  effects = list("fixed", "all"),
  component = list("all", "conditional", "cond"),
  parametric = list(TRUE),
  fixed.only = list(TRUE, FALSE),
  re.form = list(NULL, NA),
  allow.new.levels = list(TRUE, FALSE),
  na.rm = list(FALSE),
  verbose = list(TRUE, FALSE)
)

is_neutral <- function(name, value) {
  any(vapply(neutral_arguments[[name]], identical, NA, value))
}

# Refuse whatever is in a method's `...`, but for the neutral arguments, the names in `.unused`,
# which change nothing, and those in `.passed`, which go on to a function that also knows them by
# their first letters.
refuse_dots <- function(..., .unused = NULL, .passed = NULL) {
  given <- (...names() %||% character(...length()))
  neutral <- Filter(
    function(i) is_neutral(given[i], ...elt(i)),
    which(given %in% names(neutral_arguments))
  )
  given <- given[!seq_along(given) %in% neutral]
  given <- given[!given %in% .unused & is.na(pmatch(given, .passed, duplicates.ok = TRUE))]
  if (!length(given) || are_table_options(given)) {
    return(invisible())
  }
  known <- arguments_of(sys.function(sys.parent()))
  option_error(
    "This method does not take ",
    toString(ifelse(is.na(given) | given == "", "a further argument", in_backticks(given))),
    ".",
    if (length(known)) paste0(" It takes ", toString(in_backticks(known)), "."),
    if (any(grepl("^(vcov|cluster|lambda|white|cov_type)", given))) {
      " For another lambda or covariance, refit with `update()`."
    }
  )
}

# The names that a print method lets by. R hands the options for printing a list to each of its
# items, and any of them may be meant for another item.
print_options <- function(...) {
  is_list_printer <- function(i) {
    identical(sys.function(i), print.default) || identical(sys.function(i), print.listof)
  }
  in_list <- ...length() && any(vapply(seq_len(sys.nframe()), is_list_printer, NA))
  c(arguments_of(print.default), if (in_list) ...names())
}

arguments_of <- function(f) setdiff(names(formals(f))[-1], "...")

# The calls in progress to another package's functions, outermost first.
frames_of <- function(package) {
  Filter(function(frame) environmentName(topenv(frame)) == package, sys.frames())
}

in_backticks <- function(names) paste0("`", names, "`")

# Show a value as it would be typed.
typed <- function(value) {
  lines <- deparse(value, width.cutoff = 50, nlines = 2)
  paste0(lines[1], if (length(lines) > 1) "...")
}

check_fit <- function(fit) {
  if (!inherits(fit, "anchor_lm")) {
    option_error("Expected the result of `anchor_lm()`. For OLS, use `lambda = 0`.")
  }
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    option_error("`level` must lie between 0 and 1. For 95%, use 0.95.")
  }
  1 - level
}

# Python checks ranges. These are the values that it could only describe in its own notation.
check_single <- function(...) {
  values <- list(...)
  for (name in names(values)[lengths(values) > 0 | names(values) == "lambda"]) {
    value <- values[[name]]
    if (!is.null(value) && (length(value) != 1 || !is_known(value))) {
      option_error(
        in_backticks(name),
        " must be one finite value, not ",
        typed(value),
        ".",
        if (name == "lambda") " For several, use `anchor_path()`. 1e8 stands for infinity."
      )
    }
    if (is.character(value)) {
      as_utf8(value)
    }
    is_flag <- name %in% c("use_t", "debias", "standardize", "shift")
    if (!is.null(value) && is.logical(value) != is_flag) {
      option_error(in_backticks(name), " must ", if (!is_flag) "not ", "be TRUE or FALSE.")
    }
  }
}

check_flags <- function(...) {
  values <- list(...)
  for (name in names(values)) {
    if (!isTRUE(values[[name]]) && !isFALSE(values[[name]])) {
      option_error(in_backticks(name), " must be TRUE or FALSE.")
    }
  }
}

is_known <- function(x) is.atomic(x) && !anyNA(x) && !any(is.infinite(x))

# Say whether an expression has one of some operators at its top, with a column on each side.
joins_columns <- function(expression, operators, data) {
  has_column <- function(side) any(all.vars(side) %in% names(data))
  is.call(expression) && length(expression) == 3 && deparse1(expression[[1]]) %in% operators &&
    all(vapply(expression[-1], has_column, NA))
}

# Read `cluster`, `time`, `absorb` or `groups`, which may be written in bare columns of `data`.
# Give a formula for those, so that other rows can be read alike.
bare_or_value <- function(value, expression, data, env) {
  if (!is.language(expression) || !any(all.vars(expression) %in% names(data))) {
    return(value)
  }
  found <- tryCatch(value, error = identity)
  if (inherits(found, "error") || is.function(found)) {
    if (!all(vapply(setdiff(all.vars(expression), names(data)), exists, NA, env))) {
      stop(found)
    }
    if (joins_columns(expression, c("+", "^", ":", "*"), data)) {
      option_error("For two columns, write a formula: `~ ", typed(expression), "`.")
    }
    term <- if (is.name(expression)) expression else call("I", expression)
    return(stats::as.formula(call("~", term), env))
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
