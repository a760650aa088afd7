#' Find the best predictor for a new site
#'
#' Leaves out each group in turn, fits every candidate to the others, and scores it there by the
#' mean squared error, or with a family by the mean deviance. A candidate that fails in a group
#' leaves a gap and a reason. The fit gives the rows, the formula and the family, and its own
#' `lambda`, `target`, `debias` and `reliability` play no part.
#'
#' The default candidates are `"OLS"` (or `"GLM"`), `"lambda = 1"`, `"lambda = 5"`, `"targeted"` and
#' `"proxies as regressors"` where the anchors are numeric, and `"adapted"`, which is
#' `list(lambda = 0, labels = 25)`. If the fit has a penalty they all take it, and the first is
#' `"lambda = 0"`. A candidate of your own is one of these:
#'
#' * A list of `lambda`, `target`, `debias`, `reliability`, `alpha`, `l1_ratio` and `standardize`,
#'   as in [anchor_lm()]. `target = "held-out"` targets the group's own proxies.
#'   `proxies_as_regressors = TRUE` gives the ordinary fit with the proxies among the regressors.
#'   `labels = 25` then [adapts][adapt] the fit to so many of the group's rows, with the other
#'   groups teaching the prior, and scores the rest. That is the mean of 20 draws, and needs a group
#'   of twice as many rows.
#' * A function of the other groups' data frame. It returns a function of new rows, or a model with
#'   a `predict()` method, which for a `glm` is asked for the response. Either gets the group's
#'   rows less the outcome, and must give the mean of the fit's outcome for each.
#'
#' Terms such as `scale(x)` and splines learn again without each group. A group that alone has some
#' level of a regressor is a gap, since `predict()` would refuse it. With `absorb`, only the rows
#' whose levels the other groups estimate are scored.
#'
#' @param fit A fit from [anchor_lm()] or [anchor_glm()].
#' @param groups From 2 to 2,000 groups that differ as a new site would: a formula such as `~ site`,
#'   a bare column, or a value for each row.
#' @param candidates A named list, whose first member is the baseline.
#' @param seed Draws the labelled rows. With `NULL`, it comes from R's generator.
#' @param x,object The result.
#' @param ... For `plot()`, graphical parameters for [par()]. Others are refused.
#' @return A list, whose `scores` are what `tidy()` gives. `plot()` and ggplot2's `autoplot()` draw
#'   a forest plot of each candidate's loss over the baseline's.
#' * `table`: a matrix of the losses, with a row for each group and a column for each candidate.
#' * `scores`: each candidate's `mean` and `worst` loss, its `wins` over the baseline, the mean
#'   `difference` from that with a 95% interval from `lower` to `upper`, and the 95% range of one
#'   new site's loss, from `new_site_lower` to `new_site_upper`. Groups count equally.
#' * `best` and `verdict`: which candidate to use, and what it needs at the new site.
#' * `gaps`: the `group`, the `candidate` and the `reason` of each `NA` in `table`.
#' * `rows`: the number of rows scored in each group.
#' * `binary`: for a binomial family, each group's and candidate's `auc`, `brier`,
#'   `calibration_intercept` and `calibration_slope`. Their means are in `scores`.
#' @seealso [cross_validate()] chooses lambda on a grid, and [backtest()] checks a fit's bound.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes)
#' found <- anchor_validate(fit, ~ cut(lat, 4))
#' found
#' plot(found)
#' curved <- function(train) lm(stations ~ poly(mag, 2), train)
#' tidy(anchor_validate(fit, ~ cut(lat, 4), list(OLS = list(lambda = 0), curved = curved)))
#' @export
anchor_validate <- function(fit, groups, candidates = NULL, seed = 0) {
  check_fit(fit)
  needs_rows(fit, "x")
  groups <- bare_or_value(groups, substitute(groups), fit$data, parent.frame())
  columns <- lapply(column_on_rows(fit, groups, "groups"), used_levels)
  request <- list(
    groups = send_columns(columns),
    candidates = send_candidates(candidates, fit),
    penalty = fit[["penalty"]][c("alpha", "l1_ratio", "standardize")],
    relearn = relearner(fit),
    seed = read_seed(seed),
    runs_formula = is_from_python(fit)
  )
  read_validation(ask_about(fit, "validate", request), names(columns))
}

read_validation <- function(found, column) {
  # Python's missing values arrive as NaN.
  with_na <- function(table) replace(table, is.na(table), NA)
  scores <- with_na(read_frame(found$scores))
  groups <- unlist(found$groups)
  gaps <- lapply(found$gaps$columns, function(column) as.character(unlist(column)))
  result <- list(
    table = structure(with_na(found$losses), dimnames = list(groups, scores$candidate)),
    scores = scores,
    best = found$best,
    verdict = found$verdict,
    gaps = list2DF(stats::setNames(gaps, unlist(found$gaps$names))),
    rows = stats::setNames(found$rows, groups),
    loss = found$loss,
    groups = column,
    changes = with_na(read_frame(found$changes)),
    text = found$tables
  )
  if (!is.null(found$binary)) {
    cells <- list(group = rep(groups, each = nrow(scores)), candidate = scores$candidate)
    result$binary <- data.frame(cells, with_na(read_frame(found$binary)))
  }
  structure(result, class = "anchor_validation")
}

#' @rdname anchor_validate
#' @export
print.anchor_validation <- function(x, ...) {
  refuse_dots(..., .unused = print_options(...))
  writeLines(c(x$text, "", strwrap(x$verdict, 80)))
  invisible(x)
}

# nolint start: object_name_linter.

#' @rdname anchor_validate
#' @param row.names,optional As in [as.data.frame()].
#' @export
as.data.frame.anchor_validation <- function(x, row.names = NULL, optional = FALSE, ...) {
  refuse_dots(..., .unused = "stringsAsFactors")
  as.data.frame(x$scores, row.names)
}

# nolint end

#' @rdname anchor_validate
#' @export
tidy.anchor_validation <- function(x, ...) {
  refuse_dots(...)
  scores <- x$scores
  names(scores)[match(c("lower", "upper"), names(scores))] <- c("conf_low", "conf_high")
  broom_names(scores)
}
