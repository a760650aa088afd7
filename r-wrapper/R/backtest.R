#' Check the worst-case risk against what happened
#'
#' Leaves out each group in turn, and tests its mean squared error against the bound that the fit
#' without it gives. The tests are one-sided, at Bonferroni's 5%. The model needs an intercept, and
#' no `absorb`. The bound assumes equal noise at all values of the anchor.
#'
#' The verdict counts the groups above the bound and those beyond chance, tests whether many small
#' excesses add up, and says whether the errors seen agree with those expected.
#'
#' @param fit A fit from [anchor_lm()].
#' @param groups Up to 500 groups that differ as future data might: a formula such as `~ site`, a
#'   bare column, or a value for each row.
#' @param x A backtest.
#' @param digits The number of significant digits.
#' @param ... For a table, `row.names` and the options of [print.default()]. Others are refused.
#' @return A `verdict` in words, and a `table` with a row for each `group`. `lambda_needed` is the
#'   least lambda whose set holds the group's anchors, and `expected_mse` the error to expect from
#'   them. `worst_case_risk` is at that lambda or the fitted one, whichever is larger. `z` tests
#'   `seen_mse` against it, and `exceeded` is the result, or `NA` where there is no bound. It has
#'   [plot][plot_risk] and [tidy][anchor-tidiers] methods.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' backtest(fit, ~ cut(lat, 3))
#' @export
backtest <- function(fit, groups) {
  check_fit(fit)
  groups <- bare_or_value(groups, substitute(groups), fit$data, parent.frame())
  columns <- lapply(column_on_rows(fit, groups, "groups"), used_levels)
  found <- ask_about(fit, "backtest", list(groups = send_columns(columns)))
  table <- read_frame(found$table)
  # Python's missing values arrive as NaN.
  table[is.na(table)] <- NA
  table$exceeded <- as.logical(table$exceeded)
  result <- list(table = table, verdict = found$verdict, groups = names(columns))
  structure(result, class = "anchor_backtest")
}

#' @rdname backtest
#' @export
print.anchor_backtest <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  # Under the columns' full names, the table would not fit in 80 characters.
  shown <- x$table[names(x$table) != "seen_se"]
  short <- c(
    lambda_needed = "lambda",
    expected_mse = "expected",
    worst_case_risk = "bound",
    seen_mse = "seen"
  )
  names(shown)[match(names(short), names(shown))] <- short
  # One lambda near zero would put its whole column in scientific notation.
  shown[c("lambda", "z")] <- round(shown[c("lambda", "z")], 2)
  writeLines("The lambda that each group needs, and its MSE: expected, at worst, and seen.")
  print_table(shown, digits, ...)
  writeLines(c("", strwrap(x$verdict, 80)))
  invisible(x)
}
