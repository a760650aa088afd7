# Small functions on lists and text.

`%||%` <- function(x, y) if (is.null(x)) y else x

without_nulls <- function(items) Filter(Negate(is.null), items)

last_of <- function(items) items[[length(items)]]

# Mark the rows in which any of some columns is missing.
any_missing <- function(columns) Reduce(`|`, lapply(columns, is.na))

# The code of each variable in some terms, such as `log(x)`.
variable_code <- function(terms) as.list(attr(terms, "variables"))[-1]

# Join pieces of code with an operator, as in `a + b + c`.
join_code <- function(operator, pieces) Reduce(function(a, b) call(operator, a, b), pieces)

counted <- function(n, noun) paste0(n, " ", noun, if (n != 1) "s")

# A message lists at most so many names, and counts the rest.
most_quoted <- 6

quoted <- function(names) {
  shown <- paste0("'", utils::head(names, most_quoted), "'", collapse = ", ")
  n_hidden <- length(names) - most_quoted
  if (n_hidden > 0) paste(shown, "and", n_hidden, "more") else shown
}

in_backticks <- function(names) paste0("`", names, "`")

# Show a value as it would be typed.
typed <- function(value) {
  lines <- deparse(value, width.cutoff = 50, nlines = 2)
  paste0(lines[1], if (length(lines) > 1) "...")
}
