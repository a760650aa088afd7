# The fixed effects that a fit keeps, and their sums for new rows.

# Give the first factor's name, levels and effects, with the like for any `further` factors.
read_absorbed <- function(schema, estimate) {
  if (is.null(estimate$effects)) {
    return(NULL)
  }
  first <- c(schema$absorb, list(levels = schema$absorbed_levels))
  described <- c(list(first), schema$further_absorb)
  # The effects of all the factors stand in one vector.
  n_levels <- lengths(lapply(described, `[[`, "levels"))
  owner <- rep(seq_along(described), n_levels)
  factors <- lapply(seq_along(described), function(i) {
    list(
      name = described[[i]]$name,
      levels = described[[i]]$levels,
      effects = estimate$effects[owner == i],
      crossed = unlist(described[[i]]$crossed),
      null_vector = estimate$null_vector[owner == i]
    )
  })
  c(factors[[1]], list(further = factors[-1]))
}

absorbed_factors <- function(fit) {
  if (!is.null(fit$absorbed)) c(list(fit$absorbed), fit$absorbed$further)
}

absorbed_names <- function(fit) vapply(absorbed_factors(fit), `[[`, "", "name")

# A row's entries of the null vector cancel if its sum of effects is unique. Less than this is the
# solver's error.
null_sum_tolerance <- 1e-6

# Give the sum of each new row's fixed effects, which is zero if the fit has none.
level_effects <- function(fit, data) {
  factors <- absorbed_factors(fit)
  given <- fit$given$absorb
  by_formula <- inherits(given, "formula") && all(all.vars(given) %in% names(data))
  columns <- if (by_formula) read_columns(given, data, "absorb")
  effects <- 0
  null_sums <- 0
  for (factor in factors) {
    codes <- absorbed_codes(fit, factor, data, columns[[factor$name]])
    effects <- effects + factor$effects[codes]
    null_sums <- null_sums + factor$null_vector[codes]
  }
  n_unidentified <- sum(abs(null_sums) > null_sum_tolerance, na.rm = TRUE)
  if (n_unidentified > 0) {
    data_error(
      "The levels of ",
      quoted(absorbed_names(fit)),
      " in ",
      counted(n_unidentified, "row"),
      " come from groups that no training row connects, so the sum of their effects is ",
      "not identified."
    )
  }
  effects
}

# Find each new row among an absorbed factor's levels. `column` is NULL unless a formula made it.
absorbed_codes <- function(fit, factor, data, column) {
  if (length(factor$crossed)) {
    return(match_python_cells(factor, data, fit$lost_levels))
  }
  column <- column %||% column_of(data, factor$name)
  column <- without_lost_levels(column, factor$name, fit$lost_levels)
  if (is_from_python(fit)) {
    match_python_levels(column, factor$levels, factor$name)
  } else {
    match_levels(as_levels(column), unlist(factor$levels), factor$name)
  }
}

# In a fit from Python, a level of crossed columns is a list of one value of each.
match_python_cells <- function(factor, data, lost_levels) {
  given <- lapply(factor$crossed, column_of, data = data)
  is_lost <- has_lost_level(given, factor$name, lost_levels)
  # Each column has the known cells first and then the new rows, so that both are labelled alike.
  columns <- lapply(seq_along(factor$crossed), function(i) {
    values <- lapply(factor$levels, `[[`, i)
    distinct <- unique(values)
    new_values <- replace(given[[i]], is_lost, NA)
    new_codes <- match_python_levels(new_values, distinct, factor$crossed[i])
    codes <- c(match(values, distinct), new_codes)
    structure(codes, levels = make.unique(as.character(distinct)), class = "factor")
  })
  labels <- as.character(cells(columns))
  known <- seq_along(factor$levels)
  match_levels(labels[-known], labels[known], factor$name)
}
