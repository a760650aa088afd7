# Values on their way to Python and back.

# Read JSON text whose arrays are in `vectors`. A one-key object such as "$tuple" marks a type.
decode <- function(header, vectors) read_values(jsonlite::parse_json(header), vectors)

read_values <- function(item, vectors) {
  tag <- if (length(item) == 1) names(item)
  switch(
    tag %||% "",
    "$array" = read_array(item[[1]], vectors),
    "$tuple" = read_values(item[[1]], vectors),
    "$float" = unname(special_floats[item[[1]]]),
    read_members(item, vectors)
  )
}

# JSON has no numbers for these.
special_floats <- c(inf = Inf, "-inf" = -Inf, nan = NA_real_)

read_members <- function(item, vectors) {
  for (i in seq_along(item)) {
    # Most members are single values, and a call for each would take most of the time.
    if (is.list(item[[i]])) {
      item[i] <- list(read_values(item[[i]], vectors))
    }
  }
  item
}

read_array <- function(array, vectors) {
  values <- if (is.null(array$vector)) unlist(array$values) else vectors[[array$vector]]
  # Called like this, R shares a long vector's memory. An assignment would copy it.
  if (length(array$shape) > 1) `attr<-`(values, "dim", unlist(array$shape)) else values
}

read_frame <- function(frame) {
  names <- unlist(frame$names)
  names[names == "lam"] <- "lambda"
  names[names == "lam_needed"] <- "lambda_needed"
  names[names == "proxy_lam"] <- "proxy_lambda"
  stats::setNames(list2DF(lapply(frame$columns, unlist)), names)
}

# reticulate turns an array into a numpy array without a copy, whatever its length.
send_numbers <- function(x) {
  if (is.null(x)) {
    return(NULL)
  }
  # as.double() would copy a matrix of doubles, to drop its attributes.
  values <- if (is.double(x) && !is.object(x)) x else as.double(x)
  `attributes<-`(values, list(dim = length(x)))
}

# Python numbers a factor's levels from 0, with -1 for a missing value.
python_codes <- function(x) replace(as.integer(x), is.na(x), 0) - 1

send_text <- function(x, column = NULL) {
  text <- as.character(x)
  text[is.na(x)] <- "<NA>"
  as.vector(as_utf8(text, column), "list")
}

# Text that is not valid, as from a Latin-1 file that was read as UTF-8, can crash reticulate.
as_utf8 <- function(text, column = NULL) {
  text <- enc2utf8(text)
  invalid <- text[!validUTF8(text)]
  if (length(invalid)) {
    data_error(
      if (is.null(column)) "The text " else paste("In column", quoted(column), "the text "),
      quoted(iconv(invalid[1], "UTF-8", "UTF-8", sub = "byte")),
      " is not valid UTF-8. If it is from a file, give the file's encoding, as in ",
      "`read.csv(fileEncoding = \"latin1\")`, or convert it with `iconv()`."
    )
  }
  text
}

send_fit <- function(fit) {
  list(header = fit$record$header, vectors = lapply(fit$record$vectors, send_numbers))
}

send_column <- function(x, name) {
  x <- periods_as_dates(x)
  column <- list(name = as_utf8(name))
  if (inherits(x, c("Date", "POSIXt"))) {
    return(c(column, list(kind = "date", values = send_numbers(as.POSIXct(x)))))
  }
  if (is.numeric(x) || is.logical(x)) {
    return(c(column, list(kind = "number", values = send_numbers(x))))
  }
  levels <- used_levels(x)
  codes <- send_numbers(python_codes(levels))
  kind <- if (is.factor(x)) "factor" else "text"
  c(column, list(kind = kind, values = codes, levels = send_text(levels(levels), name)))
}

periods_as_dates <- function(x) {
  # zoo stores a month or a quarter as a fraction of a year.
  if (inherits(x, c("yearmon", "yearqtr"))) {
    months <- round(12 * as.double(x))
    return(as.Date(ISOdate(year = months %/% 12, month = months %% 12 + 1, day = 1)))
  }
  # Times with one time of day are days. As seconds, summer time would space them unevenly.
  if (inherits(x, "POSIXt")) {
    times_of_day <- unique(stats::na.omit(format(x, "%H:%M:%S")))
    if (length(times_of_day) == 1) {
      return(as.Date(format(x, "%Y-%m-%d")))
    }
  }
  x
}

send_columns <- function(columns) {
  if (length(columns)) unname(Map(send_column, columns, names(columns)))
}

# Name each value the same whether it is stored as an integer, a double or a level.
as_levels <- function(x) {
  x <- exact_labels(x)
  if (!is.numeric(x) && !is.logical(x)) {
    x <- used_levels(x)
    levels(x) <- replace(levels(x), is.na(levels(x)), "<NA>")
    return(x)
  }
  distinct <- sort(unique(as.double(x)))
  codes <- match(as.double(x), distinct)
  # Adding zero turns -0 into 0.
  factor(codes, levels = seq_along(distinct), labels = exact_text(distinct + 0))
}

# Seventeen digits tell any two doubles apart.
exact_text <- function(x) sprintf("%.17g", x)

send_grid <- function(values, argument) {
  if (is.null(values)) {
    return(NULL)
  }
  if (!all(vapply(values, is_known, NA))) {
    option_error(in_backticks(argument), " must be finite, not ", typed(values), ".")
  }
  as.list(unname(values))
}
