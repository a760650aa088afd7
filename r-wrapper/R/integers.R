# Integers that R's own functions mishandle: those whose products overflow, and bit64's.

is_integer64 <- function(x) {
  if (!inherits(x, "integer64")) {
    return(FALSE)
  }
  # Without bit64's methods, as after readRDS(), the bits would be read as doubles.
  loadNamespace("bit64")
  TRUE
}

# Give the data with doubles for such integers, or with a factor where a 64-bit one names groups.
# With `are_labels`, a bare column names groups too.
widen_integers <- function(data, terms, are_labels = FALSE) {
  known <- names(data)
  variables <- variable_code(terms)
  can_overflow <- function(code) is.call(code) && any(c("*", "+", "-") %in% all.names(code))
  in_arithmetic <- unlist(lapply(Filter(can_overflow, variables), all.vars))
  widened <- list()
  for (name in intersect(all.vars(terms), known)) {
    if (sum(known == name, na.rm = TRUE) > 1) {
      data_error("The data have more than one column named ", quoted(name), ". Rename them.")
    }
    x <- .subset2(data, name)
    if (is_integer64(x)) {
      widened[[name]] <- read_integer64(x, name, variables, are_labels)
    } else if (is.integer(x) && !is.object(x) && name %in% in_arithmetic) {
      widened[[name]] <- as.double(x)
    }
  }
  # Assigning into an environment would change the user's own variables.
  if (is.environment(data)) {
    return(list2env(widened, parent = data))
  }
  if (length(widened)) replace(data, names(widened), widened) else data
}

# R writes a double to 15 digits, so `factor()` can merge numbers from here on.
first_long_number <- 1e15

long_as_levels <- function(x) {
  is_long <- is_numeric_vector(x) && any(abs(x) >= first_long_number, na.rm = TRUE)
  if (is_long) {
    return(as_levels(x))
  }
  if (is_integer64(x)) as.double(x) else x
}

read_integer64 <- function(x, name, variables, are_labels) {
  if (are_labels && any(vapply(variables, identical, NA, as.name(name)))) {
    return(exact_labels(x))
  }
  uses <- unlist(lapply(variables, uses_of, name))
  is_long <- !is.na(x) & abs(x) >= first_long_number
  if (!"label" %in% uses || !any(is_long)) {
    return(as.double(x))
  }
  if ("number" %in% uses) {
    data_error(
      "Column ",
      quoted(name),
      " holds 64-bit integers, and is used both as numbers and as levels. Make a column for each."
    )
  }
  # A short number keeps the name that it has in a table with no long ones.
  levels <- sort(unique(x[!is.na(x)]))
  names <- as.character(levels)
  is_short <- abs(levels) < first_long_number
  names[is_short] <- as.character(as.double(levels[is_short]))
  factor(as.character(x), as.character(levels), names)
}

# Say, for each place where code has a variable, whether it is read as a "label" or a "number".
uses_of <- function(code, name, use = "number") {
  if (!is.call(code)) {
    return(if (identical(code, as.name(name))) use)
  }
  labellers <- c(
    "factor", "as.factor", "ordered", "as.ordered", "as.character", "interaction", "paste", "paste0"
  )
  called <- sub(".*::", "", deparse1(code[[1]]))
  use <- if (called %in% labellers) "label" else "number"
  arguments <- as.list(code)[-1]
  unlist(lapply(arguments, uses_of, name, use))
}

# Give 64-bit labels as doubles, which are exact up to 2^53, or else as a factor.
exact_labels <- function(x) {
  if (!is_integer64(x)) {
    return(x)
  }
  if (all(abs(x) < 2^53, na.rm = TRUE)) {
    return(as.double(x))
  }
  factor(as.character(x), as.character(sort(unique(x[!is.na(x)]))))
}
