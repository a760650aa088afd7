# The parts of a formula, and the formulas that name clusters, periods or fixed effects.

split_formula <- function(formula, absorbs) {
  parts <- length(formula)
  if (parts[1] != 1 || parts[2] < 2) {
    formula_error(
      "The formula must be `y ~ x | w` for one anchor or proxy, with a further bar for each ",
      "further set of proxies. It has ",
      counted(parts[1], "part"),
      " before the tilde and ",
      parts[2],
      " after it."
    )
  }
  if ("." %in% all.vars(formula)) {
    formula_error("The dot may stand only among the regressors. Name the outcome and the proxies.")
  }
  sides <- lapply(attr(formula, "rhs"), formula_like, model = formula)
  outcome <- formula_like(attr(formula, "lhs")[[1]], 1, model = formula)
  terms <- lapply(c(outcome, sides), stats::terms)
  intercept <- max(attr(terms[[2]], "intercept"), absorbs)
  for (i in seq_along(terms)[-1]) {
    if (!is.null(attr(terms[[i]], "offset"))) {
      formula_error("`offset()` is not supported. Subtract it from the outcome.")
    }
    if (i > 2 && !length(attr(terms[[i]], "term.labels"))) {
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
  `attributes<-`(tilde, list(class = "formula", .Environment = environment(model)))
}

# Among the regressors, the dot stands for the columns that are no outcome, proxy or fixed effect.
expand_dot <- function(formula, data, absorb) {
  if (!"." %in% all.vars(attr(formula, "rhs")[[1]])) {
    return(formula)
  }
  sides <- attr(formula, "rhs")
  if (!is.data.frame(data) || !length(attr(formula, "lhs"))) {
    formula_error("The dot needs an outcome, and a data frame in `data`.")
  }
  absorbed <- if (are_names(absorb, data)) absorb else if (is.language(absorb)) all.vars(absorb)
  used <- unlist(lapply(c(attr(formula, "lhs"), sides[-1]), all.vars))
  others <- as_utf8(setdiff(names(data), c(used, absorbed)))
  join <- function(operator, items) Reduce(function(a, b) call(operator, a, b), items)
  dot <- call("(", join("+", lapply(others, as.name)) %||% 1)
  whole <- stats::as.formula(call("~", do.call(substitute, list(sides[[1]], list(. = dot)))))
  terms <- stats::terms(whole, simplify = TRUE)
  sides[[1]] <- terms[[2]]
  expanded <- call("~", join("|", attr(formula, "lhs")), join("|", sides))
  removed <- setdiff(intersect(all.vars(whole), names(data)), all.vars(expanded))
  expanded <- stats::as.formula(expanded, environment(formula))
  structure(Formula::as.Formula(expanded), removed = removed)
}

# Give a column for each term. `a:b` and fixest's `a^b` stand for the cells that a and b make.
label_columns <- function(formula, data, are_labels, keeps_nested) {
  formula[[length(formula)]] <- carets_as_colons(formula[[length(formula)]])
  terms <- stats::terms(formula, keep.order = keeps_nested)
  columns <- as.list(evaluate_part(terms, data, FALSE, are_labels = are_labels))
  uses <- attr(terms, "factors") > 0
  if (!length(uses) || attr(terms, "response")) {
    return(columns)
  }
  # Cells that lie within another term's clusters add nothing to it. As fixed effects they do.
  is_kept <- keeps_nested | colSums(crossprod(uses) == colSums(uses)) == 1
  groups <- lapply(unname(which(is_kept)), function(term) columns[uses[, term]])
  names(groups) <- vapply(groups, function(group) paste(names(group), collapse = ":"), "")
  lapply(groups, function(group) if (length(group) == 1) group[[1]] else cells(group))
}

# R would evaluate fixest's `firm[t]` as an index, and `firm | year` as a logical or.
check_absorb_formula <- function(formula, data) {
  is_sound <- length(formula) == 2 && !"." %in% all.vars(formula)
  if (is_sound) {
    terms <- stats::terms(formula_like(carets_as_colons(formula[[2]]), model = formula))
    is_sound <- !any(vapply(attr(terms, "variables"), joins_columns, NA, c("[", "[[", "|"), data))
  }
  if (!is_sound) {
    formula_error(
      "`absorb` takes named factors joined by `+`, `:` or `^`, as in `~ firm + industry^year`, ",
      "and no varying slopes. It cannot read ",
      quoted(deparse1(formula)),
      "."
    )
  }
}

carets_as_colons <- function(term) {
  if (!is.call(term) || !deparse1(term[[1]]) %in% c("+", "^", ":", "(")) {
    return(term)
  }
  is_caret <- identical(term[[1]], quote(`^`)) && !is.numeric(term[[3]])
  as.call(c(if (is_caret) quote(`:`) else term[[1]], lapply(term[-1], carets_as_colons)))
}

cells <- function(columns) {
  labels <- lapply(seq_along(columns), function(i) {
    x <- as_levels(columns[[i]])
    gsub("([:\\\\])", "\\\\\\1", as_utf8(levels(x), names(columns)[i]))[x]
  })
  factor(replace(do.call(paste, c(labels, sep = ":")), Reduce(`|`, lapply(labels, is.na)), NA))
}
