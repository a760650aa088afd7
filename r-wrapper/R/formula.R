# The parts of a model's formula.

split_formula <- function(formula, absorbs) {
  parts <- length(formula)
  if (parts[1] != 1) {
    formula_error("The formula needs one outcome before the tilde, as `y` is in `y ~ x | w`.")
  }
  if (parts[2] < 2) {
    formula_error(
      "The formula has no anchor. Name what may shift, or a proxy for it, after a bar, as `w` is ",
      "in `y ~ x | w`."
    )
  }
  if ("." %in% all.vars(formula)) {
    formula_error("The dot may stand only among the regressors. Name the outcome and the proxies.")
  }
  sides <- lapply(attr(formula, "rhs"), formula_like, model = formula)
  outcome <- formula_like(attr(formula, "lhs")[[1]], 1, model = formula)
  terms <- lapply(c(outcome, sides), stats::terms)
  # Fixed effects span the constant, as an intercept does.
  intercept <- absorbs || attr(terms[[regressor_role]], "intercept") == 1
  for (i in seq_along(terms)[-outcome_role]) {
    if (i >= first_proxy_role && !is.null(attr(terms[[i]], "offset"))) {
      formula_error("`offset()` goes among the regressors, before the first bar.")
    }
    if (i >= first_proxy_role && !length(attr(terms[[i]], "term.labels"))) {
      formula_error("The formula names no anchor or proxy after a bar.")
    }
    # The proxies' factors lose a level exactly when the regressors have an intercept.
    attr(terms[[i]], "intercept") <- as.integer(intercept)
  }
  terms
}

# R would evaluate lme4's `(1 | site)` as a logical or, which is sound only between truth values.
refuse_random_effects <- function(formula, data) {
  holds_truths <- function(side) {
    values <- tryCatch(eval(side, data, environment(formula)), error = function(e) NULL)
    length(values) > 1 && all(values %in% c(0, 1, NA))
  }
  for (term in unlist(lapply(attr(formula, "rhs"), terms_with_bars))) {
    if (identical(term[[1]], quote(`||`)) || !all(vapply(term[-1], holds_truths, NA))) {
      formula_error(
        "There are no random effects such as ",
        quoted(paste0("(", deparse1(term), ")")),
        ". For fixed effects use `absorb`, and for clustered errors `cluster`. An anchor goes ",
        "after a bar with no brackets, as in `y ~ x | w`."
      )
    }
  }
}

terms_with_bars <- function(code) {
  operator <- if (is.call(code)) deparse1(code[[1]]) else ""
  if (operator %in% c("|", "||")) {
    return(list(code))
  }
  if (operator %in% c("+", "-", "*", ":", "(")) unlist(lapply(code[-1], terms_with_bars))
}

# Make a plain formula of one side or two, in the environment of `model`.
formula_like <- function(..., model) {
  tilde <- as.call(list(quote(`~`), ...))
  attributes(tilde) <- list(class = "formula", .Environment = environment(model))
  tilde
}

# Among the regressors, the dot stands for the columns that are no outcome, proxy or fixed effect.
expand_dot <- function(formula, data, absorb) {
  outcome <- attr(formula, "lhs")
  sides <- attr(formula, "rhs")
  regressors <- sides[[1]]
  if (!"." %in% all.vars(regressors)) {
    return(formula)
  }
  if (!is.data.frame(data) || !length(outcome)) {
    formula_error("The dot needs an outcome, and a data frame in `data`.")
  }
  used <- unlist(lapply(c(outcome, sides[-1]), all.vars))
  others <- as_utf8(setdiff(names(data), c(used, named_variables(absorb, data))))
  dot <- call("(", join_code("+", lapply(others, as.name)) %||% 1)
  written_out <- do.call(substitute, list(regressors, list(. = dot)))
  whole <- stats::as.formula(call("~", written_out))
  # Simplifying carries out subtractions, as in `. - id`.
  sides[[1]] <- stats::terms(whole, simplify = TRUE)[[2]]
  expanded <- call("~", join_code("|", outcome), join_code("|", sides))
  removed <- setdiff(intersect(all.vars(whole), names(data)), all.vars(expanded))
  expanded <- stats::as.formula(expanded, environment(formula))
  structure(Formula::as.Formula(expanded), removed = removed)
}
