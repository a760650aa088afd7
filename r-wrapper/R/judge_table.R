# A judge made from a table of other rows.

# A plain loss needs no proxies, so they are read only for a risk that is `shifted`.
# `about` comes from `risk_rows()`.
table_judge <- function(fits, data, about, shifted) {
  keys <- about$keys
  from_python <- vapply(fits, is_from_python, NA)
  if (all(from_python)) {
    return(raw_table_judge(data, keys, about$is_unweighted))
  }
  if (any(from_python)) {
    option_error("Fits from R and from Python cannot be judged on one table.")
  }
  last <- last_of(fits)
  frames_on <- function(parts) lapply(parts, new_frame, data = data, argument = "on")
  own_frames <- lapply(fits, function(fit) frames_on(outcome_and_regressors(fit$parts)))
  proxy_frames <- if (shifted) frames_on(proxy_parts(last$parts))
  own_extras <- lapply(fits, function(fit) {
    # Shifts are within one set of levels. For a plain MSE, each fit has the effects that it names.
    absorbing <- if (!shifted && names_its_effects(fit, data)) fit else last
    c(extras_on(fit, data, c("cluster", "time"), keys), extras_on(absorbing, data, "absorb"))
  })
  own_offsets <- lapply(fits, offsets_on, data = data, argument = "on")
  weights <- judging_weights(last, data, about)
  weights$weights <- with_trials(weights$weights, last_of(own_frames)[[outcome_role]])

  # Every fit is scored on the same rows: those in which none of them misses a value.
  needed <- c(unlist(own_frames, recursive = FALSE), proxy_frames, lapply(own_extras, flat_columns))
  chosen <- choose_rows(
    frames = c(needed, own_offsets),
    extras = weights,
    rows = seq_len(nrow(data)),
    na_action = stats::na.omit,
    drop_alone = FALSE
  )
  rows <- chosen$rows
  encoded <- unname(Map(send_own_columns, fits, own_frames, own_extras, own_offsets, list(rows)))
  sampling <- list(
    survey = send_survey(about$survey, weights$weights, rows),
    is_unweighted = about$is_unweighted
  )
  encoded <- lapply(encoded, c, sampling)
  design <- c(send_extras(weights, rows)["weights"], chosen$losses)
  design$parts <- last_of(encoded)$parts
  if (!shifted) {
    return(list(sent = list(design = design, encoded = encoded)))
  }

  proxies <- learn_judging_proxies(last, proxy_frames, rows)
  design$pooled <- isTRUE(last$pooled)
  design$parts <- c(design$parts, lapply(proxies$encoded, send_part))
  reader <- target_reader(
    parts = shifted_sets(proxies$parts, last$pooled),
    columns = column_names(shifted_sets(proxies$encoded, last$pooled)),
    weights = weights_rule(last)
  )
  list(sent = list(design = design, encoded = encoded), reader = reader)
}

judging_weights <- function(fit, data, about) {
  if (about$is_unweighted) {
    return(list())
  }
  if (is.null(about$survey)) extras_on(fit, data, "weights") else about$survey["weights"]
}

# Fits from Python have their own formulas, so they get the table as it is.
raw_table_judge <- function(data, keys, is_unweighted) {
  extras <- send_extras(read_extras(keys, data), seq_len(nrow(data)))
  table <- send_columns(Filter(is.atomic, data))
  sent <- list(table = table, groups = extras$groups, time = extras$time)
  list(sent = c(sent, is_unweighted = is_unweighted))
}

names_its_effects <- function(fit, data) {
  given <- fit$given$absorb
  is.null(given) || are_names(given, data) || (is.language(given) && !uses_dollar(given))
}

send_own_columns <- function(fit, frames, extras, offsets, rows) {
  send_frame <- function(part, frame) send_part(encode_frame(part, take(frame, rows)))
  parts <- Map(send_frame, outcome_and_regressors(fit$parts), frames)
  own <- list(parts = parts, offset = send_offsets(offsets, rows))
  c(own, send_extras(extras, rows)[c("groups", "time", "absorb")])
}

# The proxies keep their transforms and kinds, but their factors take the levels of these rows.
learn_judging_proxies <- function(fit, frames, rows) {
  trained <- proxy_parts(fit$parts)
  frames <- Map(function(frame, part) take(with_new_levels(frame, part), rows), frames, trained)
  learnt <- learn_parts(
    frames,
    absorbs = !is.null(fit$absorbed),
    first_role = first_proxy_role,
    pooled = isTRUE(fit$pooled)
  )
  list(
    parts = Map(function(item, part) c(item$part, part["columns"]), learnt, trained),
    encoded = lapply(learnt, `[[`, "encoded")
  )
}

# Read each column as in training, but let a factor add levels after those that it had.
with_new_levels <- function(frame, part) {
  growing <- setdiff(names(part$levels), part$logical)
  for (name in names(frame)) {
    x <- frame[[name]]
    if (name %in% growing) {
      levels <- union(part$levels[[name]], levels(used_levels(x)))
      frame[[name]] <- factor(as.character(x), levels, exclude = NULL, ordered = is.ordered(x))
    } else {
      frame[[name]] <- as_trained(x, name, part)
    }
  }
  frame
}
