#' Compare fits over one set of shifts
#'
#' By its own set of shifts OLS always looks best, so one set judges every fit here.
#' `summary_table()` sets fits side by side. `compare_risk()` tests the paired difference of two
#' risks, and needs held-out rows or `folds`. The fit that wins under further shifts can lose on the
#' rows as they are, so both show the plain mean squared errors too, and say when the two disagree.
#' A risk under shifts assumes equal noise at all values of the anchor: see [variance_test()].
#' Fits from [anchor_glm()] are compared by their mean deviances.
#'
#' @param fits A list of fits from [anchor_lm()] or [anchor_glm()]. Any names head the columns.
#'   Any may be from [combine_imputations()]. Without `on`, those are judged on their own imputed
#'   tables, apart from the fits to other tables.
#' @param a,b Two fits with the same covariance options.
#' @param lambda,target The set of shifts. The default is the largest of the fits' lambdas. But if
#'   the last fit is targeted and no lambda is above zero, it is that fit's target. So to compare a
#'   targeted fit with OLS in either order, give `target`, or `shift = FALSE`.
#' @param on A data frame or a fit, whose rows and proxies measure the risks. The default for a
#'   table is the last fit.
#' @param shift `FALSE` compares only the plain errors. Use it if the shift has already happened in
#'   the rows of `on`. Held-out rows then need no proxies, and the fits may differ in `absorb`.
#' @inheritParams worst_case_risk
#' @param labels A named character vector, such as `c(mag = "Magnitude")`. It gives plain text to
#'   show in place of the name of a coefficient, a factor, a part of an interaction or a fixed
#'   effect. A name that no fit has gives a warning, so that one vector can serve several tables.
#' @param keep,drop The coefficients to show, in that order, and those to leave out. Names are
#'   exact, as in `coef()`. A term's name, such as a factor's, stands for all its columns.
#' @param digits The number of decimals. By default it suits each number's size. For a comparison,
#'   the number of significant digits.
#' @param stars `TRUE` marks the coefficients whose p-values are under 0.1, 0.05 and 0.01. Or give
#'   your own thresholds, whose names, if any, are their marks: `c("+" = 0.1, "*" = 0.05)`.
#' @param caption Plain text above the table. In LaTeX it makes a numbered `table` environment.
#' @param exponentiate Whether to show odds ratios or rate ratios, for fits with a logit or a log
#'   link.
#' @param x A table or a comparison.
#' @param output `"text"`, `"latex"` or `"html"`.
#' @param row.names,optional As in [as.data.frame()].
#' @param ... Must be empty.
#' @return `compare_risk()` gives an `htest`, with the two risks as `first` and `second`. Under
#'   shifts, its `plain` is the same test of the plain mean squared errors. A table
#'   prints as text, or in a knitr chunk with `results = "asis"` as the document's LaTeX or HTML.
#'   It has `format()`, and `as.data.frame()` gives every term's unrounded numbers.
#' @examplesIf python_ready()
#' robust <- anchor_lm(stations ~ mag | depth, data = quakes[1:500, ], lambda = 5)
#' ols <- update(robust, lambda = 0)
#' summary_table(list(ols, robust))
#' summary_table(list(ols, robust), labels = c(mag = "Magnitude"), drop = "(Intercept)", digits = 2)
#' compare_risk(robust, ols, on = quakes[501:1000, ])
#' @export
summary_table <- function(
  fits,
  lambda = NULL,
  on = NULL,
  target = NULL,
  cluster = NULL,
  time = NULL,
  level = 0.95,
  folds = NULL,
  seed = NULL,
  labels = NULL,
  keep = NULL,
  drop = NULL,
  digits = NULL,
  stars = FALSE,
  caption = NULL,
  exponentiate = FALSE,
  shift = TRUE
) {
  fits <- as_fits(fits)
  lapply(fits, check_fit, combined = TRUE)
  lapply(fits, check_distinct_names, data_error)
  check_single(lambda = lambda)
  layout <- send_layout(labels, keep, drop, digits, stars, caption)
  check_flags(exponentiate = exponentiate, shift = shift)
  layout$exponentiate <- exponentiate
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  own_shifts <- is.null(lambda) && is.null(target)
  if (!shift && (!own_shifts || is_in_sample(rows))) {
    option_error("`shift = FALSE` needs `on` or `folds`, and takes neither `lambda` nor `target`.")
  }
  request <- if (any_combined(fits)) {
    combined_table_request(fits, rows, target, own_shifts, level = level, shift = shift)
  } else {
    judging_request(fits, rows, target = target, own_shifts = own_shifts, shift = shift)
  }
  asked <- list(lam = lambda, alpha = alpha_of(level), names = send_names(fits), layout = layout)
  asked$shift <- shift
  # Python writes every format at once. A warning about LaTeX waits until that one is asked for.
  held <- new.env()
  table <- withCallingHandlers(
    ask_judge("table", c(request, asked)),
    anchorstats_latex_warning = function(problem) {
      held$problem <- problem
      invokeRestart("muffleWarning")
    }
  )
  table$frame <- read_frame(table$frame)
  structure(table, class = "anchor_table", latex_warning = held$problem)
}

