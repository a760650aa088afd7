#' Adapt a fit to a new site
#'
#' `adapt()` moves the coefficients towards some labelled rows of a new site, as far as they
#' justify. One row is enough. `remove_data()` readies a fit to be sent to that site, with
#' [saveRDS()], and no training row goes with it.
#'
#' An adapted fit predicts, and [confint()] gives credible intervals for the new site's
#' coefficients. They assume that all slopes vary alike between sites. Its standard errors and tests
#' come from the normal distribution, or the fit's t, with the posterior's mean and covariance. It
#' holds the new rows and no training row, so its risks need `on`, and it has no fitted values or
#' R-squared. Adapting it again equals adapting the original fit to all the rows at once.
#'
#' With no training rows to average over, marginaleffects needs the site's rows as `newdata`, and
#' emmeans as `data`. The same holds after `remove_data()`.
#'
#' With `absorb`, the rows must have levels that training saw, or all share one new level, whose
#' effect is then estimated. Training rows are refused, but once a fit's rows are removed it can
#' recognise only the whole of them.
#'
#' If the formula was written inside a function, the fit keeps only those of that function's
#' objects that the formula names. A function among them brings its own environment along.
#'
#' @param fit A fit from [anchor_lm()] or [anchor_glm()].
#' @param newdata Rows of one site, with the outcome, the regressors, and any weights, offset or
#'   absorbed columns. They need no proxies. Rows with missing values are dropped.
#' @param groups The sites of the training rows, up to 2,000: a formula such as `~ site`, a bare
#'   column, or a value for each row. They teach how much a new site may differ, at the cost of a
#'   refit for each. Without `newdata`, the result is the same fit with that prior.
#' @return A fit of the same class.
#' @examplesIf python_ready()
#' north <- quakes$lat > -18
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes[!north, ], lambda = 0)
#' shipped <- remove_data(adapt(fit, groups = ~ cut(lat, 4)))
#' summary(adapt(shipped, head(quakes[north, ], 25)))
#' @export
adapt <- function(fit, newdata = NULL, groups = NULL) {
  check_fit(fit)
  groups <- bare_or_value(groups, substitute(groups), fit$data, parent.frame())
  if (is.null(newdata) && is.null(groups)) {
    option_error("Give `adapt()` a new site's `newdata`, the training `groups`, or both.")
  }
  request <- list(runs_formula = is_from_python(fit) && !is.null(newdata))
  if (!is.null(groups)) {
    needs_rows(fit, "x")
    request$groups <- send_columns(lapply(column_on_rows(fit, groups, "groups"), used_levels))
  }
  if (!is.null(newdata)) {
    request$rows <- send_labelled(fit, newdata)
  }
  changed <- changed_fit(fit, "adapt", request)
  if (!is.null(newdata)) {
    return(with_encoding_of(changed, fit))
  }
  fit[c("record", "facts")] <- changed[c("record", "facts")]
  fit
}

#' @rdname adapt
#' @export
remove_data <- function(fit) {
  if (is_combined(fit)) {
    fit$fits <- lapply(fit$fits, remove_data)
    return(fit)
  }
  check_fit(fit)
  with_encoding_of(changed_fit(fit, "remove_data"), fit)
}

is_adapted <- function(fit) !is.null(fit[["adaptation"]])

changed_fit <- function(fit, name, request = list()) {
  request <- c(request, list(fits = list(send_fit(fit)), from_python = is_from_python(fit)))
  reply <- call_python(name, request)
  new_anchor_lm(reply$header, reply$vectors)
}

# Encode a new site's rows, and say which training rows have the same names.
send_labelled <- function(fit, newdata) {
  if (!is.data.frame(newdata)) {
    option_error("`newdata` must be a data frame of the new site's rows, with their outcomes.")
  }
  newdata <- as.data.frame(newdata, optional = TRUE)
  if (!nrow(newdata)) {
    data_error("`newdata` is empty. `adapt()` needs at least one row with its outcome.")
  }
  if (is_from_python(fit)) {
    sent <- list(table = send_columns(Filter(is.atomic, newdata)))
    names <- rownames(newdata)
  } else {
    encoded <- encode_labelled(fit, newdata)
    sent <- list(design = encoded$design)
    names <- rownames(newdata)[encoded$rows]
  }
  # Python counts from zero, and takes -1 for no match.
  in_training <- match(names, rownames(fit[["x"]]), nomatch = 0) - 1
  c(sent, list(names = send_text(names), in_training = send_numbers(in_training)))
}

encode_labelled <- function(fit, data) {
  parts <- outcome_and_regressors(fit$parts)
  frames <- lapply(parts, new_frame, data = data, argument = "newdata")
  extras <- extras_on(fit, data, c("weights", "absorb"), argument = "newdata")
  extras$weights <- with_trials(extras$weights, frames[[outcome_role]])
  offsets <- offsets_on(fit, data, "newdata")
  chosen <- choose_rows(
    frames = c(frames, list(offsets)),
    extras = extras,
    rows = seq_len(nrow(data)),
    na_action = stats::na.omit,
    drop_alone = FALSE
  )
  own <- send_own_columns(fit, frames, extras, offsets, chosen$rows)
  weights <- send_extras(extras, chosen$rows)["weights"]
  list(design = c(own, weights, chosen$losses), rows = chosen$rows)
}

# The coefficients before and after, as the summary of an adapted fit shows them.
adapted_table <- function(fit, level) {
  before <- fit$adaptation$before
  table <- cbind(Before = before, After = estimates(fit), Change = estimates(fit) - before)
  if (is_penalised(fit)) {
    return(table)
  }
  limits <- stats::confint(fit, level = level)[!is_aliased(fit), , drop = FALSE]
  cbind(table, "Std. Dev." = sqrt(diag(fit$vcov)), limits)
}
