# Several absorbed factors, few clusters and time series.

panel <- function(rows) {
  rows$firm <- sample(40, 600, TRUE)
  rows$year <- 2000 + sample(8, 600, TRUE)
  rows$industry <- letters[1 + rows$firm %% 4]
  rows
}
train <- panel(make_table(600))
new <- panel(make_table(600, 2))

test_that("absorbed factors give the slopes and predictions of their dummies in every part", {
  fit <- anchor_lm(y ~ x1 + x2 | w, train, 3, weights = weight, absorb = ~ firm + year)
  dummies <- expect_no_warning(anchor_lm(
    y ~ x1 + x2 + factor(firm) + factor(year) | w + factor(firm) + factor(year),
    train,
    3,
    weights = weight
  ))
  expect_close(coef(fit), coef(dummies)[2:3])
  expect_close(vcov(fit), vcov(dummies)[2:3, 2:3])
  expect_close(predict(fit, new), predict(dummies, new))
  expect_close(mean_squared_error(fit, new)$value, mean_squared_error(dummies, new)$value)
  expect_output(print(summary(fit)), "firm (40 levels), year (8 levels)", fixed = TRUE)
  expect_true("FE: year" %in% modelsummary::modelsummary(fit, "data.frame")$term)
  expect_match(texreg::screenreg(fit), "Num. groups: firm +40 .*Num. groups: year +8 ")
  expect_no_match(texreg::screenreg(fit, include.groups = FALSE), "groups")
})

test_that("the factors may be names, values or cells, and cells are not dropped for their parts", {
  fit <- function(absorb) anchor_lm(y ~ x1 | w, train, 2, absorb = absorb)
  three <- c("firm", "year", "g")
  expect_same_fit(fit(three), fit(~ firm + year + g))
  expect_close(predict(fit(train[three]), new), predict(fit(three), new))
  ols <- lm(y ~ x1 + factor(firm) + paste(industry, year), train)
  for (absorb in c(~ firm + industry^year, ~ firm + year + industry:year)) {
    cells <- anchor_lm(y ~ x1 | w, train, 0, absorb = absorb)
    expect_close(predict(cells, new), suppressWarnings(predict(ols, new)))
  }
  expect_refusal(predict(cells, transform(new, industry = "a")), "not identified")
  expect_refusal(predict(cells, transform(new, firm = 99)), "never saw: '99'")
  expect_refusal(fit(~1), "`absorb` is empty")
})

test_that("singletons go until none is left, and a column that the effects alias gets NA", {
  chain <- transform(train[1:3, ], firm = c(90, 91, 91), year = c(1990, 1990, 2001))
  fit <- anchor_lm(y ~ x1 + I(x1 + year) | w, rbind(train, chain), 2, absorb = ~ firm + year)
  expect_equal(nobs(fit), 600)
  expect_close(coef(fit), c(coef(anchor_lm(y ~ x1 | w, train, 2, absorb = ~ firm + year)), NA))
})

test_that("the cluster jackknife is sandwich's, with t on the effective clusters", {
  fit <- anchor_lm(y ~ x1 | w, train, 2, absorb = ~ firm + year)
  fit <- update(fit, cluster = firm, cov_type = "jackknife")
  expect_close(vcov(fit), sandwich::vcovJK(fit, ~firm))
  effective <- 1 / sum(prop.table(table(train$firm))^2)
  expect_close(confint(fit), coef(fit) + qt(c(0.025, 0.975), effective - 1) * sqrt(c(vcov(fit))))
  risk <- worst_case_risk(fit)
  expect_lt(risk$df, effective - 1)
  expect_close(confint(risk)[2], risk$value * exp(qt(0.975, risk$df) * risk$se / risk$value))
  expect_warning(
    anchor_lm(y ~ x1 | w, train, cluster = year),
    "cov_type = \"jackknife\"",
    class = "anchorstats_few_clusters_warning"
  )
})

