data(api, nhanes, package = "survey", envir = environment())
stratified <- survey::svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
clustered <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
two_stage <- survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = apiclus2)
totals <- c(`(Intercept)` = 6194, stypeH = 755, stypeM = 1018)
calibrated <- survey::calibrate(survey::as.svrepdesign(clustered), ~stype, totals)
people <- function(data) {
  survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = data)
}
fit <- anchor_lm(api00 ~ ell + meals | mobility, design = stratified, lambda = 0)

expect_svyglm <- function(fit, design, family = stats::gaussian()) {
  formula <- stats::formula(terms(fit))
  expected <- survey::svyglm(formula, design, family = family, control = list(epsilon = 1e-13))
  testthat::expect_equal(coef(fit), coef(expected), tolerance = 1e-7)
  testthat::expect_equal(c(vcov(fit)), c(vcov(expected)), tolerance = 1e-6)
  testthat::expect_equal(df.residual(fit), expected$df.residual, ignore_attr = TRUE)
}

test_that("each kind of design gives svyglm's numbers, also in a domain", {
  expect_svyglm(fit, stratified)
  for (design in list(two_stage, subset(clustered, stype != "E"), calibrated)) {
    expect_svyglm(update(fit, design = design), design)
  }
  domain <- update(fit, . ~ ell + enroll | ., design = two_stage, subset = stype == "E")
  expect_svyglm(domain, subset(two_stage, stype == "E"))
})

test_that("a family gives svyglm's numbers, with trials too", {
  design <- people(nhanes)
  logit <- anchor_glm(HI_CHOL ~ race | agecat, binomial, design = design, lambda = 0)
  expect_svyglm(logit, design, quasibinomial())
  formula <- cbind(api.stu, enroll) ~ ell | meals
  tested <- anchor_glm(formula, binomial, design = calibrated, lambda = 0)
  # svyglm leaves the trials out of its replicates, so refit by hand.
  refit <- function(weights, data) {
    coef(glm(cbind(api.stu, enroll) ~ ell, quasibinomial, data, weights))
  }
  expected <- vcov(survey::withReplicates(calibrated, refit))
  expect_equal(c(vcov(tested)), c(expected), tolerance = 1e-6)
})

test_that("a lonely unit is an error that names its stratum, or follows survey's option", {
  design <- people(subset(nhanes, SDMVSTRA > 75 | SDMVPSU == 1))
  lonely <- function() anchor_lm(HI_CHOL ~ race | RIAGENDR, design = design, lambda = 0)
  expect_error(lonely(), "75.* in 'SDMVSTRA'.*survey.lonely.psu", class = "anchorstats_data_error")
  old <- options(survey.lonely.psu = "adjust")
  on.exit(options(old))
  expect_svyglm(lonely(), design)
})

test_that("a risk on another design is its svymean, and one on a census its plain mean", {
  for (design in list(two_stage, calibrated)) {
    design$variables$square <- (design$variables$api00 - predict(fit, design$variables))^2
    expected <- survey::svymean(~square, design)
    risk <- suppressWarnings(mean_squared_error(fit, on = design))
    expect_equal(risk$value, coef(expected), ignore_attr = TRUE)
    expect_equal(risk$se, survey::SE(expected), ignore_attr = TRUE)
  }
  census <- apipop[!apipop$snum %in% apistrat$snum, ]
  risk <- mean_squared_error(fit, on = without_weights(census))
  expect_equal(risk$value, mean((census$api00 - predict(fit, census))^2))
  expect_error(mean_squared_error(fit, on = census), "without_weights")
})

test_that("a fit to another design judges as that design does", {
  replicated <- update(fit, design = calibrated)
  through <- function(on) suppressWarnings(worst_case_risk(replicated, 2, on = on))$se
  expect_equal(through(fit), through(stratified))
})

test_that("a weighted fit without a design is judged on a table without weights", {
  weighted <- anchor_lm(y ~ x1 | w, d, weights = weight)
  rows <- other[c("y", "x1")]
  expect_error(mean_squared_error(weighted, on = rows), "without_weights")
  risk <- mean_squared_error(weighted, on = without_weights(rows))
  expect_equal(risk$value, mean((rows$y - predict(weighted, rows))^2))
})

test_that("what a design cannot honour is refused or warned of", {
  refused <- function(..., message) {
    expect_error(anchor_lm(api00 ~ ell | meals, ...), message, class = "anchorstats_option_error")
  }
  refused(design = survey::calibrate(clustered, ~stype, totals), message = "as.svrepdesign")
  by_size <- survey::svydesign(~1, fpc = ~ I(1 / pw), data = apistrat, pps = "brewer")
  refused(design = by_size, message = "replicate weights")
  refused(design = apistrat, message = "must come from")
  refused(data = stratified, message = "Give it as `design`")
  refused(design = stratified, weights = pw, cov_type = "HC1", message = "`weights`, `cov_type`")
  expect_warning(sandwich::vcovHC(fit), "ignores the survey's design")
})

test_that("a fit updates where its design is out of reach, and prints that design", {
  made_inside <- function(hidden) anchor_lm(api00 ~ ell + meals | mobility, design = hidden)
  expect_equal(vcov(update(made_inside(stratified), lambda = 0)), vcov(fit))
  expect_output(print(summary(fit)), "200 rows in 3 strata of stype")
})

test_that("a fit without a design is told how to be judged on one", {
  plain <- anchor_lm(api00 ~ ell + meals | mobility, apisrs, lambda = 0)
  expect_error(mean_squared_error(plain, on = two_stage), "svydesign")
  expect_match(suppressWarnings(mean_squared_error(plain, on = fit))$note, "ignores their strata")
  expect_error(summary_table(list(fit, plain)), "last fit's. Give their design in `on`")
})
