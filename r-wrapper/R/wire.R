# Values on their way to Python and back.

# Read JSON text whose arrays are in `vectors`. A one-key object such as "$tuple" marks a type.
decode <- function(header, vectors) read_values(jsonlite::parse_json(header), vectors)

read_values <- function(parsed, vectors) {
  read <- function(item) {
    tag <- if (length(item) == 1) names(item)
    switch(
      if (is.null(tag)) "" else tag,
      "$array" = read_array(item[[1]], vectors),
      "$tuple" = read(item[[1]]),
      "$float" = unname(c(inf = Inf, "-inf" = -Inf, nan = NA_real_)[item[[1]]]),
      {
        # Most members are single values, and a call for each would take most of the time.
        for (i in seq_along(item)) {
          if (is.list(item[[i]])) item[i] <- list(read(item[[i]]))
        }
        item
      }
    )
  }
  read(parsed)
}

read_array <- function(array, vectors) {
  values <- if (is.null(array$vector)) unlist(array$values) else vectors[[array$vector]]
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
  if (!is.null(x)) {
    `attributes<-`(if (is.double(x) && !is.object(x)) x else as.double(x), list(dim = length(x)))
  }
}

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
  if (inherits(x, c("yearmon", "yearqtr"))) {
    months <- round(12 * as.double(x))
    x <- as.Date(ISOdate(months %/% 12, months %% 12 + 1, 1))
  }
  if (inherits(x, "POSIXt") && length(unique(stats::na.omit(format(x, "%H:%M:%S")))) == 1) {
    x <- as.Date(format(x, "%Y-%m-%d"))
  }
  column <- list(name = as_utf8(name))
  if (inherits(x, c("Date", "POSIXt"))) {
    return(c(column, list(kind = "date", values = send_numbers(as.POSIXct(x)))))
  }
  if (is.numeric(x) || is.logical(x)) {
    return(c(column, list(kind = "number", values = send_numbers(x))))
  }
  levels <- used_levels(x)
  codes <- send_numbers(replace(as.integer(levels), is.na(levels), 0) - 1)
  kind <- if (is.factor(x)) "factor" else "text"
  c(column, list(kind = kind, values = codes, levels = send_text(levels(levels), name)))
}

send_columns <- function(columns) {
  if (length(columns)) unname(Map(send_column, columns, names(columns)))
}

# Name each value the same whether it is stored as an integer, a double or a level.
as_levels <- function(x) {
  x <- exact_labels(x)
  if (!is.numeric(x) && !is.logical(x)) {
    x <- used_levels(x)
    return(`levels<-`(x, replace(levels(x), is.na(levels(x)), "<NA>")))
  }
  distinct <- sort(unique(as.double(x)))
  factor(match(as.double(x), distinct), seq_along(distinct), sprintf("%.17g", distinct + 0))
}
