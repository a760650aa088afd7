# The fixed effects that a fit keeps, and their sums for new rows.

# Give the first factor's name, levels and effects, with the like for any `further` factors.
read_absorbed <- function(schema, estimate) {
  if (is.null(estimate$effects)) {
    return(NULL)
  }
  factors <- c(list(c(schema$absorb, list(levels = schema$absorbed_levels))), schema$further_absorb)
  owner <- rep(seq_along(factors), lengths(lapply(factors, `[[`, "levels")))
  factors <- lapply(seq_along(factors), function(i) {
    list(
      name = factors[[i]]$name,
      levels = factors[[i]]$levels,
      effects = estimate$effects[owner == i],
      crossed = unlist(factors[[i]]$crossed),
      null_vector = estimate$null_vector[owner == i]
    )
  })
  c(factors[[1]], list(further = factors[-1]))
}

absorbed_factors <- function(fit) {
  if (!is.null(fit$absorbed)) c(list(fit$absorbed), fit$absorbed$further)
}

absorbed_names <- function(fit) vapply(absorbed_factors(fit), `[[`, "", "name")

level_effects <- function(fit, data) {
  factors <- absorbed_factors(fit)
  given <- fit$given$absorb
  by_formula <- inherits(given, "formula") && all(all.vars(given) %in% names(data))
  columns <- if (by_formula) read_columns(given, data, "absorb")
  codes <- lapply(factors, function(factor) {
    if (length(factor$crossed)) {
      return(match_python_cells(factor, data, fit$lost_levels))
    }
    column <- columns[[factor$name]] %||% column_of(data, factor$name)
    column <- without_lost_levels(column, factor$name, fit$lost_levels)
    if (is_from_python(fit)) {
      match_python_levels(column, factor$levels, factor$name)
    } else {
      match_levels(as_levels(column), unlist(factor$levels), factor$name)
    }
  })
  sum_of <- function(field) Reduce(`+`, Map(function(f, i) f[[field]][i], factors, codes), 0)
  # The null vector adds nothing exactly where the effects have a unique sum.
  if (unidentified <- sum(abs(sum_of("null_vector")) > 1e-6, na.rm = TRUE)) {
    data_error(
      "The levels of ",
      quoted(absorbed_names(fit)),
      " in ",
      counted(unidentified, "row"),
      " come from groups that no training row connects, so the sum of their effects is ",
      "not identified."
    )
  }
  sum_of("effects")
}

# In a fit from Python, a level of crossed columns is a list of one value of each.
match_python_cells <- function(factor, data, lost_levels) {
  given <- lapply(factor$crossed, column_of, data = data)
  is_lost <- has_lost_level(given, factor$name, lost_levels)
  columns <- lapply(seq_along(factor$crossed), function(i) {
    values <- lapply(factor$levels, `[[`, i)
    distinct <- unique(values)
    new <- match_python_levels(replace(given[[i]], is_lost, NA), distinct, factor$crossed[i])
    codes <- c(match(values, distinct), new)
    structure(codes, levels = make.unique(as.character(distinct)), class = "factor")
  })
  labels <- as.character(cells(columns))
  known <- seq_along(factor$levels)
  match_levels(labels[-known], labels[known], factor$name)
}
