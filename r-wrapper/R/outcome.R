# The outcome as numbers. A binomial one may also be a factor, or `cbind(successes, failures)`.

check_outcome <- function(x, name, is_binary) {
  # Its two columns would pass for successes and failures.
  if (inherits(x, "Surv")) {
    data_error(
      "The outcome ",
      quoted(name),
      " is a survival time, which no family takes. For a constant hazard, fit ",
      "`event ~ x + offset(log(time)) | w` with `anchor_glm()` and `family = poisson`."
    )
  }
  if (is_binary && (is.factor(x) || has_trials(x))) {
    return(invisible())
  }
  if (NCOL(x) == 1 && !is.factor(x) && !is.character(x)) {
    return(invisible())
  }
  if (is_binary) {
    data_error(
      "The outcome ",
      quoted(name),
      " must be numbers from 0 to 1, TRUE and FALSE, a factor, or `cbind(successes, failures)`.",
      if (is.character(x)) " Wrap text in `factor()`, whose first level is the failure."
    )
  }
  data_error(
    "The outcome ",
    quoted(name),
    " must be one column of numbers, not several, nor text or a factor. For events, use ",
    "`anchor_glm()` with `family = binomial`."
  )
}

has_trials <- function(outcome) is.numeric(outcome) && NCOL(outcome) == 2

# As in glm, a factor's first level is the failure, and every other a success.
outcome_numbers <- function(x, part) {
  if (is.factor(x)) {
    return(as.double(as.integer(x) > 1))
  }
  if (isTRUE(part[["has_trials"]])) x[, 1] / rowSums(x) else as.double(x)
}

# Add to a summary's facts which levels of a factor outcome count as the event.
with_event <- function(facts, fit) {
  levels <- unlist(fit$parts[[outcome_role]]$levels, use.names = FALSE)
  if (length(levels) < 2) {
    return(facts)
  }
  event <- if (length(levels) == 2) quoted(levels[2]) else "any other level"
  coding <- sprintf("(0 is %s, and 1 is %s)", quoted(levels[1]), event)
  facts[["Outcome"]] <- paste(facts[["Outcome"]], coding)
  facts
}

# Multiply the weights by each row's trials, if the outcome has any. `weights` is a named list of
# one column or of none, and so is the result. `frame` holds the outcome.
with_trials <- function(weights, frame) {
  if (!has_trials(frame[[1]])) {
    return(weights)
  }
  counts <- as_numbers(frame[[1]], names(frame))
  n_negative <- sum(rowSums(counts < 0) > 0, na.rm = TRUE)
  if (n_negative > 0) {
    data_error(
      "The outcome ",
      quoted(names(frame)),
      " has a negative count in ",
      counted(n_negative, "row"),
      ". Its columns are the successes and the failures."
    )
  }
  trials <- unname(rowSums(counts))
  if (!length(weights)) {
    return(list(trials = trials))
  }
  check_lengths(weights, length(trials))
  stats::setNames(list(weights[[1]] * trials), paste(names(weights), "* trials"))
}
