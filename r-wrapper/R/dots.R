# What a method lets by in `...`. An argument that could change the answer is never ignored.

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

# Refuse whatever is in a method's `...`, but for three kinds of argument:
# * the neutral ones above;
# * those named in `.unused`, which change nothing. "" stands for any that has no name;
# * those named in `.passed`, which go on to another function, and so may be abbreviated.
refuse_dots <- function(..., .unused = NULL, .passed = NULL) {
  given <- ...names() %||% character(...length())
  is_allowed <- given %in% .unused
  is_allowed <- is_allowed | !is.na(pmatch(given, .passed, duplicates.ok = TRUE))
  # Only these values are evaluated, since others may be code for a table's columns.
  for (i in which(given %in% names(neutral_arguments))) {
    is_allowed[i] <- is_neutral(given[i], ...elt(i)) || is_allowed[i]
  }
  refused <- given[!is_allowed]
  if (!length(refused) || are_table_options(refused)) {
    return(invisible())
  }
  known <- arguments_of(sys.function(sys.parent()))
  is_unnamed <- is.na(refused) | refused == ""
  asks_for_refit <- any(grepl("^(vcov|cluster|lambda|white|cov_type)", refused))
  option_error(
    "This method does not take ",
    toString(ifelse(is_unnamed, "a further argument", in_backticks(refused))),
    ".",
    if (length(known)) paste0(" It takes ", toString(in_backticks(known)), "."),
    if (asks_for_refit) " For another lambda or covariance, refit with `update()`."
  )
}

# The names that a print method lets by. R hands the options for printing a list to each of its
# items, and any of them may be meant for another item.
print_options <- function(...) {
  is_list_printer <- function(i) {
    identical(sys.function(i), print.default) || identical(sys.function(i), print.listof)
  }
  in_list <- ...length() > 0 && any(vapply(seq_len(sys.nframe()), is_list_printer, NA))
  c(arguments_of(print.default), if (in_list) ...names())
}

# The names of a function's arguments after the first.
arguments_of <- function(f) setdiff(names(formals(f))[-1], "...")

# The calls in progress to another package's functions, outermost first.
frames_of <- function(package) {
  Filter(function(frame) environmentName(topenv(frame)) == package, sys.frames())
}
