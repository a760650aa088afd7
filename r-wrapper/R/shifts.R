#' Shifts in the anchor's own units
#'
#' `worst_shift()` finds the shift in a set under which the fit does worst. It keeps the training
#' covariance and moves the mean, and assumes equal noise at all values of the anchor. The opposite
#' move is just as bad, unless the fit is targeted or a level's share would turn negative.
#' `lambda_for()` finds the least `lambda` whose set holds a given shift, such as the rows of a new
#' site.
#'
#' @param fit A fit from [anchor_lm()].
#' @param lambda The strength of the shifts. The default is the fitted one.
#' @param target As in [anchor_lm()].
#' @param x The result of `worst_shift()`.
#' @param digits The number of significant digits.
#' @param ... For a table, `row.names` and the options of [print.default()]. Others are refused.
#' @return `worst_shift()` gives a target, with `mean`, `cov` and a `table` of each column's
#'   training mean, its move, and that in standard deviations. Its `heading` says what kind of move
#'   that is, and its `note` what the rows show against equal noise.
#'
#'   For a factor anchor it gives no target. Its `table` has each level's `share`, `largest_share`,
#'   `mean_error` and `mse`, from the highest `mse` down. `reweighted_mse` is the highest mean
#'   squared error of these rows if no share grows more than `growth`-fold. That is exact, in
#'   sample, and needs no equal noise. Beside a large factor, `moves` has the other anchors' worst
#'   move. A factor needs treatment contrasts: other codings, as of an ordered factor, count as
#'   columns of numbers.
#'
#'   `lambda_for()` gives a number, which is infinite for a level or a direction that training never
#'   saw.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' worst_shift(fit)
#' risk_under(fit, worst_shift(fit))
#' lambda_for(fit, list(mean = 600))
#' @export
worst_shift <- function(fit, lambda = NULL) {
  check_fit(fit)
  check_single(lambda = lambda)
  levels <- send_text(anchor_levels(fit[["parts"]]))
  found <- ask_about(fit, "worst_shift", list(lam = lambda, level_names = levels))
  found$table <- read_frame(found$table)
  is_by_level <- !is.null(found$growth)
  if (!is_by_level) {
    names(found$mean) <- found$table$column
    dimnames(found$cov) <- list(found$table$column, found$table$column)
    return(structure(found, class = "anchor_shift"))
  }
  if (!is.null(found[["moves"]])) {
    found$moves <- read_frame(found$moves)
  }
  structure(found, class = "anchor_levels")
}

# If the anchor is one factor with dummies, name each dummy's level, and last the level with none.
# The columns' own names do not tell: `contr.treatment(3)` numbers them.
anchor_levels <- function(parts) {
  sets <- proxy_parts(parts)
  if (length(sets) != 1 || !is_one_small_factor(sets[[1]])) {
    return(NULL)
  }
  part <- sets[[1]]
  levels <- part$levels[[1]]
  # Encode one row for each level, and see which dummy marks it.
  one_each <- list2DF(list(factor(levels, exclude = NULL)))
  names(one_each) <- names(part$levels)
  dummies <- encode_columns(part, structure(one_each, terms = part$terms))$x
  if (!all(dummies %in% 0:1) || any(colSums(dummies) != 1)) {
    return(NULL)
  }
  owners <- apply(dummies, 2, which.max)
  # A full set of dummies leaves a baseline with no rows, which is never shown.
  baseline <- if (length(owners) < length(levels)) levels[-owners][1] else ""
  c(levels[owners], baseline)
}

# Python already has the names of a large factor's levels.
is_one_small_factor <- function(part) {
  length(part$levels) == 1 && is.null(part$large) && nrow(attr(part$terms, "factors")) == 1
}

#' @rdname worst_shift
#' @export
lambda_for <- function(fit, target) {
  check_fit(fit)
  # No lambda reaches a level that training never saw. With fixed effects, that stays an error.
  sent <- tryCatch(
    send_target(required_target(target), target_reader_of(fit)),
    anchorstats_unseen_level_error = function(e) if (!is.null(fit$absorbed)) stop(e)
  )
  if (is.null(sent)) {
    return(Inf)
  }
  runs_formula <- is_from_python(fit) && is.data.frame(target)
  ask_about(fit, "lam_for", list(target = sent, runs_formula = runs_formula))
}

#' @rdname worst_shift
#' @export
print.anchor_shift <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  # A result that an earlier release saved has no heading.
  write_wrapped(x$heading %||% "The mean moves so far:")
  print_table(x$table, digits, ...)
  write_wrapped(x$note)
  invisible(x)
}

#' @rdname worst_shift
#' @export
print.anchor_levels <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  write_wrapped(x$heading %||% "The levels with the largest mean errors are:")
  print_table(utils::head(x$table, 10), digits, ...)
  if (!is.null(x[["moves"]])) {
    write_wrapped(x$moves_heading)
    print_table(x$moves, digits, ...)
  }
  write_wrapped(x$note)
  invisible(x)
}
