# The training rows of a fit: read from the data before it, and kept with the result after it.

as_model_data <- function(data) {
  if (is.null(data) || is.environment(data)) data else as.data.frame(data, optional = TRUE)
}

# Evaluate a model from `read_model()` on the data, choose its rows, and encode them. `given` holds
# the user's `cluster`, `time` and `absorb`. The weights and the subset come unevaluated, since they
# are looked up in the data, as in lm.
read_training <- function(model, data, given, weights_code, subset_code, na_action, contrasts) {
  env <- environment(model$formula)
  frames <- training_frames(model$terms, data)

  given$weights <- eval(weights_code, data, env)
  weights_name <- if (is.language(weights_code)) deparse1(weights_code) else "weights"
  extras <- read_extras(given, data, weights_name)
  # Keep the code of the weights in place of their values, to evaluate it in other tables.
  if (!is.null(given$weights) && !is.character(given$weights)) {
    given$weights <- weights_code
  }

  subset <- eval(subset_code, data, env)
  # As in lm, a column that is taken from the dot still loses its incomplete rows.
  removed <- attr(model$formula, "removed")
  removed_frames <- if (length(removed)) list(data[removed])
  chosen <- choose_rows(
    frames = c(frames, removed_frames),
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
  learnt <- learn_parts(kept, absorbs, contrasts = contrasts, pooled = model$pooled)
  with_columns <- function(item, frame) c(item$part, note_columns(frame, data, chosen$rows))
  list(
    formula = model$formula,
    data = data,
    given = given,
    extras = extras,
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
  # A recipe is for predicting from a Python formula.
  fit$recipe <- NULL
  if (!is.null(aliases)) {
    fit$coefficients <- with_aliased_values(fit$coefficients, aliases)
  }
  fit$model <- model_frame(
    formula = training$formula,
    outcome = training$frames[[outcome_role]],
    regressors = training$frames[[regressor_role]],
    weights = fit$weights,
    na_action = training$chosen$na_action
  )
  fit$terms <- attr(fit$model, "terms")
  parts <- training$parts
  parts[[regressor_role]]$aliases <- aliases
  fields <- list(
    call = call,
    formula = training$formula,
    parts = parts,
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
