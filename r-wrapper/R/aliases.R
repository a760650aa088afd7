# Aliased regressors. As in lm, a column that the earlier ones span gets no coefficient.

# Centring leaves a few hundred units in the last place of a constant column. One that keeps under
# this share of its size is taken to be zero.
rounding_share <- 1e-13

# A new row keeps a relation if that holds to this share of its terms' size. It is ten times the
# tolerance with which qr() finds the relations.
relation_tolerance <- 1e-6

# Give which `columns` are aliased, or NULL if none is. Each column of `relations` has weights under
# which the regressors add up to zero, or with fixed effects to a constant `within` each level.
find_aliases <- function(x, weights, absorbed) {
  weights <- as.double(weights %||% rep(1, nrow(x)))
  has_constant <- is.null(absorbed) && colnames(x)[1] == "(Intercept)"
  centred <- x
  # Centring keeps a column that is far from zero from passing for the constant.
  if (has_constant || !is.null(absorbed)) {
    request <- list(x = x, weights = send_numbers(weights), absorb = absorbed)
    centred[] <- ask_python("demean", request)
    # qr() judges each column by its own size, so it would keep one that is rounding alone.
    is_rounding <- sqrt(colSums(centred^2)) <= rounding_share * sqrt(colSums(x^2))
    centred[, is_rounding] <- 0
  }
  if (has_constant) {
    centred[, 1] <- 1
  }
  weighted <- centred * sqrt(weights)
  decomposition <- qr(weighted)
  beyond_rank <- decomposition$pivot[-seq_len(decomposition$rank)]
  aliased <- seq_len(ncol(x)) %in% beyond_rank
  if (!any(aliased)) {
    return(NULL)
  }
  relations <- -qr.coef(decomposition, weighted[, aliased, drop = FALSE])
  relations[aliased, ] <- diag(sum(aliased))
  if (has_constant) {
    # Undo the centring: the intercept takes up each relation's mean.
    relations[1, ] <- relations[1, ] - colMeans(x %*% relations)
  }
  list(
    columns = stats::setNames(aliased, colnames(x)),
    relations = relations,
    sizes = sqrt(colMeans(x^2)),
    within = !is.null(absorbed)
  )
}

without_aliases <- function(encoded, aliases) {
  if (is.null(aliases)) {
    return(encoded)
  }
  encoded$x <- encoded$x[, !aliases$columns, drop = FALSE]
  encoded$terms <- encoded$terms[!aliases$columns]
  encoded
}

# Warn of new rows that break the relations. With fixed effects, those may differ by level.
check_estimable <- function(x, aliases) {
  # A column's size in training counts too, so that a row of zeros has some slack.
  sizes <- abs(x) + rep(aliases$sizes, each = nrow(x))
  slack <- relation_tolerance * (sizes %*% abs(aliases$relations))
  misses <- abs(x %*% aliases$relations)
  broken <- rowSums(misses > slack) > 0
  if (any(broken, na.rm = TRUE)) {
    warn(
      paste0(
        "The prediction ",
        if (aliases$within) "may not be" else "is not",
        " estimable in ",
        counted(sum(broken, na.rm = TRUE), "row"),
        ", since it takes the aliased coefficients of ",
        quoted(names(which(aliases$columns))),
        " to be zero."
      ),
      "anchorstats_not_estimable_warning"
    )
  }
}

# `coefficients` holds NA for an aliased column. The fit's matrices leave that column out.
aliases_of <- function(fit) fit[["parts"]][[regressor_role]]$aliases

is_aliased <- function(fit) {
  aliases_of(fit)$columns %||%
    stats::setNames(logical(length(fit$coefficients)), names(fit$coefficients))
}

estimates <- function(fit) fit$coefficients[!is_aliased(fit)]

# Give the rows of a table of estimates, with a row of NA for each aliased column.
with_aliased_rows <- function(table, fit) {
  known <- !is_aliased(fit)
  positions <- ifelse(known, cumsum(known), NA)
  table <- table[positions, , drop = FALSE]
  rownames(table) <- names(known)
  table
}

# Give a value for every column, with NA for the aliased ones.
with_aliased_values <- function(values, aliases) {
  padded <- rep(NA_real_, length(aliases$columns))
  names(padded) <- names(aliases$columns)
  padded[!aliases$columns] <- values
  padded
}
