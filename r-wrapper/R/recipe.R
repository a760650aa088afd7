# The regressors of a fit made in Python. Its formula comes as a tree of known operations, and no
# text is ever evaluated.

operations <- c(
  c("+", "-", "*", "/", "^"),
  c("<", "<=", ">", ">=", "==", "!="),
  c("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tanh")
)

follow_recipe <- function(recipe, data, lost_levels) {
  if (isTRUE(recipe$unsupported %in% recipe$omitted)) {
    formula_error(
      "Python dropped ",
      quoted(recipe$omitted),
      " as collinear, so R cannot rebuild the fit's columns. Predict in Python, or leave the ",
      "collinear terms out of the formula."
    )
  }
  if (!is.null(recipe$unsupported)) {
    formula_error(
      "R cannot reproduce the Python term ",
      quoted(recipe$unsupported),
      " exactly. Predict in ",
      "Python, or make that term a column before fitting."
    )
  }
  values <- lapply(recipe$expressions, expression_values, data, lost_levels)
  blocks <- lapply(recipe$blocks, block_columns, values = values, n = nrow(data))
  x <- do.call(cbind, blocks)
  x[any_missing(values), ] <- NA
  x
}

# A block is one term: a product of expressions, each of which is numbers or coded levels.
block_columns <- function(block, values, n) {
  x <- matrix(block$scale, nrow = n)
  for (factor in block$factors) {
    value <- values[[factor$position]]
    columns <- if (is.null(factor$coding)) cbind(value) else factor$coding[value, , drop = FALSE]
    # The first factor's columns vary fastest, as in Python.
    left <- rep(seq_len(ncol(x)), times = ncol(columns))
    right <- rep(seq_len(ncol(columns)), each = ncol(x))
    x <- x[, left, drop = FALSE] * columns[, right, drop = FALSE]
  }
  x
}

expression_values <- function(expression, data, lost_levels) {
  tree <- expression$tree
  if (is.null(expression$levels)) {
    return(as_numbers(tree_values(tree, data), expression$text))
  }
  x <- if (tree[[1]] == "column") column_of(data, tree[[2]]) else tree_values(tree, data)
  x <- without_lost_levels(x, expression$text, lost_levels)
  match_python_levels(x, expression$levels, expression$text)
}

column_of <- function(data, name) {
  given_columns(name, data, argument = name, are_labels = FALSE)[[1]]
}

tree_values <- function(tree, data) {
  operation <- tree[[1]]
  if (operation %in% operations) {
    operands <- lapply(tree[-1], tree_values, data)
    values <- suppressWarnings(do.call(get(operation, baseenv()), operands))
    # In R, NA^0 and 1^NA are 1.
    return(replace(as.double(values), any_missing(operands), NA))
  }
  switch(
    operation,
    number = rep(tree[[2]], nrow(data)),
    constant = if ("const" %in% names(data)) {
      tree_values(list("column", "const"), data)
    } else {
      rep(1, nrow(data))
    },
    column = as.double(as_numbers(column_of(data, tree[[2]]), tree[[2]])),
    formula_error("The fit holds an unknown operation. Upgrade the R package.")
  )
}

match_python_levels <- function(x, levels, name) {
  if (all(vapply(levels, is.character, NA))) {
    return(match_levels(x, unlist(levels), name))
  }
  if (any(vapply(levels, is.list, NA))) {
    formula_error("R cannot match the levels of ", quoted(name), ", which are not text or numbers.")
  }
  if (is.factor(x)) {
    x <- utils::type.convert(as.character(x), as.is = TRUE)
  }
  known <- exact_text(as.double(unlist(levels)))
  if (anyDuplicated(known)) {
    formula_error("R cannot tell the levels of ", quoted(name), " apart. Fit them as text.")
  }
  match_levels(as_levels(x), known, name)
}