as_fits <- function(fits) {
  if (inherits(fits, "anchor_lm") || is_combined(fits)) {
    fits <- list(fits)
  }
  if (!is.list(fits) || !length(fits)) {
    option_error("`fits` must be a list of fits.")
  }
  fits
}

# R joins a factor's name to its level, so level 11 of `q` and level 1 of `q1` are both "q11".
check_distinct_names <- function(fit, signal) {
  names <- names(estimates(imputations_of(fit)[[1]]))
  if (anyDuplicated(names)) {
    signal(paste0(
      "More than one coefficient is named ",
      quoted(unique(names[duplicated(names)])),
      ", so a table or a plot cannot tell them apart. Rename a column or a level."
    ))
  }
}

send_names <- function(fits) {
  if (!all(nzchar(names(fits))) || anyDuplicated(names(fits))) {
    option_error("Give every fit in the list a name of its own, or name none.")
  }
  send_text(names(fits))
}

#' @rdname summary_table
#' @export
format.anchor_table <- function(x, output = c("text", "latex", "html"), ...) {
  refuse_dots(...)
  output <- match.arg(output)
  if (output == "latex" && !is.null(attr(x, "latex_warning"))) {
    warning(attr(x, "latex_warning"))
  }
  x[[output]]
}

#' @rdname summary_table
#' @export
print.anchor_table <- function(x, output = NULL, ...) {
  refuse_dots(..., .unused = print_options(...))
  lines <- if (is.null(output) && is_asis_chunk()) as_markup(x) else format(x, output)
  writeLines(lines)
  invisible(x)
}

#' @rdname summary_table
#' @export
as.data.frame.anchor_table <- function(
  x,
  row.names = NULL, # nolint: object_name_linter.
  optional = FALSE,
  ...
) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(x$frame, row.names, optional)
}

#' @rdname summary_table
#' @export
compare_risk <- function(
  a,
  b,
  lambda = NULL,
  on = NULL,
  target = NULL,
  shift = TRUE,
  cluster = NULL,
  time = NULL,
  level = 0.95,
  folds = NULL,
  seed = NULL
) {
  check_single(lambda = lambda, shift = shift)
  rows <- risk_rows(on, cluster = cluster, time = time, folds = folds, seed = seed)
  if (is_in_sample(rows)) {
    option_error("`compare_risk` needs held-out rows in `on`, or `folds = 10`.")
  }
  request <- judging_request(
    list(a, b),
    rows,
    target = target,
    own_shifts = is.null(lambda) && is.null(target),
    shift = shift
  )
  found <- ask_judge("compare", c(request, list(lam = lambda, shift = shift)))
  test <- difference_test(found, level, loss_of(a))
  if (!is.null(found$plain)) {
    test$plain <- difference_test(found$plain, level, loss_of(a))
    test$disagreement <- found$disagreement
  }
  structure(test, class = c("anchor_comparison", "htest"))
}

difference_test <- function(found, level, loss) {
  margin <- stats::qt(1 - alpha_of(level) / 2, found$df) * found$se
  test <- list(
    method = "Paired difference of two risks, the first less the second",
    data.name = paste(strwrap(found$judged_by, 70, exdent = 7), collapse = "\n"),
    estimate = c(difference = found$value),
    stderr = found$se,
    statistic = c(z = found$value / found$se),
    p.value = found$pvalue,
    conf.int = structure(found$value + c(-margin, margin), conf.level = level),
    first = new_risk(found$first, loss),
    second = new_risk(found$second, loss)
  )
  if (is.finite(found$df)) {
    names(test$statistic) <- "t"
    test$parameter <- c(df = found$df)
  }
  structure(test, class = "htest")
}

#' @rdname summary_table
#' @export
print.anchor_comparison <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("prefix", print_options(...)))
  has_shifts <- !is.null(x[["plain"]])
  writeLines(c(
    "",
    x$method,
    "",
    sprintf("Plain %s, on these rows as they are", loss_of(x$first)),
    describe_difference(if (has_shifts) x$plain else x, digits),
    if (has_shifts) c("Risk under the shifts", describe_difference(x, digits)),
    ""
  ))
  write_wrapped(c(x$disagreement, x$data.name))
  invisible(x)
}

# The risks' notes are left out, since `data.name` has them.
describe_difference <- function(test, digits) {
  shown <- function(value) format(value, digits = digits)
  without_note <- function(risk) shown(replace(risk, "note", ""))
  c(
    paste("  First fit: ", without_note(test$first)),
    paste("  Second fit:", without_note(test$second)),
    sprintf(
      "  Difference: %s (%g%% interval %s to %s, p = %s)",
      shown(test$estimate),
      100 * attr(test$conf.int, "conf.level"),
      shown(test$conf.int[1]),
      shown(test$conf.int[2]),
      format(test$p.value, digits = 3)
    )
  )
}
