#' Formulas and data
#'
#' How [anchor_lm()] and [anchor_glm()] read a formula and a data frame. Model frames behave as in
#' [lm()]: `scale()`, `poly()` and splines learn from all rows before any are dropped, and an
#' aliased column's coefficient is `NA`. A prediction that depends on one warns. This page lists
#' what goes beyond `lm()`.
#'
#' @section Terms:
#' * Each `offset()` among the regressors is added to `offset`. New rows must have their columns.
#'   An offset that came as values, such as `d$t`, is not known for new rows, so predicting them is
#'   an error.
#' * A date as a regressor is refused, and so is a regressor that `absorb` takes out in full.
#' * There are no random effects, so `(1 | site)` is refused. So are fixest's varying slopes.
#' * Two coefficients can get one name, as level 11 of `q` and level 1 of `q1` do.
#'   [summary_table()] refuses such a fit, and [anchor_path()] warns.
#'
#' @section Rows:
#' * Rows of zero weight are dropped like incomplete ones. The summary names the columns with gaps.
#' * `predict()` gives `NA` and a warning for a level whose rows were all dropped. A level that the
#'   data never had is an error.
#' * `weights` is evaluated in a target table as it is in `on`, also if it is an expression such as
#'   `pw / mean(pw)`. A table that lacks its columns is unweighted, and so is any table if the
#'   weights were values, such as `d$pw`. Both warn, and the summary says which it was.
#' * With `cbind(successes, failures)`, the trials weight the rows of `on` and of a target table
#'   too. A row with no trials is dropped.
#' * [cross_validate()], [backtest()] and [risk_of()] take a value for each row of `data`, or a
#'   vector with the fit's row names, as from `predict(fit)`. They warn if the order is in doubt.
#'
#' @section Columns:
#' * bit64's ids keep all their digits in `cluster`, `absorb`, `groups` and `factor()`. Elsewhere
#'   they become doubles.
#' * Text must be valid in its encoding. Read a Latin-1 file with `fileEncoding = "latin1"`.
#' * The summary and [worst_shift()] report by level if the anchor is one factor with treatment
#'   contrasts. Other codings give the same fit and risk.
#'
#' @name anchor-formulas
NULL
