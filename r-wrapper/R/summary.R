# Summaries, and printing a fit.

coefficient_table <- function(fit) {
  if (is_penalised(fit)) {
    return(cbind(Estimate = estimates(fit)))
  }
  se <- sqrt(diag(fit$vcov))
  statistic <- estimates(fit) / se
  p_value <- 2 * stats::pt(-abs(statistic), combination_df(fit, diag(length(se))))
  table <- cbind(estimates(fit), se, statistic, p_value)
  letter <- if (fit$use_t) "t" else "z"
  colnames(table) <- c(
    "Estimate",
    "Std. Error",
    paste(letter, "value"),
    sprintf("Pr(>|%s|)", letter)
  )
  table
}

#' @rdname anchor_lm-methods
#' @export
summary.anchor_lm <- function(object, level = 0.95, ...) {
  refuse_dots(...)
  own <- list(
    residuals = if (!is.null(object$residuals)) root_weights(object) * object$residuals,
    weights = object$weights,
    sigma = if (!is.null(object$residuals) && !is_penalised(object)) stats::sigma(object),
    r.squared = overall_r_squared(object),
    adj.r.squared = adjusted_r_squared(object)
  )
  structure(c(shared_summary(object, level), own), class = "summary.anchor_lm")
}

# What the summary of a fit holds, whatever its family.
shared_summary <- function(fit, level) {
  kept <- c("title", "call", "description", "notes", "penalty")
  c(
    unclass(fit)[intersect(kept, names(fit))],
    list(
      facts = with_event(fit$facts, fit),
      aliased = is_aliased(fit),
      coefficients = coefficient_table(fit),
      adapted = if (is_adapted(fit)) adapted_table(fit, level),
      risk = if (!is_adapted(fit)) risk_table(fit, level),
      ols_risk = if (!isTRUE(fit$lambda == 0)) fit$ols_risk,
      least_squares = least_squares(fit),
      conf_int = if (fit$interval != "normal") stats::confint(fit, level = level)
    )
  )
}

training_label <- function(fit) paste("Training", loss_of(fit))

risk_table <- function(fit, level) {
  row_of <- function(risk) {
    limits <- stats::confint(risk, level = level)[1, ]
    c("In sample" = risk$plug_in, Estimate = risk$value, "Std. Error" = risk$se, limits)
  }
  risks <- rbind(row_of(fit$training_risk), row_of(fit$risk))
  rownames(risks) <- c(training_label(fit), fit$risk_label)
  if (is_penalised(fit)) risks[, "In sample", drop = FALSE] else risks
}

# Print a result's table, with those of a print method's further arguments that a data frame takes.
print_table <- function(table, digits, ...) {
  given <- list(...)
  given <- given[names(given) %in% c("row.names", arguments_of(print.default))]
  options <- utils::modifyList(list(digits = digits, row.names = FALSE), given)
  do.call(print, c(list(table), options))
}

write_wrapped <- function(text) writeLines(strwrap(Filter(nzchar, text), 80))

print_heading <- function(x) {
  source <- if (is.null(x[["call"]])) {
    c("Fitted in Python:", x$description)
  } else {
    c("Call:", deparse(x$call))
  }
  writeLines(c("", x$title, "", source, ""))
}

#' @rdname anchor_lm-methods
#' @export
print.anchor_lm <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  refuse_dots(..., .unused = print_options(...))
  print_heading(x)
  cat("Coefficients:\n")
  if (is_penalised(x)) {
    print_penalised(x$coefficients, digits)
  } else {
    print(format(x$coefficients, digits = digits), print.gap = 2, quote = FALSE)
  }
  cat("\n")
  if (is_adapted(x)) {
    write_wrapped(paste0("Adapted to ", counted(x$adaptation$nobs, "row"), "."))
  } else {
    write_wrapped(paste0(x$risk_label, ": ", format(x$risk, digits = digits)))
  }
  invisible(x)
}

#' @rdname anchor_lm-methods
#' @export
print.summary.anchor_lm <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  passed <- if (!is_penalised(x)) arguments_of(stats::printCoefmat)
  # An argument with no name goes to printCoefmat by its position.
  unnamed <- if (length(passed)) ""
  refuse_dots(..., .unused = c(print_options(...), unnamed), .passed = passed)
  print_heading(x)
  if (!is.null(x$residuals)) {
    heading <- if (is.null(x$weights)) "Residuals:" else "Weighted Residuals:"
    print_residuals(x$residuals, heading, digits)
  }
  if (!is.null(x$deviance.resid)) {
    print_residuals(x$deviance.resid, "Deviance Residuals:", digits)
  }
  cat("Coefficients:\n")
  if (!is.null(x$adapted)) {
    print(x$adapted, digits = digits)
  } else if (is_penalised(x)) {
    print_penalised(stats::setNames(x$coefficients[, 1], rownames(x$coefficients)), digits)
  } else {
    stats::printCoefmat(x$coefficients, digits = digits, ...)
  }
  if (any(x$aliased)) {
    cat("Not defined because of singularities: ", toString(names(which(x$aliased))), "\n", sep = "")
  }
  if (!is.null(x$conf_int)) {
    cat("\nBootstrap intervals:\n")
    print(x$conf_int, digits = digits)
  }
  if (!is.null(x$ratios)) {
    cat("\nExponentiated:\n")
    print(x$ratios, digits = digits)
  }
  if (is.null(x$adapted)) {
    print_risks(x, digits)
  }
  if (!is.null(x$information)) {
    cat("\nImputations:\n")
    print(x$information, digits = digits)
  }
  facts <- paste0(names(x$facts), ": ", x$facts)
  notes <- paste("*", x$notes)
  writeLines(c("", strwrap(c(facts, notes), width = 80, exdent = 2)))
  invisible(x)
}

print_residuals <- function(residuals, heading, digits) {
  writeLines(heading)
  quartiles <- stats::quantile(residuals)
  names(quartiles) <- c("Min", "1Q", "Median", "3Q", "Max")
  print(zapsmall(quartiles, digits + 1), digits = digits)
  cat("\n")
}

print_risks <- function(x, digits) {
  cat("\nRisk:\n")
  risks <- x$risk
  if (!is.null(x$ols_risk)) {
    risks <- rbind(risks, c(x$ols_risk, rep(NA, ncol(risks) - 1)))
    rownames(risks)[nrow(risks)] <- paste("  the same for", least_squares(x))
  }
  print(risks, digits = digits, na.print = "")
}
