# The training rows of a fit: read from the data before it, and kept with the result after it.

as_model_data <- function(data) {
  if (is.null(data) || is.environment(data)) data else as.data.frame(data, optional = TRUE)
}

# Evaluate a model from `read_model()` on the data, choose its rows, and encode them. `given` holds
# the user's `cluster`, `time` and `absorb`. `code` holds the weights, the subset and the offset
# unevaluated, since they are looked up in the data, as in lm.
read_training <- function(model, data, given, code, na_action, contrasts) {
  env <- environment(model$formula)
  frames <- training_frames(model$terms, data)

  given$weights <- eval(code$weights, data, env)
  weights_name <- if (is.language(code$weights)) deparse1(code$weights) else "weights"
  extras <- read_extras(given, data, weights_name)
  # Keep the code of the weights in place of their values, to evaluate it in other tables.
  if (!is.null(given$weights) && !is.character(given$weights)) {
    given$weights <- code$weights
  }
  own_weights <- extras$weights[[1]]
  is_binary <- is_binary_family(model$family)
  if (is_binary) {
    extras$weights <- with_trials(extras$weights, frames[[outcome_role]])
  }
  offset_argument <- read_offset_argument(code$offset, data, env)
  given$offset <- if (length(offset_argument)) code$offset

  subset <- eval(code$subset, data, env)
  # As in lm, a column that is taken from the dot still loses its incomplete rows.
  removed <- attr(model$formula, "removed")
  removed_frames <- if (length(removed)) list(data[removed])
  chosen <- choose_rows(
    frames = c(frames, removed_frames, list(offset_argument)),
    extras = extras,
    rows = subset_rows(subset, frames[[outcome_role]]),
    na_action = na_action,
    factors = factors_of(frames[-outcome_role])
  )
  if (is.logical(subset) && anyNA(subset) && identical(omission_class(na_action), "exclude")) {
    chosen$na_action <- with_undecided_rows(subset, chosen$rows, rownames(frames[[outcome_role]]))
  }

  check_contrasts(contrasts, frames)
  kept <- lapply(frames, take, chosen$rows)
  absorbs <- !is.null(given$absorb)
  learnt <- learn_parts(
    kept,
    absorbs = absorbs,
    contrasts = contrasts,
    pooled = model$pooled,
    is_binary = is_binary
  )
  # A model frame has the user's own weights, without the trials, and the argument `offset` alone.
  frame_extras <- list(
    `(weights)` = if (!is.null(own_weights)) as.double(own_weights[chosen$rows]),
    `(offset)` = total_offset(offset_argument, chosen$rows)
  )
  with_columns <- function(item, frame) c(item$part, note_columns(frame, data, chosen$rows))
  list(
    formula = model$formula,
    data = data,
    given = given,
    extras = extras,
    frame_extras = without_nulls(frame_extras),
    offsets = c(formula_offsets(frames[[regressor_role]]), offset_argument),
    offset_part = offset_argument_part(given[["offset"]], model, data, chosen$rows),
    n_rows = nrow(frames[[outcome_role]]),
    chosen = chosen,
    omits_complete_rows = omits_complete_rows(outcome_and_regressors(frames), chosen),
    frames = kept,
    parts = Map(with_columns, learnt, frames),
    encoded = lapply(learnt, `[[`, "encoded")
  )
}

training_frames <- function(terms, data) {
  frames <- lapply(terms, evaluate_part, data = data, training = TRUE)
  # Regressors with no variables, such as `~ 1`, cannot tell how many rows there are.
  if (!ncol(frames[[regressor_role]])) {
    no_columns <- frames[[outcome_role]][0]
    frames[[regressor_role]] <- structure(no_columns, terms = terms[[regressor_role]])
  }
  frames
}

# Add to Python's result what only R knows: the call, the data, and how they were encoded.
with_training <- function(fit, training, aliases, call) {
  # These are for predicting from a Python formula.
  fit$recipe <- NULL
  fit$offset_columns <- NULL
  if (!is.null(aliases)) {
    fit$coefficients <- with_aliased_values(fit$coefficients, aliases)
  }
  fit$model <- model_frame(
    formula = training$formula,
    outcome = training$frames[[outcome_role]],
    regressors = training$frames[[regressor_role]],
    extras = training$frame_extras,
    na_action = training$chosen$na_action
  )
  fit$terms <- attr(fit$model, "terms")
  parts <- training$parts
  parts[[regressor_role]]$aliases <- aliases
  fields <- list(
    call = call,
    formula = training$formula,
    parts = parts,
    offset_part = training$offset_part,
    given = training$given,
    data = training$data,
    rows = training$chosen$rows,
    n_rows = training$n_rows,
    na.action = training$chosen$na_action,
    omits_complete_rows = training$omits_complete_rows,
    assign = training$encoded[[regressor_role]]$assign,
    xlevels = parts[[regressor_role]]$levels,
    contrasts = parts[[regressor_role]]$contrasts
  )
  fit[names(fields)] <- fields
  fit
}
