#' Wald tests of terms, or of nested fits
#'
#' For one fit, each term is tested given all the others, its interactions included. That is car's
#' type III, and not the sequential test of `anova()` for an `lm`. For several nested fits of the
#' same rows, each test asks whether the larger fit's further coefficients are zero. The tests use
#' the fit's covariance, and F in place of chi-squared where the fit uses t. There is no test of
#' the change in deviance, since these fits have no likelihood.
#'
#' @param object A fit from [anchor_lm()] or [anchor_glm()].
#' @param ... More fits, with the same lambda or target and the same anchors.
#' @param test `"F"` or `"Chisq"`.
#' @return A table of class `anova`.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag + poly(lat, 2) | depth, data = quakes, lambda = 5)
#' anova(fit)
#' anova(update(fit, . ~ mag), fit)
#' @export
anova.anchor_lm <- function(object, ..., test = NULL) {
  fits <- list(object, ...)
  if (!all(vapply(fits, inherits, NA, "anchor_lm"))) {
    option_error("`anova()` takes fits from `anchor_lm()` or `anchor_glm()`, and `test`.")
  }
  lapply(fits, needs_errors)
  test <- match.arg(test %||% own_test(last_of(fits)), c("F", "Chisq"))
  if (length(fits) == 1) {
    owner <- attr(stats::model.matrix(made_in_r(object)), "assign")[!is_aliased(object)]
    tested <- setdiff(owner, 0)
    rows <- lapply(tested, function(term) wald_row(object, owner == term, test))
    names(rows) <- labels(object$terms)[tested]
    heading <- "Wald tests of each term, given all the others\n"
  } else {
    # Each fit is tested against the one before it, so the first has an empty row.
    rows <- c(NA, Map(nested_row, fits[-length(fits)], fits[-1], test))
    names(rows) <- seq_along(fits)
    models <- paste0("Model ", seq_along(fits), ": ", vapply(fits, `[[`, "", "description"))
    heading <- c("Wald tests of nested fits\n", models)
  }
  columns <- c("Df", "Res.Df", test, sprintf("Pr(>%s)", test))
  # This keeps the columns for a fit with no terms to test.
  no_rows <- matrix(0, nrow = 0, ncol = length(columns))
  table <- as.data.frame(do.call(rbind, c(list(no_rows), rows)))
  names(table) <- columns
  if (test == "Chisq") {
    table$Res.Df <- NULL
  }
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

nested_row <- function(a, b, test) {
  fits <- list(a, b)[order(c(ncol(a$vcov), ncol(b$vcov)))]
  small <- needs_rows(fits[[1]], "x")
  large <- needs_rows(fits[[2]], "x")
  if (!identical(a$y, b$y) || !identical(a$weights, b$weights)) {
    data_error("The fits must have the same outcome, rows and weights.")
  }
  if (!identical(a[["offset"]], b[["offset"]]) || !has_same_family(a, b)) {
    option_error("The fits must have the same family and offset.")
  }
  if (!identical(guarded_against(a), guarded_against(b))) {
    option_error("The fits must have the same anchors, fixed effects, and `lambda` or `target`.")
  }
  shared <- match(colnames(small), colnames(large))
  is_within <- !anyNA(shared) && same_columns(small, large[, shared, drop = FALSE], small)
  if (ncol(small) == ncol(large) || !is_within) {
    option_error("The fits are not nested: one must have the other's columns, and more.")
  }
  wald_row(fits[[2]], !seq_len(ncol(large)) %in% shared, test)
}

has_same_family <- function(a, b) {
  python_family(stats::family(a)) == python_family(stats::family(b))
}

# All that decides which shifts a fit guards against.
guarded_against <- function(fit) {
  record <- decode(fit$record$header, fit$record$vectors)
  list(
    estimator = fit$estimator,
    shifts = record$request$shifts,
    columns = record$rows[c("anchors", "second", "absorbed", "further_absorbed")],
    further_proxies = unlist(record$rows$further),
    rank = length(fit$reliability)
  )
}

# Singular values of a correlation matrix's root count as zero below this, which is lm's tolerance.
singular_tolerance <- 1e-7

# Test that some coefficients are zero. Each is scaled by its error, so units do not matter.
wald_row <- function(fit, chosen, test) {
  if (!is.null(fit[["fits"]])) {
    return(combined_test(fit$fits, diag(length(chosen))[chosen, , drop = FALSE]))
  }
  root <- fit$vcov_root[chosen, , drop = FALSE]
  se <- sqrt(rowSums(root^2))
  decomposition <- svd(root / ifelse(se > 0, se, 1))
  df <- sum(chosen)
  if (sum(decomposition$d > singular_tolerance) < df) {
    option_error(
      "The coefficients ",
      quoted(names(estimates(fit))[chosen]),
      " cannot be tested together, since their covariance is singular. ",
      "Are there too few clusters, cosines or draws?"
    )
  }
  check_restrictions(fit, df, test)
  z <- estimates(fit)[chosen] / se
  uncorrelated <- crossprod(decomposition$u, z) / decomposition$d
  statistic <- sum(uncorrelated^2)
  if (test == "F") {
    found <- f_test(fit, statistic / df, df)
    return(c(df, found$df, found$statistic, found$p))
  }
  c(df, fit$df, statistic, stats::pchisq(statistic, df, lower.tail = FALSE))
}
