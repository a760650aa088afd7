# Reads `on`: the rows and proxies that measure a risk.
#
# Python cannot run R's transforms, so each fit's outcome and regressors are encoded here, on the
# judge's rows.

judging_request <- function(fits, on, target, labels, folding, own_target = FALSE, shift = TRUE) {
  lapply(fits, check_fit)
  if (!is.null(on) && !is.null(folding)) {
    option_error("Give `on` or `folds`, not both: each says which rows measure the risk.")
  }
  if (is.null(on) && is.null(folding)) {
    lapply(fits, needs_risk_in_sample)
  }
  last <- fits[[length(fits)]]
  labels <- Filter(Negate(is.null), labels)
  if (is.null(on) && length(labels)) {
    option_error("Here `cluster` and `time` describe the rows in `on`, and there are none.")
  }
  if (!is.null(on) && !is.data.frame(on) && !inherits(on, "anchor_lm")) {
    option_error("`on` takes a data frame or a fit from `anchor_lm()`.")
  }
  judge <- warning_once(
    if (is.data.frame(on)) {
      table_judge(fits, as.data.frame(on), labels, !isFALSE(shift))
    } else {
      fit_judge(fits, on, labels)
    }
  )
  state <- function(reader) lapply(unname(reader$parts), function(p) attr(p$terms, "predvars"))
  own_target <- own_target && !isFALSE(shift) && is.null(last$lambda)
  if (own_target && !identical(state(judge$reader), state(target_reader_of(last)))) {
    option_error("The fit in `on` encodes the proxies in another way. Give the target again.")
  }
  from_python <- any(vapply(fits, is_from_python, NA))
  list(
    fits = unname(lapply(fits, send_fit)),
    on = judge$sent,
    target = send_target(target, judge$reader),
    folding = folding,
    runs_formula = from_python && (is.data.frame(on) || is.data.frame(target))
  )
}

# Give Python's arguments for cross-fitting, or NULL for none.
read_folds <- function(folds, seed) {
  check_single(folds = folds, seed = seed)
  if (is.null(folds)) {
    if (!is.null(seed)) {
      option_error("`seed` deals the rows into `folds`, and there are none.")
    }
    return(NULL)
  }
  is_drawn <- is.null(seed)
  seed <- seed %||% sample.int(2^31 - 1, 1)
  if (!is.numeric(seed) || !isTRUE(seed >= 0 & seed < 2^31 & seed %% 1 == 0)) {
    option_error("`seed` must be a whole number from 0 to 2^31 - 1, not ", typed(seed), ".")
  }
  list(folds = folds, rng = as.integer(seed), is_drawn = is_drawn)
}

# Say where a fit's weights, clusters, periods and fixed effects are in other rows.
extras_on <- function(fit, data, labels, wanted) {
  given <- fit$given[intersect(wanted, names(Filter(Negate(is.null), fit$given)))]
  for (name in setdiff(names(given), names(labels))) {
    item <- given[[name]]
    named <- if (are_names(item, data)) {
      item
    } else if (is.language(item)) {
      all.vars(item)
    }
    if (!any(named %in% names(data)) || uses_dollar(item)) {
      option_error(
        "The fit's `",
        name,
        "` is not a column of the rows in `on`. ",
        if (name %in% c("cluster", "time")) "Give it again beside `on`." else "Pass a fit of them."
      )
    }
  }
  given$weights <- eval(given$weights, data, environment(fit$formula))
  # Labels that are given again go to the fits that take them.
  takes <- c(
    cluster = fit$cov_type %in% c("cluster", "jackknife", "bootstrap"),
    time = fit$cov_type %in% c("HAC", "EWC")
  )
  again <- labels[intersect(names(labels), names(which(takes)))]
  given[names(again)] <- again
  read_extras(given, data)
}

