# The candidates of `anchor_validate()`, and the functions that R lends to Python for them.

candidate_options <- c(
  "lambda",
  "target",
  "debias",
  "reliability",
  "alpha",
  "l1_ratio",
  "standardize",
  "labels",
  "proxies_as_regressors"
)

has_distinct_names <- function(items) {
  given <- names(items) %||% character(length(items))
  all(nzchar(given)) && !anyNA(given) && !anyDuplicated(given)
}

send_candidates <- function(candidates, fit) {
  if (is.null(candidates)) {
    return(NULL)
  }
  is_plain_list <- is.list(candidates) && !is.object(candidates)
  if (!is_plain_list || !length(candidates) || !has_distinct_names(candidates)) {
    option_error(
      "`candidates` must be a list with a different name for each, of which the first is the ",
      "baseline, such as `list(OLS = list(lambda = 0), robust = list(lambda = 5))`."
    )
  }
  unname(Map(send_candidate, candidates, names(candidates), MoreArgs = list(fit = fit)))
}

send_candidate <- function(candidate, name, fit) {
  if (is.function(candidate)) {
    return(list(name = as_utf8(name), predict = predictor(candidate, fit)))
  }
  is_plain_list <- is.list(candidate) && !is.object(candidate) && has_distinct_names(candidate)
  if (!is_plain_list || !all(names(candidate) %in% candidate_options)) {
    option_error(
      "The candidate ",
      quoted(name),
      " must be a function of the training rows, or a list of some of ",
      toString(in_backticks(candidate_options)),
      "."
    )
  }
  options <- without_nulls(candidate)
  target <- NULL
  if (!is.character(options[["target"]])) {
    target <- send_target(options[["target"]], target_reader_of(fit))
    options$target <- NULL
  }
  do.call(check_single, options[names(options) != "proxies_as_regressors"], quote = TRUE)
  names(options)[names(options) == "lambda"] <- "lam"
  list(name = as_utf8(name), options = options, target = target)
}

# Python calls a lent function with the numbers of some of the fit's rows. An error goes back as
# text, and becomes the reason for a gap.
lent <- function(f) {
  function(train, rows) {
    tryCatch(
      list(value = f(as.vector(train), as.vector(rows))),
      error = function(error) list(error = as_utf8(conditionMessage(error)))
    )
  }
}

# Give the user's table on the fit's rows. `purpose` starts the message if there is none.
table_of_fit <- function(fit, purpose) {
  if (!is.data.frame(fit[["data"]])) {
    data_error(purpose, " needs the table, so fit the model in R, with a data frame as `data`.")
  }
  fit$data[fit$rows, , drop = FALSE]
}

predictor <- function(fit_to, fit) {
  table <- table_of_fit(fit, "A candidate that is a function")
  of_others <- c(
    unlist(lapply(fit$parts[-outcome_role], `[[`, "columns")),
    unlist(lapply(fit$given, function(given) if (is.language(given)) all.vars(given)))
  )
  shown <- !names(table) %in% setdiff(fit$parts[[outcome_role]]$columns, of_others)
  lent(function(train, rows) {
    model <- fit_to(table[train, , drop = FALSE])
    new <- table[rows, shown, drop = FALSE]
    means <- if (is.function(model)) {
      model(new)
    } else if (inherits(model, c("glm", "anchor_glm"))) {
      stats::predict(model, newdata = new, type = "response")
    } else {
      stats::predict(model, newdata = new)
    }
    if (!is.numeric(means)) {
      data_error("Its predictions are of class ", quoted(class(means)[1]), ", and not numbers.")
    }
    send_numbers(means)
  })
}

# A term that learnt from the rows, as `scale(x)` does, has what it learnt in `predvars`.
has_learnt <- function(part) {
  !identical(attr(part$terms, "predvars"), attr(part$terms, "variables"))
}

# Give a function that encodes rows as the terms would if they had seen only `train`, or NULL if no
# term learns.
relearner <- function(fit) {
  pooled <- unlist(lapply(fit$parts, `[[`, "pooled"))
  if (length(pooled)) {
    formula_error(
      "The term ",
      quoted(pooled[1]),
      " depends on other rows than its own, so a group that is left out would still shape it. ",
      "Use `scale()` or `poly()` by themselves, or make it a column."
    )
  }
  if (!any(vapply(fit$parts, has_learnt, NA))) {
    return(NULL)
  }
  table <- table_of_fit(fit, "A term that must learn again without each group")
  lent(function(train, rows) {
    lapply(unname(fit$parts), function(part) {
      if (!has_learnt(part)) {
        return(NULL)
      }
      attr(part$terms, "predvars") <- NULL
      learnt <- evaluate_part(part$terms, table[train, , drop = FALSE], training = TRUE)
      part$terms <- attr(learnt, "terms")
      send_part(encode_frame(part, new_frame(part, table[rows, , drop = FALSE])))
    })
  })
}