test_that("HC3 at lambda zero is lm's", {
  fit <- anchor_lm(y ~ x1 + g | w, train, 0, weights = weight, cov_type = "HC3")
  expect_close(vcov(fit), sandwich::vcovHC(lm(y ~ x1 + g, train, weights = weight), "HC3"))
})

test_that("EWC gives the reference errors, and is the default with periods alone", {
  fit <- anchor_lm(rand_one, transform(rand_table(), t = seq_along(idp)), 5, time = ~t)
  expected <- c(0.03247439, 0.01002127, 0.04740431, 0.03582543, 0.07923329, 0.19290586)
  expect_close(sqrt(diag(vcov(fit))), expected, 1e-6)
  expect_equal(c(df.residual(fit), fit$risk$df), c(296, 296))
  expect_gt(worst_case_risk(fit, folds = 4)$value, 0)
  expect_refusal(worst_case_risk(fit, folds = 4, seed = 1), "`seed` has nothing to deal")
  expect_refusal(anchor_lm(y ~ x1 | w, train, cov_type = "HAC"), "`cov_type = \"EWC\"`")
})

test_that("every joint test under EWC is Hotelling's", {
  fit <- anchor_lm(y ~ x1 + g | w, train, 2, cov_type = "EWC")
  statistic <- c(coef(fit)[3:4] %*% solve(vcov(fit)[3:4, 3:4], coef(fit)[3:4])) * 27 / (2 * 28)
  tables <- list(
    anova(fit),
    car::Anova(fit),
    car::linearHypothesis(fit, c("gsouth", "gwest")),
    lmtest::waldtest(fit, update(fit, y ~ x1 | w)),
    car::Anova(fit, vcov. = vcov(fit)),
    car::linearHypothesis(fit, c("gsouth", "gwest"), vcov. = vcov(fit)),
    lmtest::waldtest(fit, update(fit, y ~ x1 | w), vcov = vcov),
    lmtest::waldtest(update(fit, y ~ x1 | w), fit, vcov = vcov(fit))
  )
  for (table in tables) {
    expect_close(table[2, "Pr(>F)"], pf(statistic, 2, 27, lower.tail = FALSE))
  }
})

test_that("another covariance is not taken for the fit's own, however small both are", {
  fit <- anchor_lm(I(y / 1e9) ~ x1 + g | w, train, 2, cov_type = "EWC")
  v <- sandwich::vcovHC(fit)
  found <- car::linearHypothesis(fit, c("gsouth", "gwest"), vcov. = v)
  expect_close(found$F[2], coef(fit)[3:4] %*% solve(v[3:4, 3:4], coef(fit)[3:4]) / 2)
})

test_that("the joint tests that cannot be made Hotelling's warn under EWC, and only there", {
  ewc <- anchor_lm(y ~ x1 + g | w, train, 2, cov_type = "EWC")
  joint <- list(
    function(fit) emmeans::joint_tests(fit),
    function(fit) emmeans::test(pairs(emmeans::emmeans(fit, "g")), joint = TRUE),
    function(fit) marginaleffects::hypotheses(fit, joint = 3:4),
    function(fit) marginaleffects::hypotheses(marginaleffects::avg_slopes(fit), joint = TRUE)
  )
  for (test in joint) {
    expect_match(capture_warnings(test(ewc)), "without Hotelling's correction")
    expect_no_warning(test(update(ewc, cov_type = "HC1")))
  }
  expect_no_warning(summary(pairs(emmeans::emmeans(ewc, "g"))))
  expect_no_warning(emmeans::joint_tests(ewc, vcov. = sandwich::vcovHC))
  expect_no_warning(marginaleffects::hypotheses(ewc, joint = 2))
})

