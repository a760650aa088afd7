# Describe a target to Python. `part` is NULL for a Python formula, which encodes the table itself.
send_target <- function(target, part, columns) {
  if (is.null(target)) {
    return(NULL)
  }
  if (is.data.frame(target)) {
    if (is.null(part)) {
      return(list(table = send_columns(Filter(is.atomic, target))))
    }
    return(list(part = send_part(encode_frame(part, new_frame(part, as.data.frame(target))))))
  }
  is_moments <- is.list(target) && identical(sort(names(target)), c("cov", "mean"))
  if (!is_moments || !all(vapply(target, is.numeric, NA))) {
    abort(
      "`target` must be `list(mean = , cov = )` with numbers, or a data frame of proxy values.",
      c("anchorstats_target_error", "anchorstats_option_error")
    )
  }
  check_target_sizes(target, columns)
  labels <- function(x) {
    axes <- if (is.matrix(x)) list(rownames(x) %||% colnames(x), colnames(x) %||% rownames(x))
    lapply(Filter(length, axes %||% list(names(x))), function(axis) {
      send_text(ifelse(in_backticks(axis) %in% columns, in_backticks(axis), axis))
    })
  }
  cov <- if (is.matrix(target$cov)) target$cov + 0 else send_numbers(target$cov)
  list(
    mean = send_numbers(target$mean),
    mean_names = labels(drop(target$mean)),
    cov = cov,
    cov_names = labels(target$cov)
  )
}

check_target_sizes <- function(target, columns) {
  size <- length(target$mean)
  cov <- target$cov
  agrees <- if (is.matrix(cov)) all(dim(cov) == size) else length(cov) == size || !any(cov != 0)
  if (isFALSE(agrees)) {
    abort(
      paste0(
        "The target's `mean` has length ",
        size,
        " and its `cov` ",
        if (is.matrix(cov)) paste("is", nrow(cov), "by", ncol(cov)) else paste(length(cov)),
        ". They need a value, and a variance or a row and column, for each of ",
        quoted(columns),
        "."
      ),
      c("anchorstats_target_error", "anchorstats_option_error")
    )
  }
}
