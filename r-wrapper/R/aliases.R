# Aliased regressors. As in lm, a column that the earlier ones span gets no coefficient.

# Give which columns are aliased, and a basis of the relations among them, or NULL for none.
find_aliases <- function(x, weights, absorbed) {
  weights <- as.double(weights %||% rep(1, nrow(x)))
  has_constant <- is.null(absorbed) && colnames(x)[1] == "(Intercept)"
  centred <- x
  # Centring keeps a column that is far from zero from passing for the constant.
  if (has_constant || !is.null(absorbed)) {
    request <- list(x = x, weights = send_numbers(weights), absorb = absorbed)
    centred[] <- ask_python("demean", request)
    # qr() judges each column by its own size, so it would keep one that is rounding alone.
    is_rounding <- sqrt(colSums(centred^2)) <= 1e-13 * sqrt(colSums(x^2))
    centred[, is_rounding] <- 0
    centred[, seq_len(has_constant)] <- 1
  }
  decomposition <- qr(centred * sqrt(weights))
  aliased <- seq_len(ncol(x)) %in% decomposition$pivot[-seq_len(decomposition$rank)]
  if (!any(aliased)) {
    return(NULL)
  }
  relations <- -qr.coef(decomposition, centred[, aliased, drop = FALSE] * sqrt(weights))
  relations[aliased, ] <- diag(sum(aliased))
  if (has_constant) {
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
  slack <- (abs(x) + rep(aliases$sizes, each = nrow(x))) %*% abs(aliases$relations)
  broken <- rowSums(abs(x %*% aliases$relations) > 1e-6 * slack) > 0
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
aliases_of <- function(fit) fit[["parts"]][[2]]$aliases

is_aliased <- function(fit) {
  aliases_of(fit)$columns %||%
    stats::setNames(logical(length(fit$coefficients)), names(fit$coefficients))
}

estimates <- function(fit) fit$coefficients[!is_aliased(fit)]

# Give the rows of a table of estimates, with a row of NA for each aliased column.
with_aliased_rows <- function(table, fit) {
  known <- !is_aliased(fit)
  `rownames<-`(table[ifelse(known, cumsum(known), NA), , drop = FALSE], names(known))
}
