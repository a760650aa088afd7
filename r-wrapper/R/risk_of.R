#' The risk of another model's predictions
#'
#' Estimates the worst-case risk of any model from its predictions for a fit's rows, which count as
#' held out. The answer is exact if that model's residual is linear in the anchor, with equal noise
#' at all its values.
#'
#' @param fit A fit from [anchor_lm()]. Its rows, proxies, weights and covariance options measure
#'   the risk. Its coefficients play no part.
#' @param predictions From a model that was not fitted on these rows: a column of the fit's data, or
#'   a value for each row.
#' @param lambda,target The set of shifts. The default is the fit's.
#' @return A risk, as from [worst_case_risk()].
#' @examplesIf python_ready()
#' curved <- lm(stations ~ poly(mag, 2), quakes[1:500, ])
#' later <- quakes[501:1000, ]
#' risk_of(anchor_lm(stations ~ mag | depth, later), predict(curved, later), lambda = 5)
#' @export
risk_of <- function(fit, predictions, lambda = NULL, target = NULL) {
  check_fit(fit)
  check_single(lambda = lambda)
  predictions <- bare_or_value(predictions, substitute(predictions), fit$data, parent.frame())
  column <- column_on_rows(fit, predictions, "predictions")
  if (!is.numeric(column[[1]])) {
    refuse_kind(column[[1]], names(column))
  }
  request <- list(
    predictions = send_numbers(column[[1]]),
    lam = lambda,
    target = send_target(target, target_reader_of(fit)),
    runs_formula = is_from_python(fit) && is.data.frame(target)
  )
  new_risk(ask_about(fit, "risk_of", request))
}
