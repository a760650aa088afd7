test_that("lambda = 0 equals lm with each of sandwich's covariances", {
  d$x1[5] <- NA
  for (w in list(NULL, d$weight)) {
    fit <- do.call(anchor_lm, list(y ~ x1 + g | w | z, quote(d), 0, weights = w))
    ols <- do.call(lm, list(y ~ x1 + g, quote(d), weights = w))
    expect_equal(coef(fit), coef(ols))
    expect_equal(residuals(fit), residuals(ols))
    expect_equal(vcov(fit), sandwich::vcovHC(ols, "HC1"))
    expect_equal(sandwich::vcovHC(fit), sandwich::vcovHC(ols, "HC1"))
    expect_equal(sandwich::vcovHC(fit, "HC0"), sandwich::sandwich(ols))
    expect_equal(sandwich::sandwich(fit), sandwich::sandwich(ols))
    expect_equal(sandwich::NeweyWest(fit), sandwich::NeweyWest(ols))
    expect_equal(sandwich::vcovCL(fit, ~site, "HC1"), sandwich::vcovCL(ols, ~site))
    both <- ~ site + day
    expect_equal(vcov(update(fit, cluster = both)), sandwich::vcovCL(ols, both))
    expect_equal(vcov(update(fit, maxlags = 3)), sandwich::NeweyWest(ols, 3, prewhite = FALSE))
  }
})

test_that("sandwich agrees with the fit's own covariances at any lambda", {
  fit <- anchor_lm(y ~ x1 + x2 | w | z, d, 5)
  expect_equal(sandwich::vcovHC(fit), vcov(fit))
  expect_equal(sandwich::vcovCL(fit, ~site, "HC1"), vcov(update(fit, cluster = ~site)))
  expect_equal(sandwich::NeweyWest(fit, 4, prewhite = FALSE), vcov(update(fit, maxlags = 4)))
  expect_error(sandwich::vcovHC(fit, "HC3"), "cov_type", class = "anchorstats_option_error")
  expect_warning(sandwich::vcovHC(update(fit, lambda = NULL, target = other)), "estimated target")
})

test_that("a large lambda is near ivreg", {
  fit <- anchor_lm(y ~ x1 + x2 | a + b + w, d, 1e8, observed = TRUE)
  expect_equal(coef(fit), coef(ivreg::ivreg(y ~ x1 + x2 | a + b + w, data = d)), tolerance = 1e-6)
})

test_that("lmtest and car reproduce the summary", {
  for (cluster in list(NULL, ~site)) {
    fit <- anchor_lm(y ~ x1 + x2 | w, d, 2, cluster = cluster)
    table <- coef(summary(fit))
    expect_close(unclass(lmtest::coeftest(fit)), table)
    expect_equal(lmtest::coefci(fit, vcov. = vcov(fit)), confint(fit))
    test <- car::linearHypothesis(fit, "x2 = 0", test = if (fit$use_t) "F" else "Chisq")
    expect_close(log(test[2, ncol(test)]), log(table["x2", 4]))
  }
})

test_that("modelsummary shows the risk and the fit's own intervals beside an lm", {
  set.seed(1)
  fit <- anchor_lm(y ~ x1 | w | z, d, 5, cov_type = "bootstrap", reps = 50)
  table <- modelsummary::modelsummary(
    list(lm(y ~ x1, d), fit),
    "data.frame",
    statistic = "conf.int"
  )
  interval <- function(limits) sprintf("[%.3f, %.3f]", limits[1], limits[2])
  expect_equal(
    table[table$term == "x1", 5],
    c(sprintf("%.3f", coef(fit)[2]), interval(confint(fit)[2, ]))
  )
  expect_true(all(c(sprintf("%.3f", fit$risk$value), interval(confint(fit$risk))) %in% table[[5]]))
})

test_that("marginaleffects differentiates the predictions", {
  fit <- anchor_lm(y ~ x1 + I(x1^2) + g | w | z, d, 3)
  slope <- marginaleffects::avg_slopes(fit, variables = "x1")
  gradient <- c(0, 1, 2 * mean(d$x1), 0, 0)
  expected <- c(gradient %*% coef(fit), sqrt(gradient %*% vcov(fit) %*% gradient))
  expect_close(c(slope$estimate, slope$std.error), expected, 1e-4)
  contrast <- marginaleffects::avg_comparisons(fit, variables = "g")
  expect_close(contrast$estimate, coef(fit)[4:5], 1e-6)
})
