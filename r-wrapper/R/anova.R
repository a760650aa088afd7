#' Wald tests of terms, or of nested fits
#'
#' For one fit, each term is tested given all the others, its interactions included. That is car's
#' type III, and not the sequential test of `anova()` for an `lm`. For several nested fits of the
#' same rows, each test asks whether the larger fit's further coefficients are zero. The tests use
#' the fit's covariance, and F in place of chi-squared where the fit uses t.
#'
#' @param object A fit from [anchor_lm()].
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
    option_error("`anova()` takes fits from `anchor_lm()`, and `test`.")
  }
  lapply(fits, needs_errors)
  test <- match.arg(test %||% own_test(fits[[length(fits)]]), c("F", "Chisq"))
  if (length(fits) == 1) {
    owner <- attr(stats::model.matrix(made_in_r(object)), "assign")[!is_aliased(object)]
    tested <- setdiff(owner, 0)
    rows <- lapply(tested, function(term) wald_row(object, owner == term, test))
    names(rows) <- labels(object$terms)[tested]
    heading <- "Wald tests of each term, given all the others\n"
  } else {
    rows <- c(NA, Map(nested_row, fits[-length(fits)], fits[-1], test))
    names(rows) <- seq_along(fits)
    models <- paste0("Model ", seq_along(fits), ": ", vapply(fits, `[[`, "", "description"))
    heading <- c("Wald tests of nested fits\n", models)
  }
  table <- as.data.frame(do.call(rbind, c(list(matrix(0, 0, 4)), rows)))
  names(table) <- c("Df", "Res.Df", test, sprintf("Pr(>%s)", test))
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
  shifts <- lapply(fits, function(fit) {
    record <- decode(fit$record$header, fit$record$vectors)
    pooling <- list(unlist(record$rows$further), length(fit$reliability))
    columns <- record$rows[c("anchors", "second", "absorbed", "further_absorbed")]
    list(fit$estimator, record$request$shifts, columns, pooling)
  })
  if (!identical(shifts[[1]], shifts[[2]])) {
    option_error("The fits must have the same anchors, fixed effects, and `lambda` or `target`.")
  }
  shared <- match(colnames(small), colnames(large))
  is_within <- !anyNA(shared) && same_columns(small, large[, shared, drop = FALSE], small)
  if (ncol(small) == ncol(large) || !is_within) {
    option_error("The fits are not nested: one must have the other's columns, and more.")
  }
  wald_row(fits[[2]], !seq_len(ncol(large)) %in% shared, test)
}

# Test that some coefficients are zero. Each is scaled by its error, so units do not matter.
wald_row <- function(fit, chosen, test) {
  root <- fit$vcov_root[chosen, , drop = FALSE]
  se <- sqrt(rowSums(root^2))
  parts <- svd(root / ifelse(se > 0, se, 1))
  df <- sum(chosen)
  if (sum(parts$d > 1e-7) < df) {
    option_error(
      "The coefficients ",
      quoted(names(estimates(fit))[chosen]),
      " cannot be tested together, since their covariance is singular. ",
      "Are there too few clusters, cosines or draws?"
    )
  }
  check_restrictions(fit, df, test)
  statistic <- sum((crossprod(parts$u, estimates(fit)[chosen] / se) / parts$d)^2)
  if (test == "F") {
    return(c(df, unlist(f_test(fit, statistic / df, df), use.names = FALSE)))
  }
  c(df, fit$df, statistic, stats::pchisq(statistic, df, lower.tail = FALSE))
}
