# Targets, on their way to Python.

# A target describes the first set of proxies, or all the sets if they are pooled.
shifted_sets <- function(sets, pooled) if (isTRUE(pooled)) sets else utils::head(sets, 1)

# What it takes to read a target. A Python formula has no `parts`, and encodes a table itself.
target_reader <- function(parts, columns, weights) {
  list(parts = parts, columns = columns, weights = weights)
}

target_reader_of <- function(fit) {
  target_reader(
    parts = shifted_sets(proxy_parts(fit$parts), fit$pooled),
    columns = fit$proxy_columns,
    weights = weights_rule(fit)
  )
}

# `send_target()` reads NULL as no target. Where there must be one, NA makes it refuse.
required_target <- function(target) target %||% NA

target_error <- function(...) {
  abort(paste0(...), c("anchorstats_target_error", "anchorstats_option_error"))
}

# Say how a fit's weights are made: from the user's own, and from the trials of any `outcome` that
# has them. `fit` may also be the result of `read_training()`.
weights_rule <- function(fit) {
  rule <- own_weights_rule(fit)
  outcome <- fit[["parts"]][[outcome_role]]
  rule$outcome <- if (isTRUE(outcome[["has_trials"]])) outcome
  rule
}

# `columns` are those that a table needs: all the variables of the weights' expression but for
# constants, such as `k` in `pw / k`.
own_weights_rule <- function(fit) {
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
  weights <- own_target_weights(rule, table)
  if (is.null(rule$outcome)) {
    return(weights)
  }
  lacks_own <- !is.null(rule$given) && is.null(weights)
  if (lacks_own || !all(rule$outcome$columns %in% names(table))) {
    return(NULL)
  }
  with_trials(weights, new_frame(rule$outcome, table))
}

own_target_weights <- function(rule, table) {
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
  given <- sort(names(target))
  is_moments <- is.list(target) && (identical(given, "mean") || identical(given, c("cov", "mean")))
  if (!is_moments || !all(vapply(target, is.numeric, NA))) {
    target_error(
      "`target` must be `list(mean = , cov = )` with numbers, or a data frame of proxy values. ",
      "`list(mean = )` keeps the training covariance."
    )
  }
  send_target_moments(target, reader$columns)
}

send_target_table <- function(table, reader) {
  if (!length(reader$parts)) {
    return(list(table = send_columns(Filter(is.atomic, table))))
  }
  frames <- lapply(reader$parts, new_frame, data = table, argument = "target")
  parts <- Map(encode_frame, reader$parts, frames)
  weights <- target_weights(reader$weights, table)
  list(parts = unname(lapply(parts, send_part)), weights = send_columns(weights)[[1]])
}

send_target_moments <- function(target, columns) {
  check_target_sizes(target, columns)
  cov <- target$cov
  if (is.matrix(cov)) {
    storage.mode(cov) <- "double"
  } else {
    cov <- send_numbers(cov)
  }
  list(
    mean = send_numbers(target$mean),
    mean_names = send_axis_names(drop(target$mean), columns),
    cov = cov,
    cov_names = send_axis_names(target$cov, columns)
  )
}

# Give the names along each axis of a vector or a square matrix, if it has any.
send_axis_names <- function(x, columns) {
  if (is.matrix(x)) {
    axes <- list(rownames(x) %||% colnames(x), colnames(x) %||% rownames(x))
  } else {
    axes <- list(names(x))
  }
  lapply(Filter(length, axes), function(names) {
    # A model matrix has backticks around a name such as `my column`, and the user's target has not.
    ticked <- in_backticks(names)
    send_text(ifelse(ticked %in% columns, ticked, names))
  })
}

check_target_sizes <- function(target, columns) {
  size <- length(target$mean)
  cov <- target$cov
  # A covariance that is left out, or is zero, suits any size.
  agrees <- if (is.matrix(cov)) all(dim(cov) == size) else length(cov) == size || all(cov == 0)
  if (isFALSE(agrees)) {
    target_error(
      "The target's `mean` has length ",
      size,
      " and its `cov` ",
      if (is.matrix(cov)) paste("is", nrow(cov), "by", ncol(cov)) else length(cov),
      ". They need a value, and a variance or a row and column, for each of ",
      quoted(columns),
      "."
    )
  }
}
