gappy <- d[c("y", "x1", "x2", "g", "w", "z", "site")]
gappy$g <- factor(gappy$g)
gappy$w[seq(1, 300, 3)] <- NA
gappy$x2[seq(2, 300, 5)] <- NA
imputed <- mice::mice(gappy, m = 4, maxit = 1, method = "norm", printFlag = FALSE, seed = 1)
tables <- mice::complete(imputed, "all")
each <- with(imputed, anchor_lm(y ~ x1 + x2 + g | w, lambda = 2))
combined <- combine_imputations(each)

fit_each <- function(formula, ..., m = 2) {
  lapply(tables[seq_len(m)], function(table) anchor_lm(formula, table, ...))
}

test_that("coefficients, errors, degrees of freedom and missing information are mice's", {
  expect_as_mice(each)
  expect_as_mice(fit_each(y ~ x1 + x2 | w | z, cluster = ~site))
  expect_as_mice(lapply(tables[1:2], function(t) anchor_glm(y > 4 ~ x2 | w, binomial, t, 0.5)))
  expect_close(sqrt(diag(vcov(combined))), summary(mice::pool(each))$std.error)
})

test_that("survey fits are pooled as svyglm's are, and judged on imputed designs", {
  design_of <- function(table) survey::svydesign(~site, weights = ~weight, data = table)
  designs <- lapply(tables[1:2], function(table) design_of(cbind(table, weight = d$weight)))
  fits <- lapply(designs, function(design) anchor_lm(y ~ x2 | w, design = design, lambda = 0))
  found <- combine_imputations(fits)
  theirs <- lapply(designs, function(design) survey::svyglm(y ~ x2, design))
  columns <- c("estimate", "std.error", "df")
  expect_close(as.matrix(tidy(found)[columns]), as.matrix(summary(mice::pool(theirs))[columns]))
  expect_same_risk(worst_case_risk(found, 2, on = designs), worst_case_risk(found, 2))
})

test_that("joint tests are mice's D1", {
  smaller <- with(imputed, anchor_lm(y ~ x1 | w, lambda = 2))
  expected <- mice::D1(each, smaller)$result[c(2, 3, 1, 4)]
  expect_close(unlist(anova(combine_imputations(smaller), combined)[2, ]), expected)
  expect_close(unlist(car::linearHypothesis(combined, c("x2", "gsouth", "gwest"))), expected)
  expect_close(anova(combined)["x2", "Pr(>F)"], tidy(combined)$p.value[3])
})

test_that("risks are pooled on the log scale, on whichever rows", {
  fits <- combined$fits
  expect_pooled_risk(worst_case_risk(combined), lapply(fits, worst_case_risk))
  expect_pooled_risk(mean_squared_error(combined), lapply(fits, mean_squared_error))
  larger <- worst_case_risk(combined, 5)
  expect_pooled_risk(larger, lapply(fits, worst_case_risk, 5))
  expect_close(risk_curve(combined, 5)$conf_high, confint(larger)[2])
  expect_pooled_risk(risk_under(combined, imputed), Map(risk_under, fits, tables))
  expect_pooled_risk(mean_squared_error(combined, other), lapply(fits, mean_squared_error, other))
})

test_that("each prediction has its own error and degrees of freedom", {
  found <- predict(combined, other[1:2, ], se.fit = TRUE, interval = "confidence")
  own <- vapply(combined$fits, function(fit) unlist(predict(fit, other[2, ], TRUE)), numeric(3))
  pooled <- mice::pool.scalar(own[1, ], own[2, ]^2, n = 300, k = 5)
  margin <- stats::qt(0.975, pooled$df) * sqrt(pooled$t)
  expect_close(found$fit[2, ], pooled$qbar + c(0, -margin, margin))
  expect_refusal(predict(combined), "`newdata`")
})

test_that("fixed effects and aliased columns are combined", {
  fits <- fit_each(y ~ x1 + x2 + I(2 * x1) | w, absorb = ~g)
  found <- combine_imputations(fits)
  expect_equal(coef(found), (coef(fits[[1]]) + coef(fits[[2]])) / 2)
  expect_close(predict(found, other), rowMeans(vapply(fits, predict, numeric(300), other)))
  expect_equal(is.na(tidy(found)$fmi), c(FALSE, FALSE, TRUE))
})

test_that("a table and a comparison take combined fits", {
  robust <- combine_imputations(fit_each(y ~ x1 + x2 | w, lambda = 2))
  complete <- anchor_lm(y ~ x1 + x2 | w, gappy, lambda = 0)
  table <- as.data.frame(summary_table(list(complete = complete, imputed = robust)))
  risks <- table[table$row == "Worst-case MSE" & table$statistic == "value", ]
  expect_close(risks$imputed, robust$risk$value)
  expect_close(risks$complete, worst_case_risk(complete, 2)$value)
  difference <- compare_risk(robust, complete, on = other, shift = FALSE)
  expect_same_risk(difference$first, mean_squared_error(robust, other))
  logits <- with(imputed, anchor_glm(y > 4 ~ x2 | w, binomial, lambda = 0))$analyses[1:2]
  expect_output(print(summary_table(list(combine_imputations(logits), robust))), "no one loss")
  expect_match(paste(complete$notes, collapse = " "), "use `combine_imputations()`", fixed = TRUE)
})

test_that("the summary and the glance are of the combination, and outlive saving", {
  file <- tempfile()
  saveRDS(combined, file)
  expect_output(print(summary(readRDS(file))), "missing information.*4 imputations")
  expect_equal(predict(remove_data(combined), other), predict(combined, other))
  expect_close(glance(combined)$r.squared, mean(vapply(combined$fits, `[[`, 0, "r.squared")))
  expect_close(unlist(glance(combined)[c("risk", "nimp")]), c(combined$risk$value, 4))
})

test_that("a term is refused only if it learns from an imputed column", {
  expect_refusal(combine_imputations(fit_each(y ~ poly(x2, 2) | w)), "'poly(x2, 2)' took")
  centred <- with(imputed, anchor_lm(y ~ I(x2 - mean(x2)) | w))
  expect_refusal(combine_imputations(centred), "'I(x2 - mean(x2))' took")
  expect_length(coef(combine_imputations(fit_each(y ~ poly(x1, 2) + I(x2^2) | w))), 4)
})

test_that("other models, and questions for one fit, are refused", {
  different <- list(combined$fits[[1]], anchor_lm(y ~ x1 + x2 + g | w, tables[[2]], 3))
  expect_refusal(combine_imputations(different), "differ in their `lambda`: 2 and 3")
  expect_refusal(combine_imputations(imputed), "must be a list with a fit")
  expect_refusal(worst_shift(combined), "in their `fits`")
  expect_refusal(worst_case_risk(combined, on = tables[1:3]), "`on` has 3 imputations")
})

test_that("base R's generics answer for combined fits, or say why they cannot", {
  fits <- fit_each(y ~ x1 + x2 | w, lambda = 0)
  both <- combine_imputations(fits)
  squares <- vapply(tables[1:2], function(table) deviance(lm(y ~ x1 + x2, table)), 0)
  expect_equal(deviance(both), mean(squares))
  expect_equal(formula(both), y ~ x1 + x2, ignore_attr = TRUE)
  for (generic in c(sigma, weights, fitted, residuals)) {
    expect_error(generic(both), "Each imputation's own is in their `fits`")
  }
})
