#' Choose lambda, and judge a proxy
#'
#' Each call reuses the rows of a fit. `anchor_path()` fits a grid of lambdas with the fit's
#' covariance. `cross_validate()` scores a grid on groups that are left out. `sensitivity()` refits
#' a one-proxy model for each reliability, from the least that the data allow up to 1. Each result
#' has a [plot][plot_risk] method. The worst-case risks assume equal noise at all values of the
#' anchor: see [variance_test()].
#'
#' @param fit A fit from [anchor_lm()] or [anchor_glm()].
#' @param lambdas The grid. The default is 0 and 31 values from 0.1 to 100.
#' @param groups A formula such as `~ site`, a bare column, or a value for each row.
#' @param score `"mean"`, `"max"`, or a quantile of the groups' mean squared errors.
#' @param folds The default leaves out one group at a time, or with over 20 groups a tenth of them.
#' @param alphas Strengths of a penalty to search together with `lambdas`, or `"auto"` for 20 of
#'   them. For a penalised fit, the default is its own `alpha`.
#' @param l1_ratio,standardize As in [anchor_lm()]. The defaults are those of the fit.
#' @param debias Whether to take out the noise that many anchor columns fit, in each fold. The
#'   default is the fit's choice. Its `reliability` is always kept.
#' @param reliabilities Shares of the proxy's variance that are signal.
#' @param level The confidence level.
#' @param x A path, a sensitivity table, or the result of cross-validation.
#' @param digits The number of significant digits.
#' @param ... For a table, `row.names` and the options of [print.default()]. Others are refused.
#' @return A path has the data frames `coefficients` and `risk`. Cross-validation gives
#'   `best_lambda`, `lambda_1se`, `at_upper_edge`, `scores`, `group_mse` and, with `alphas`,
#'   `best_alpha`. `group_mse` has a column for each row of `scores`. `sensitivity()` gives a
#'   data frame, in which the columns that start with `fitted_` are for the fit's own coefficients.
#'   For a family other than the Gaussian, a path and a cross-validation have `loss = "deviance"`:
#'   their risks, their scores and `group_mse` are then mean deviances.
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' anchor_path(fit, c(0, 1, 10))
#' cross_validate(fit, ~ cut(depth, 4), lambdas = c(0, 1, 10, 100))
#' head(sensitivity(fit), 2)
#' @export
anchor_path <- function(fit, lambdas = NULL, level = 0.95) {
  check_fit(fit)
  needs_errors(fit)
  check_distinct_names(fit, warn)
  request <- list(lams = send_grid(lambdas, "lambdas"), alpha = alpha_of(level))
  path <- ask_about(fit, "path", request)
  path$coefficients <- read_frame(path$coefficients)
  path$risk <- read_frame(path$risk)
  path$terms <- unlist(path$terms)
  path$loss <- fit[["loss"]]
  structure(c(path, level = level, least_squares = least_squares(fit)), class = "anchor_path")
}

#' @rdname anchor_path
#' @export
print.anchor_path <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  # The coefficients have a row for each lambda and term, and the risks one for each lambda.
  n_terms <- nrow(x$coefficients) / nrow(x$risk)
  terms <- utils::head(x$coefficients$term, n_terms)
  wide <- matrix(
    x$coefficients$coef,
    ncol = length(terms),
    byrow = TRUE,
    dimnames = list(NULL, terms)
  )
  columns <- paste0(c("training_", "worst_case_"), tolower(loss_of(x)))
  risks <- stats::setNames(x$risk[c(columns[1], "value")], columns)
  print_table(data.frame(lambda = x$risk$lambda, wide, risks, check.names = FALSE), digits, ...)
  invisible(x)
}

#' @rdname anchor_path
#' @export
cross_validate <- function(
  fit,
  groups,
  lambdas = NULL,
  score = "mean",
  folds = NULL,
  alphas = NULL,
  l1_ratio = NULL,
  standardize = NULL,
  debias = NULL
) {
  check_fit(fit)
  check_single(score = score, folds = folds, l1_ratio = l1_ratio, standardize = standardize)
  check_flags(debias = debias %||% FALSE)
  groups <- bare_or_value(groups, substitute(groups), fit$data, parent.frame())
  columns <- column_on_rows(fit, groups, "groups")
  alphas <- alphas %||% fit$penalty$alpha
  options <- list(
    folds = folds,
    alphas = if (identical(alphas, "auto")) alphas else send_grid(alphas, "alphas"),
    l1_ratio = l1_ratio %||% fit$penalty$l1_ratio,
    standardize = standardize %||% fit$penalty$standardize,
    debias = debias
  )
  request <- list(
    groups = send_columns(columns),
    lams = send_grid(lambdas, "lambdas"),
    score = score,
    options = without_nulls(options)
  )
  found <- ask_about(fit, "cross_validate", request)
  scores <- read_frame(found$scores)
  group_names <- unlist(found$groups)
  dimnames(found$group_mse) <- list(group_names, scores$lambda)
  result <- list(
    best_lambda = found$best_lam,
    lambda_1se = found$lam_1se,
    at_upper_edge = found$at_upper_edge,
    scores = scores,
    # Python counts the folds from 0.
    folds = stats::setNames(found$folds + 1, group_names),
    group_mse = found$group_mse,
    description = found$description,
    text = found$text,
    least_squares = least_squares(fit)
  )
  result$best_alpha <- found$best_alpha
  result$loss <- fit[["loss"]]
  structure(result, class = "anchor_cv")
}

#' @rdname anchor_path
#' @export
print.anchor_cv <- function(x, ...) {
  refuse_dots(..., .unused = print_options(...))
  writeLines(x$text)
  invisible(x)
}

#' @rdname anchor_path
#' @export
sensitivity <- function(fit, reliabilities = NULL, level = 0.95) {
  check_fit(fit)
  needs_errors(fit)
  grid <- send_grid(reliabilities, "reliabilities")
  found <- ask_about(fit, "sensitivity", list(reliabilities = grid, alpha = alpha_of(level)))
  table <- read_frame(found)
  structure(table, class = c("anchor_sensitivity", "data.frame"), level = level)
}

#' @rdname anchor_path
#' @export
print.anchor_sensitivity <- function(x, digits = 4, ...) {
  refuse_dots(..., .unused = c("row.names", print_options(...)))
  table <- as.data.frame(x)
  risk <- c("value", "se", "conf_low", "conf_high", "plug_in")
  leading <- c("reliability", "proxy_lambda", risk, paste0("fitted_", risk))
  # A choice of columns keeps the class, and prints as it is.
  if (!identical(utils::head(names(table), length(leading)), leading)) {
    print_table(table, digits, ...)
    return(invisible(x))
  }
  fitted <- stats::setNames(table[paste0("fitted_", risk)], risk)
  blocks <- list(
    "Worst-case MSE of the fit for each reliability:" = table[c("proxy_lambda", risk)],
    "\nThe same for this fit's coefficients (the `fitted_` columns):" = fitted,
    "\nCoefficients of the fit for each reliability:" = as.list(table)[-seq_along(leading)]
  )
  for (heading in names(blocks)) {
    writeLines(heading)
    print_table(list2DF(c(table["reliability"], blocks[[heading]])), digits, ...)
  }
  invisible(x)
}