test_that("a joint test warns if the clusters are few for it, and is refused if too few", {
  years <- sprintf("factor(year)%d", 2002:2008)
  fit_with <- function(clusters, ...) {
    arguments <- list(y ~ factor(year) | w, train, 2, cluster = 1:600 %% clusters, ...)
    suppressWarnings(do.call("anchor_lm", arguments))
  }
  own <- list(anova, car::Anova, lmtest::waldtest, function(x) car::linearHypothesis(x, years))
  others <- list(emmeans::joint_tests, function(x) marginaleffects::hypotheses(x, joint = years))
  # P(F(7, 13) > 13 / 19 x 2.544), the critical value of F(7, 19), is 0.185.
  for (test in c(own, others)) {
    expect_match(capture_warnings(test(fit_with(20))), "20 clusters.*7 hypoth.*18%", all = FALSE)
    expect_no_warning(test(fit_with(200)))
  }
  set.seed(1)
  few <- fit_with(7, cov_type = "bootstrap", reps = 99, scheme = "bayesian")
  for (test in own) {
    expect_refusal(suppressWarnings(test(few)), "takes at most 6")
  }
  for (test in others) {
    expect_match(capture_warnings(test(few)), "takes at most 6", all = FALSE)
  }
  expect_no_warning(car::linearHypothesis(few, years, vcov. = sandwich::vcovHC(few)))
})

test_that("marginaleffects gets no errors for a move between absorbed levels", {
  ols <- lm(y ~ x1 * g, train)
  for (absorb in list(~g, "g", ~ g^year, ~ factor(g))) {
    fit <- anchor_lm(y ~ x1 + x1:g | w, train, 0, absorb = absorb)
    expect_error(marginaleffects::avg_comparisons(fit, variables = "g"), "not absorbed")
  }
  fit <- anchor_lm(y ~ x1 + x1:g | w, train, 0, absorb = ~g)
  expect_error(marginaleffects::avg_slopes(fit), "not absorbed")
  slopes <- function(model, ...) {
    found <- marginaleffects::avg_slopes(model, variables = "x1", by = "g", ...)
    c(found$estimate, found$std.error)
  }
  expect_close(slopes(fit), slopes(ols, vcov = "HC1"), 1e-4)
})

test_that("fits with different fixed effects share a table, which then has no risks", {
  fits <- lapply(list(NULL, ~firm, ~ firm + year), function(absorb) {
    anchor_lm(y ~ x1 | w, train, 2, absorb = absorb)
  })
  expect_output(print(summary_table(fits)), "year fixed effects +No +No +Yes")
  expect_refusal(summary_table(fits, on = new), "must agree on `absorb`")
})

test_that("notation that R would evaluate as something else is refused", {
  fit <- anchor_lm(y ~ x1 | w, train, 2)
  expect_refusal(update(fit, absorb = firm^year), "write a formula: `~ firm^year`")
  expect_refusal(update(fit, cluster = firm * year), "write a formula")
  for (formula in c(~ firm + firm[x2], ~ firm | year, firm ~ year, ~.)) {
    expect_refusal(update(fit, absorb = formula), "It cannot read")
  }
  expect_same_fit(update(fit, absorb = ~ I(year > 2004)), update(fit, absorb = train$year > 2004))
})

test_that("a table tells factors apart by their groups, and not by their names or order", {
  fit <- function(absorb) anchor_lm(y ~ x1 | w, train, 2, absorb = absorb)
  expect_output(print(summary_table(list(fit(train$firm), fit(train$year)))), "no one set")
  same <- list(fit(~ firm + year), fit(~ year + firm))
  for (on in list(NULL, new)) {
    table <- as.data.frame(summary_table(same, on = on))
    expect_true("Worst-case MSE" %in% table$row)
    expect_close(table[[3]], table[[4]])
  }
})

test_that("a fit with only an intercept is nested in any other", {
  fit <- anchor_lm(y ~ x1 | w, train, 2)
  expect_close(anova(update(fit, . ~ 1), fit)$Chisq[2], anova(fit)$Chisq)
})
