# Fitting again, also where the call's variables are no longer to be found.

#' @rdname anchor_lm-methods
#' @export
update.anchor_lm <- function(
  object,
  formula. = NULL, # nolint: object_name_linter.
  ...,
  evaluate = TRUE
) {
  if (is_adapted(object)) {
    option_error("An adapted fit cannot be updated. Update the original fit, and adapt that.")
  }
  call <- as.list(made_in_r(object)$call)
  if (!is.null(formula.)) {
    call$formula <- stats::formula(stats::update(object$formula, formula.))
  }
  changes <- match.call(expand.dots = FALSE)$...
  fitter <- fitter_name(object)
  known <- names(formals(get(fitter, mode = "function")))
  check_changes(changes, known, fitter)
  for (name in names(changes)) {
    call[[name]] <- changes[[name]]
  }
  if (!evaluate) {
    return(as.call(call))
  }
  changed <- c(known[pmatch(names(changes), known)], if (!is.null(formula.)) "formula")
  refit(object, call, changed, parent.frame())
}

# Each class of fit is named after the function that makes it.
fitter_name <- function(fit) intersect(class(fit), getNamespaceExports("anchorstats"))[1]

check_changes <- function(changes, known, fitter) {
  if (length(changes) && !all(nzchar(names(changes) %||% ""))) {
    option_error("Name each argument that `update()` is to change.")
  }
  unknown <- names(changes)[is.na(pmatch(names(changes), known, duplicates.ok = TRUE))]
  if (length(unknown)) {
    closest <- in_backticks(known[which.min(utils::adist(unknown[1], known))])
    option_error("`", fitter, "()` does not take `", unknown[1], "`. Did you mean ", closest, "?")
  }
}

# Evaluate a call, given as a list, with the fit's own values for what `env` lacks.
refit <- function(fit, call, changed, env) {
  values <- list()
  if (!is.null(call[["data"]])) {
    data <- if ("data" %in% changed) eval(call$data, env) else current_data(fit, env)
    values["data"] <- list(data)
  }
  if (!"formula" %in% changed && is_formula_lost(call$formula, values$data, env)) {
    values$formula <- fit$formula
  }
  kept <- list(lambda = fit$lambda, family = fit[["family"]], design = fit[["design"]])
  kept <- c(kept, fit$given[c("cluster", "time", "absorb")])
  if ("data" %in% changed) {
    # Values for the old rows say nothing of the new ones.
    kept <- Filter(function(given) NROW(given) != fit$n_rows, kept)
  }
  for (name in setdiff(intersect(names(kept), names(call)), changed)) {
    if (is_variable_lost(call[[name]], env)) {
      values[name] <- kept[name]
    }
  }
  arguments <- replace(call, names(values), values)[-1]
  fitter <- get(fitter_name(fit), mode = "function")
  updated <- eval(as.call(c(fitter, arguments)), env)
  # The new call reads as the user wrote it, and holds no second copy of the data.
  updated$call <- match.call(fitter, as.call(call))
  if ("data" %in% changed) {
    check_rows_follow(fit, updated, changed)
  }
  updated
}

value_or_null <- function(expression, env) tryCatch(eval(expression, env), error = function(e) NULL)

# Give the table that the call names, if it is there and has the fit's columns, or else the fit's.
current_data <- function(fit, env) {
  written <- fit$call$data
  # A pipe's dot stands for something else in every pipe.
  found <- if (!"." %in% all.vars(written)) value_or_null(written, env)
  if (is.environment(fit$data)) {
    return(if (is.environment(found)) found else fit$data)
  }
  table <- tryCatch(as.data.frame(found, optional = TRUE), error = function(e) NULL)
  used <- intersect(model_variables(fit), names(fit$data))
  if (!length(table) || !all(used %in% names(table))) {
    return(fit$data)
  }
  if (!identical(as.list(table)[used], as.list(fit$data)[used])) {
    warn(paste0(
      quoted(typed(written)),
      " no longer holds the values that were fitted, and `update()` used its new ones. For the ",
      "old ones, give the fit's `$data` as `data`."
    ))
  }
  table
}

is_formula_lost <- function(written, data, env) {
  found <- value_or_null(written, env)
  if (!inherits(found, "formula")) {
    return(!is.character(found))
  }
  outside <- setdiff(all.vars(found), c(".", names(data)))
  !all(vapply(outside, exists, NA, environment(found)))
}

# Only `x` and `x$y` are tried, since evaluating any other code twice might draw random numbers.
is_variable_lost <- function(written, env) {
  is_variable <- is.name(written) || (is.call(written) && identical(written[[1]], quote(`$`)))
  is_variable && tryCatch(is.function(eval(written, env)), error = function(e) TRUE)
}

# A bootstrap resamples `data` and updates the fit. Values from elsewhere then meet the wrong rows.
check_rows_follow <- function(old, new, changed) {
  old_names <- rownames(old$data) %||% as.character(seq_len(old$n_rows))
  if (!is.data.frame(new$data) || identical(old_names, rownames(new$data))) {
    return(invisible())
  }
  is_outside <- function(given) !is.null(given) && !follows_rows(given, new$data)
  columns <- unlist(lapply(new$parts, `[[`, "columns"))
  outside <- c(
    if (!"formula" %in% changed) setdiff(columns, names(new$data)),
    setdiff(names(Filter(is_outside, new$given)), changed)
  )
  if (length(outside)) {
    warn(paste0(
      "The rows of `data` have changed, but the values of ",
      quoted(outside),
      " come from elsewhere and keep their old order. Make them columns of the data."
    ))
  }
}
