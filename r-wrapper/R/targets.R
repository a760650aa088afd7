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
  labels <- function(x) {
    axes <- if (is.matrix(x)) list(rownames(x) %||% colnames(x), colnames(x) %||% rownames(x))
    lapply(Filter(length, axes %||% list(names(x))), function(axis) {
      in_backticks <- paste0("`", axis, "`")
      send_text(ifelse(in_backticks %in% columns, in_backticks, axis))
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
