test_that("the dot is every column but the outcome and the proxies", {
  small <- d[c("y", "x1", "g", "w", "x2")]
  small$x2[4] <- NA
  for (formula in c(y ~ . | w, y ~ . - w | w)) {
    expect_equal(coef(anchor_lm(formula, small, 0)), coef(lm(y ~ . - w, small)))
  }
  fit <- anchor_lm(y ~ (. - x2)^2 | w, small, 0)
  expect_equal(predict(fit, d[c("x1", "g")]), predict(lm(y ~ (. - x2 - w)^2, small), d))
  expect_error(anchor_lm(y ~ x1 | ., small), "only among the regressors")
})

test_that("clusters may be cells or a bare column", {
  d$half <- d$day %% 2
  fit <- anchor_lm(y ~ x1 | w, d, cluster = paste(d$site, d$half))
  expect_same_fit(update(fit, cluster = ~ site:half), fit)
  expect_same_fit(update(fit, cluster = ~ site^half), fit)
  expect_same_fit(update(fit, cluster = paste(site, half)), fit)
  expect_same_fit(update(fit, cluster = ~ site * day), update(fit, cluster = ~ site + day))
  bare <- update(fit, cluster = site)
  expect_same_risk(
    worst_case_risk(bare, on = other),
    worst_case_risk(update(fit, cluster = ~site), on = other)
  )
  site <- d$unit
  expect_warning(update(fit, cluster = site), "both a column and a variable")
  absorbed <- anchor_lm(y ~ x1 | w, d, 0, absorb = ~ g:half)
  expect_equal(predict(absorbed, d[9:1, ]), fitted(lm(y ~ x1 + paste(g, half), d))[9:1])
  expect_equal(nlevels(cells(list(c("a:b", "a"), c("c", "b:c")))), 2)
})

test_that("a level that is NA counts as a level", {
  d$g[1:30] <- NA
  fit <- anchor_lm(y ~ addNA(g) | w + addNA(g), d, 0, observed = TRUE) |> suppressWarnings()
  ols <- lm(y ~ addNA(g), d)
  expect_equal(coef(fit), coef(ols))
  expect_equal(predict(fit, d[28:33, ]), fitted(ols)[28:33])
  expect_same_risk(worst_case_risk(fit, 2, on = d), worst_case_risk(fit, 2))
  fit <- anchor_lm(y ~ x1 | w, d, 0, absorb = ~ addNA(g))
  expect_equal(predict(fit, d), fitted(lm(y ~ x1 + addNA(g), d)))
})

test_that("months and quarters are periods, and numbers", {
  fit <- anchor_lm(y ~ x1 | w, d, 0, maxlags = 2, time = ~day)
  d$month <- zoo::as.yearmon(2000 + d$day / 12)
  expect_same_fit(update(fit, time = ~month), fit)
  expect_same_fit(update(fit, time = zoo::as.yearqtr(2000 + d$day / 4)), fit)
  expect_equal(coef(update(fit, . ~ month)), coef(lm(y ~ month, d)))
})

test_that("an empty cell has no coefficient, and a prediction for it warns", {
  d$h <- ifelse(d$day %% 2 == 0, "even", "odd")
  for (empty in c("north even", "west odd")) {
    cells <- d[paste(d$g, d$h) != empty, ]
    fit <- anchor_lm(y ~ x1 + g * h | w, cells, 0)
    ols <- lm(y ~ x1 + g * h, cells)
    expect_equal(coef(fit), coef(ols))
    expect_equal(expect_silent(predict(fit, cells)), fitted(ols))
    expect_warning(predict(fit, d), paste("not estimable in", nrow(d) - nrow(cells)))
    means <- lapply(list(fit, ols), function(m) summary(emmeans::emmeans(m, ~ g * h))$emmean)
    expect_equal(means[[1]], means[[2]])
  }
  expect_output(print(summary(fit)), "singularities: gwest:hodd")
})

test_that("an aliased column changes nothing else", {
  for (absorb in list(NULL, ~site)) {
    fit <- anchor_lm(y ~ x1 + x2 | w, d, 3, absorb = absorb)
    aliased <- update(fit, . ~ . + I(x1 - x2))
    expect_equal(coef(aliased), c(coef(fit), "I(x1 - x2)" = NA))
    expect_same_risk(worst_case_risk(aliased, 5, other), worst_case_risk(fit, 5, other))
  }
})

test_that("bad values are described in R's terms", {
  fit <- anchor_lm(y ~ x1 | w, d)
  for (value in list(c(1, 2), Inf, NA)) {
    shown <- paste("not", deparse(value))
    expect_error(update(fit, lambda = value), shown, fixed = TRUE)
    expect_error(worst_case_risk(fit, value), shown, fixed = TRUE)
  }
  expect_error(anchor_path(fit, c(1, Inf)), "`lambdas` must be finite, not c(1, Inf)", fixed = TRUE)
  expect_error(risk_under(fit, list(mean = 1:2, cov = 1)), "`mean` has length 2 and its `cov` 1")
  expect_warning(update(fit, contrasts = list(gg = "contr.sum")), "'gg' were not used")
})

test_that("anova refuses fits that are not nested", {
  fit <- anchor_lm(y ~ x1 + x2 | w, d, 2)
  expect_error(anova(update(fit, . ~ g), update(fit, . ~ . + a + b)), "not nested")
  expect_error(anova(update(fit, . ~ x1, lambda = 0), fit), "same anchors")
  expect_error(anova(update(fit, . ~ x1, subset = day > 0), fit), "same outcome, rows")
  few <- suppressWarnings(update(fit, . ~ poly(x1, 3), cluster = ~g))
  expect_error(anova(few), "too few clusters")
})

test_that("na.exclude leaves lm's gaps where the subset is NA", {
  air <- datasets::airquality
  fit <- anchor_lm(Ozone ~ Wind | Temp, air, 0, subset = Solar.R > 100, na.action = na.exclude)
  ols <- lm(Ozone ~ Wind, air, subset = Solar.R > 100, na.action = na.exclude)
  expect_equal(residuals(fit), residuals(ols))
  expect_close(sandwich::vcovCL(fit, ~Month, "HC1"), sandwich::vcovCL(ols, ~Month))
})

test_that("the dot leaves out the absorbed columns", {
  dotted <- anchor_lm(y ~ . | w, d[c("y", "x1", "w", "g", "site")], absorb = ~ g + site)
  expect_same_fit(dotted, anchor_lm(y ~ x1 | w, d, absorb = ~ g + site))
})

test_that("a refusal gives its cause in R's terms", {
  fit <- anchor_lm(y ~ x1 | w, d)
  expect_refusal(update(fit, absorb = seq_len(300)), "300 dropped: alone in their absorbed level")
  expect_refusal(update(fit, lamda = 2), "Did you mean `lambda`?")
  expect_refusal(update(fit, lambda = TRUE), "`lambda` must not be TRUE or FALSE")
  expect_refusal(worst_case_risk(fit, folds = 2), "at least 4, not 2.")
})
