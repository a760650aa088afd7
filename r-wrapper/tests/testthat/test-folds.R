fit <- anchor_lm(y ~ x1 + x2 | w, d, 5)
ols <- update(fit, lambda = 0)

test_that("the cross-fitted MSE is the mean over pairs of folds, with a t interval", {
  rows <- transform(d, block = rep(1:5, 60))
  clustered <- suppressWarnings(update(ols, data = rows, cluster = ~block))
  pairs <- combn(5, 2, function(out) {
    held <- rows$block %in% out
    mean((rows$y - predict(lm(y ~ x1 + x2, rows[!held, ]), rows))[held]^2)
  })
  risk <- mean_squared_error(clustered, folds = 5)
  expect_close(risk$value, mean(pairs))
  expect_close(confint(risk), risk$value * exp(qt(c(0.025, 0.975), 4) * risk$se / risk$value))
})

test_that("folds follow set.seed() or seed, and nothing else draws", {
  value <- function(start, ...) {
    set.seed(start)
    worst_case_risk(fit, folds = 5, ...)$value
  }
  expect_identical(value(1), value(1))
  expect_false(value(1) == value(2))
  expect_identical(value(1, seed = 3), value(2, seed = 3))
  before <- .Random.seed
  worst_case_risk(fit, 2)
  worst_case_risk(fit, folds = 5, seed = 3)
  expect_identical(.Random.seed, before)
})

test_that("every call that takes on takes folds, and they agree", {
  risk <- worst_case_risk(fit, folds = 6, seed = 1)
  curve <- risk_curve(fit, c(0, 5), folds = 6, seed = 1)
  expect_close(unlist(curve[2, c("conf_low", "conf_high")]), confint(risk))
  expect_close(curve$value[1], mean_squared_error(fit, folds = 6, seed = 1)$value)
  expect_equal(risk_under(fit, list(mean = 1), folds = 6)$df, 5)
  test <- compare_risk(fit, ols, folds = 6, seed = 1)
  expect_same_risk(test$first, risk)
  expect_close(test$conf.int, test$estimate + qt(c(0.025, 0.975), 5) * test$stderr)
  expect_close(test$p.value, 2 * pt(-abs(test$statistic[["t"]]), test$parameter))
  table <- as.data.frame(summary_table(list(ols, fit), folds = 6, seed = 1))
  expect_close(table$PAR[table$row == "Worst-case MSE" & table$statistic == "value"], risk$value)
})

test_that("a plot of differences draws each fit's paired comparison with OLS", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  fits <- list(short = update(fit, . ~ x1, lambda = 1), ols = ols, long = fit)
  for (rows in list(list(on = other), list(folds = 5, seed = 1))) {
    lines <- do.call(plot_risk, c(list(fits, difference = TRUE), rows))
    expect_close(lines$x, rep(seq(0, 10, 0.25), 2))
    for (name in c("short", "long")) {
      test <- do.call(compare_risk, c(list(fits[[name]], ols, 4), rows))
      shown <- lines[lines$name == name & lines$x == 4, c("y", "low", "high")]
      expect_close(unlist(shown), c(test$estimate, test$conf.int))
    }
  }
  expect_refusal(plot_risk(fit, on = other, difference = TRUE), "`lambda = 0`")
  expect_refusal(plot_risk(fits, difference = TRUE), "held-out")
})

test_that("arguments that cannot apply are refused", {
  expect_refusal(worst_case_risk(fit, on = other, folds = 5), "not both")
  expect_refusal(worst_case_risk(fit, seed = 1), "there are none")
  expect_refusal(worst_case_risk(fit, folds = 5, seed = 0.5), "whole number")
  expect_refusal(worst_case_risk(fit, folds = 2), "`folds`")
})

test_that("a positive cross-fitted risk is an estimate, whatever its plug-in value", {
  risk <- worst_case_risk(fit, folds = 5, seed = 1)
  expect_equal(confint(modifyList(risk, list(plug_in = -1))), confint(risk))
  expect_close(confint(modifyList(risk, list(plug_in = risk$value, doubtful = TRUE))), c(0, Inf))
})
