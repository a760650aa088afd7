# Requests for the risks of combined fits. Each imputation is a round, with a request of its own.

# Give the rounds in which some models are judged on the same rows. A model that is not combined is
# in every round. The dots go to `judging_request()`.
judged_group <- function(fits, rows, target, ...) {
  lapply(fits, check_fit, combined = TRUE)
  models <- unname(lapply(fits, imputations_of))
  counts <- lengths(models)
  m <- max(counts)
  if (!all(counts %in% c(1, m))) {
    imputation_error(
      "Fits with ",
      min(counts[counts > 1]),
      " and ",
      m,
      " imputations cannot be judged on the same rows. Combine as many of each."
    )
  }
  tables <- for_each_imputation(rows$on, m, "on")
  targets <- for_each_imputation(target, m, "target")
  round <- function(i) {
    members <- lapply(models, function(model) model[[min(i, length(model))]])
    if (!identical(tables[[i]], rows$on)) {
      own <- read_on(tables[[i]])
      rows[names(own)] <- own
    }
    judging_request(members, rows, target = targets[[i]], ...)
  }
  # Python counts from 0.
  list(rounds = warning_once(lapply(seq_len(m), round)), lone = as.list(which(counts == 1) - 1L))
}

# Give each of m imputations its own rows, if a list has them, and else the same ones.
for_each_imputation <- function(given, m, argument) {
  if (inherits(given, "mids")) {
    given <- mice::complete(given, "all")
  } else if (is_combined(given)) {
    given <- given$fits
  }
  has_rows <- function(item) {
    is_design(item) || inherits(item, c("data.frame", "anchor_lm", "anchor_without_weights"))
  }
  if (!is.list(given) || has_rows(given) || !all(vapply(given, has_rows, NA))) {
    return(rep(list(given), m))
  }
  if (length(given) != m) {
    imputation_error(
      in_backticks(argument),
      " has ",
      counted(length(given), "imputation"),
      ", and the fits have ",
      m,
      ". Give as many, or one table for all."
    )
  }
  unname(lapply(given, identity))
}

# Without `on`, each set of imputed tables judges its own fits, and the other fits go together.
combined_table_request <- function(fits, rows, target, own_shifts, level, shift) {
  models <- unname(lapply(fits, function(fit) send_imputations(imputations_of(fit))))
  asked <- list(
    models = models,
    alpha = alpha_of(level),
    asks_for_risks = !own_shifts || !are_own_rows(rows),
    has_rows = !is.null(rows$on)
  )
  judged <- function(positions) {
    members <- fits[unlist(positions) + 1]
    group <- judged_group(members, rows, target, own_shifts = own_shifts, shift = shift)
    c(group, list(positions = positions))
  }
  list(models = models, groups = lapply(ask_python("table_groups", asked), judged))
}