# A plain MSE needs no proxies, so they are read only for a risk that is `shifted`.
table_judge <- function(fits, data, labels, shifted) {
  last <- fits[[length(fits)]]
  from_python <- vapply(fits, is_from_python, NA)
  if (all(from_python)) {
    sent <- send_extras(read_extras(labels, data), seq_len(nrow(data)))
    return(list(
      sent = c(list(table = send_columns(Filter(is.atomic, data))), sent[c("groups", "time")])
    ))
  }
  if (any(from_python)) {
    option_error("Fits from R and from Python cannot be judged on one table.")
  }
  own <- lapply(fits, function(fit) lapply(fit$parts[1:2], new_frame, data, "on"))
  proxies <- if (shifted) lapply(last$parts[-(1:2)], new_frame, data, "on")
  labelled <- lapply(fits, function(fit) {
    # Shifts are within one set of levels. For a plain MSE, each fit has the effects that it names.
    has_own <- !shifted && names_its_effects(fit, data)
    c(
      extras_on(fit, data, labels, c("cluster", "time")),
      extras_on(if (has_own) fit else last, data, list(), "absorb")
    )
  })
  extras <- extras_on(last, data, list(), "weights")
  frames <- c(unlist(own, recursive = FALSE), proxies, lapply(labelled, flat_columns))
  chosen <- choose_rows(frames, extras, seq_len(nrow(data)), stats::na.omit, FALSE)
  rows <- chosen$rows

  encoded <- unname(Map(
    function(fit, frames, labels) {
      parts <- Map(function(p, f) send_part(encode_frame(p, take(f, rows))), fit$parts[1:2], frames)
      c(list(parts = parts), send_extras(labels, rows)[c("groups", "time", "absorb")])
    },
    fits,
    own,
    labelled
  ))
  design <- c(send_extras(extras, rows)["weights"], chosen$losses)
  design$parts <- encoded[[length(fits)]]$parts
  if (!shifted) {
    return(list(sent = list(design = design, encoded = encoded)))
  }
  # The proxies keep their transforms and kinds, but their factors take the levels of these rows.
  proxies <- Map(
    function(part, frame) {
      for (name in names(frame)) {
        x <- frame[[name]]
        frame[[name]] <- if (name %in% names(part$levels)) {
          relevel_like(x, name, part)
        } else {
          as_trained(x, name, part)
        }
      }
      take(frame, rows)
    },
    last$parts[-(1:2)],
    proxies
  )
  design$pooled <- isTRUE(last$pooled)
  learnt <- learn_parts(proxies, !is.null(last$absorbed), first = 3, pooled = design$pooled)
  design$parts <- c(design$parts, lapply(learnt, function(item) send_part(item$encoded)))
  parts <- Map(function(item, part) c(item$part, part["columns"]), learnt, last$parts[-(1:2)])
  reader <- target_reader(
    shifted_sets(parts, design$pooled),
    column_names(shifted_sets(learnt, design$pooled)),
    weights_rule(last)
  )
  list(sent = list(design = design, encoded = encoded), reader = reader)
}

names_its_effects <- function(fit, data) {
  given <- fit$given$absorb
  is.null(given) || are_names(given, data) || (is.language(given) && !uses_dollar(given))
}

flat_columns <- function(extras) unlist(unname(extras), recursive = FALSE)

relevel_like <- function(x, name, part) {
  if (name %in% part$logical) {
    return(as_trained(x, name, part))
  }
  levels <- union(part$levels[[name]], levels(used_levels(x)))
  factor(as.character(x), levels, exclude = NULL, ordered = is.ordered(x))
}

fit_judge <- function(fits, on, labels) {
  judge <- on %||% fits[[length(fits)]]
  encoded <- unname(lapply(fits, function(fit) {
    if (identical(fit$record, judge$record)) {
      return(NULL)
    }
    if (!is.null(on) || !is.data.frame(fit$data) || !identical(fit$data, judge$data)) {
      return(on_rows_of(fit, judge, labels))
    }
    # Fits of one table are judged on the rows that they share, which need no encoding.
    found <- list(positions = send_numbers(match(judge$rows, fit$rows, 0) - 1))
    c(found, tryCatch(on_rows_of(fit, judge, labels), anchorstats_data_error = function(e) NULL))
  }))
  list(
    sent = list(fit = if (!is.null(on)) send_fit(judge), encoded = encoded),
    reader = target_reader_of(judge)
  )
}

on_rows_of <- function(fit, judge, labels) {
  if (is_from_python(fit)) {
    return(NULL)
  }
  has_table <- is.data.frame(judge$data)
  if (identical(fit$y, judge$y) && (!has_table || identical(fit$data, judge$data))) {
    own <- list(list(x = cbind(outcome = fit$y)), list(x = fit$x))
    return(list(parts = lapply(own, send_part)))
  }
  if (!has_table) {
    option_error("The fit in `on` has other rows and no data frame. Pass the rows themselves.")
  }
  parts <- lapply(fit$parts[1:2], function(part) {
    encoded <- encode_frame(part, take(new_frame(part, judge$data), judge$rows))
    if (anyNA(encoded$x)) {
      absent <- colnames(encoded$x)[colSums(is.na(encoded$x)) > 0]
      data_error("The fit that judges keeps rows in which ", quoted(absent), " are missing.")
    }
    send_part(encoded)
  })
  extras <- extras_on(fit, judge$data, labels, c("cluster", "time"))
  if (anyNA(lapply(flat_columns(extras), take, judge$rows), recursive = TRUE)) {
    data_error(
      "The fit that judges keeps rows that miss ",
      quoted(names(flat_columns(extras))),
      "."
    )
  }
  c(list(parts = parts), send_extras(extras, judge$rows)[c("groups", "time")])
}
