# Targets, on their way to Python.

# A target describes the first set of proxies, or all the sets if they are pooled.
shifted_sets <- function(sets, pooled) if (isTRUE(pooled)) sets else utils::head(sets, 1)

# What it takes to read a target. A Python formula has no `parts`, and encodes a table itself.
target_reader <- function(parts, columns, weights) {
  list(parts = parts, columns = columns, weights = weights)
}

target_reader_of <- function(fit) {
  target_reader(shifted_sets(fit$parts[-(1:2)], fit$pooled), fit$proxy_columns, weights_rule(fit))
}

# Say how a fit's weights are made, and which `columns` a table needs for that: all the variables
# of their expression but for constants, such as `k` in `pw / k`.
weights_rule <- function(fit) {
  given <- fit$given$weights
  if (!is.language(given)) {
    return(if (is.character(given)) list(given = given, columns = given))
  }
  env <- environment(fit$formula)
  is_constant <- function(name) {
    !name %in% names(fit$data) && exists(name, env) && NROW(get(name, env)) != fit$n_rows
  }
  list(given = given, columns = Filter(Negate(is_constant), all.vars(given)), env = env)
}

# Give a target table's weights, or NULL if it lacks what they are made from.
target_weights <- function(rule, table) {
  if (!length(rule$columns) || !all(rule$columns %in% names(table))) {
    return(NULL)
  }
  name <- if (is.language(rule$given)) deparse1(rule$given) else rule$given
  weights <- read_weights(eval(rule$given, table, rule$env), table, name)
  check_lengths(weights, nrow(table))
  weights
}

send_target <- function(target, reader) {
  if (is.null(target)) {
    return(NULL)
  }
  if (is.data.frame(target)) {
    return(send_target_table(as.data.frame(target), reader))
  }
  if (inherits(target, "anchor_shift")) {
    target <- unclass(target)[c("mean", "cov")]
  }
  is_moments <- is.list(target) && toString(sort(names(target))) %in% c("mean", "cov, mean")
  if (!is_moments || !all(vapply(target, is.numeric, NA))) {
    abort(
      paste(
        "`target` must be `list(mean = , cov = )` with numbers, or a data frame of proxy values.",
        "`list(mean = )` keeps the training covariance."
      ),
      c("anchorstats_target_error", "anchorstats_option_error")
    )
  }
  send_target_moments(target, reader$columns)
}

send_target_table <- function(table, reader) {
  if (!length(reader$parts)) {
    return(list(table = send_columns(Filter(is.atomic, table))))
  }
  parts <- Map(encode_frame, reader$parts, lapply(reader$parts, new_frame, table, "target"))
  weights <- target_weights(reader$weights, table)
  list(parts = unname(lapply(parts, send_part)), weights = send_columns(weights)[[1]])
}

send_target_moments <- function(target, columns) {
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
