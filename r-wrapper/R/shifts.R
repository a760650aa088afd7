#' Shifts in the anchor's own units
#'
#' `worst_shift()` finds the shift in a set under which the fit does worst. It keeps the training
#' covariance and moves the mean, and the opposite move is just as bad. `lambda_for()` finds the
#' least `lambda` whose set holds a given shift, such as the rows of a new site.
#'
#' @param fit A fit from [anchor_lm()].
#' @param lambda The strength of the shifts. The default is the fitted one.
#' @param target As in [anchor_lm()].
#' @param x The result of `worst_shift()`.
#' @param digits The number of significant digits.
#' @param ... For a table, `row.names` and the options of [print.default()]. Others are refused.
#' @return `worst_shift()` gives a target, with `mean`, `cov` and a `table` of each column's
#'   training mean, its move, and that in standard deviations. For a factor anchor it gives no
#'   target, but the `growth` that any level's share may have, and a `table` of the levels from the
#'   worst down. That needs treatment contrasts: other codings, as of an ordered factor, count as
#'   columns of numbers. `lambda_for()` gives a number, which is infinite for a level or a
#'   direction that training never saw.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' worst_shift(fit)
#' risk_under(fit, worst_shift(fit))
#' lambda_for(fit, list(mean = 600))
#' @export
worst_shift <- function(fit, lambda = NULL) {
  check_fit(fit)
  check_single(lambda = lambda)
  found <- ask_python("worst_shift", list(fits = list(send_fit(fit)), lam = lambda))
  found$table <- read_frame(found$table)
  if (is.null(found$growth)) {
    names(found$mean) <- found$table$column
    dimnames(found$cov) <- list(found$table$column, found$table$column)
    return(structure(found, class = "anchor_shift"))
  }
  found$table$level <- name_baseline(found$table$level, fit)
  structure(found, class = "anchor_levels")
}

# Python sees only a factor's dummies, so it calls the level that has none "(baseline)".
name_baseline <- function(text, fit) {
  levels <- fit$parts[[3]]$levels
  if (length(levels) != 1 || !length(text)) {
    return(text)
  }
  has_dummy <- function(term) paste0(term, levels[[1]]) %in% fit$proxy_columns
  baseline <- levels[[1]][!has_dummy(names(levels)) & !has_dummy(in_backticks(names(levels)))]
  if (length(baseline) == 1) {
    regmatches(text, gregexpr("(baseline)", text, fixed = TRUE)) <- baseline
  }
  text
}

#' @rdname worst_shift
#' @export
lambda_for <- function(fit, target) {
  check_fit(fit)
  sent <- tryCatch(
    send_target(target %||% NA, target_reader_of(fit)),
    anchorstats_unseen_level_error = function(e) if (!is.null(fit$absorbed)) stop(e)
  )
  if (is.null(sent)) {
    return(Inf)
  }
  runs_formula <- is_from_python(fit) && is.data.frame(target)
  request <- list(fits = list(send_fit(fit)), target = sent, runs_formula = runs_formula)
  ask_python("lam_for", request)
}

#' @rdname worst_shift
#' @export
print.anchor_shift <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  writeLines("The worst shift moves the mean so far, or as far the other way:")
  print_table(x$table, digits, ...)
  invisible(x)
}

#' @rdname worst_shift
#' @export
print.anchor_levels <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  writeLines(sprintf("Any level's share may grow %g-fold. The worst levels are:", x$growth))
  print_table(utils::head(x$table, 10), digits, ...)
  invisible(x)
}
