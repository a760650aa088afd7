# At lambda = 0, every method and partner function gives lm's answer under the same covariance, or
# refuses. The help page anchor-partners lists what is shown here.

rows <- make_table(96)
rows$site <- rep(1:12, 8)
rows$unit <- rep(1:8, each = 12)
rows$g <- factor(rows$g)
gaps <- rows
gaps$x1[1] <- NA
gaps$w[c(9, 30, 96)] <- NA

# A fit, the lm of the same rows, and that lm's robust covariance and degrees of freedom.
pair <- function(data, ..., own = list(), formula = y ~ x1 + g + x2) {
  env <- list2env(list(fitted_rows = data, complete_rows = data[!is.na(data$w), ]))
  environment(formula) <- env
  whole <- formula
  whole[[3]] <- call("|", formula[[3]], quote(w))
  arguments <- c(whole, quote(fitted_rows), 0, list(...), own, use_t = TRUE)
  fit <- do.call("anchor_lm", arguments, envir = env)
  absorbs <- !is.null(own$absorb)
  if (absorbs) {
    effects <- sprintf("factor(%s)", all.vars(own$absorb))
    formula <- update(formula, reformulate(c(".", effects), "."))
  }
  ols <- do.call("lm", c(formula, quote(complete_rows), list(...)), envir = env)
  clustered <- !is.null(own$cluster)
  list(
    fit = fit,
    ols = ols,
    v = if (clustered) sandwich::vcovCL(ols, ~site) else sandwich::vcovHC(ols, "HC1"),
    df = if (clustered) 11 else df.residual(ols),
    k = names(coef(fit, complete = FALSE)),
    absorbs = absorbs,
    data = env$complete_rows[names(residuals(ols)), ]
  )
}

pairs <- suppressWarnings(list(
  plain = pair(rows),
  weighted = pair(rows, weights = quote(weight)),
  subsetted = pair(rows, subset = quote(x2 < -1)),
  clustered = pair(rows, own = list(cluster = ~site)),
  absorbed = pair(rows, weights = quote(weight), own = list(absorb = ~unit)),
  absorbed_twice = pair(rows, own = list(absorb = ~ unit + site)),
  incomplete = pair(gaps),
  aliased = pair(rows, formula = y ~ x1 + I(2 * x1 + 1) + g + x2)
))

# Run a check on every kind of fit. For the kinds in `refuses`, it must stop with that message.
conforms <- function(name, check, refuses = list()) {
  for (kind in names(pairs)) {
    testthat::test_that(paste0(name, ": ", kind), {
      run <- function() eval(check, pairs[[kind]], environment(conforms))
      refusal <- refuses[[sub("_twice", "", kind)]]
      if (is.null(refusal)) run() else testthat::expect_error(run(), refusal)
    })
  }
}
dummies <- c("factor(unit)", "factor(site)")
no_errors <- list(absorbed = "Absorbed effects have no standard errors")

conforms("accessors", quote({
  expect_equal(coef(fit), coef(ols)[names(coef(fit))])
  expect_equal(vcov(fit, complete = FALSE), v[k, k])
  expect_equal(is.na(diag(vcov(fit))), is.na(coef(fit)))
  expect_equal(confint(fit, k, 0.9), lmtest::coefci(ols, k, 0.9, v, df))
  expect_close(coef(summary(fit)), lmtest::coeftest(ols, v, df)[k, ])
  methods <- c(fitted, residuals, weighted.residuals, weights, nobs, sigma, deviance, case.names)
  for (method in methods) {
    expect_equal(method(fit), method(ols))
  }
  for (type in c("working", "response", "deviance", "pearson")) {
    expect_equal(residuals(fit, type), residuals(ols, type))
  }
  shared <- c("residuals", "sigma", "r.squared")
  expect_equal(summary(fit)[shared], summary(ols)[shared])
  expect_equal(df.residual(fit), df)
  expect_equal(labels(fit), setdiff(labels(ols), dummies))
  expect_equal(variable.names(fit), intersect(variable.names(ols), k))
}))

conforms("frames", quote({
  for (extra in list(list(), list(data = data[5:1, ]))) {
    found <- lapply(list(fit, ols), function(m) do.call(model.matrix, c(list(m), extra)))
    columns <- match(colnames(found[[1]]), colnames(found[[2]]))
    expect_equal(found[[1]][, ], found[[2]][, columns])
    expect_equal(attr(found[[1]], "assign"), attr(found[[2]], "assign")[columns])
  }
  expect_equal(c(model.frame(fit)), c(model.frame(ols))[!names(model.frame(ols)) %in% dummies])
  expect_equal(predict(fit, rows), predict(ols, rows))
  expect_equal(coef(suppressWarnings(eval(getCall(fit), environment(formula(fit))))), coef(fit))
}))

conforms("predictions' errors", refuses = no_errors, quote({
  found <- predict(fit, rows, se.fit = TRUE, interval = "confidence")
  x <- model.matrix(terms(ols), rows)[, k]
  se <- sqrt(diag(x %*% v %*% t(x)))
  expect_equal(found$se.fit, se)
  expect_equal(found$fit[, "upr"], predict(ols, rows) + qt(0.975, df) * se)
  expect_close(augment(fit, newdata = rows, se_fit = TRUE)$.se.fit, se)
}))

conforms("broom", quote({
  columns <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")
  by_term <- function(table) as.matrix(table[match(k, table$term), columns])
  other <- 2 * v[k, k]
  expected <- broom::tidy(lmtest::coeftest(ols, other, df), conf.int = TRUE)
  expect_close(by_term(tidy(fit, TRUE, vcov = other[rev(k), rev(k)])), by_term(expected))
  expect_equal(tidy(fit, exponentiate = TRUE)$estimate, unname(exp(coef(fit))))
  expect_close(unlist(glance(fit)[c("r.squared", "nobs")]), c(summary(ols)$r.squared, nobs(ols)))
  expect_close(summary(fit)$adj.r.squared, summary(ols)$adj.r.squared)
  added <- c(".fitted", ".resid")
  for (newdata in list(NULL, rows)) {
    found <- lapply(list(fit, ols), function(m) as.matrix(augment(m, newdata = newdata)[added]))
    expect_close(found[[1]], found[[2]])
  }
  whole <- augment(fit, data = fit$data)
  expect_close(whole[names(fitted(ols)), ".fitted"], fitted(ols))
}))

conforms("sandwich", quote({
  for (type in c("HC0", "HC1")) {
    expect_equal(sandwich::vcovHC(fit, type), sandwich::vcovHC(ols, type)[k, k])
  }
  for (covariance in c(
    function(m) sandwich::vcovCL(m, ~site, if (absorbs) "HC0" else "HC1"),
    function(m) sandwich::NeweyWest(m, 2, prewhite = FALSE)
  )) {
    warnings <- capture_warnings(found <- covariance(fit))
    expect_equal(any(grepl("absorbed levels", warnings)), absorbs)
    expect_equal(found, covariance(ols)[k, k])
  }
}))

conforms("resampling", quote({
  # lm's own method cannot take aliased columns.
  columns <- data.frame(y = data$y, model.matrix(ols)[, variable.names(ols)])
  ols <- lm(y ~ 0 + ., columns, weights = weights(ols))
  kept <- match(make.names(k), names(coef(ols)))
  expect_close(sandwich::vcovJK(fit, ~site), sandwich::vcovJK(ols, data$site)[kept, kept], 1e-7)
  for (type in c("xy", "fractional")) {
    found <- Map(
      function(m, cluster) {
        set.seed(1)
        sandwich::vcovBS(m, cluster, R = 5, type = type)
      },
      list(fit, ols),
      list(~site, data$site)
    )
    expect_close(found[[1]], found[[2]][kept, kept], 1e-7)
  }
}))

conforms("Wald tests", quote({
  b <- coef(ols)[c("gsouth", "gwest")]
  statistic <- drop(b %*% solve(v[names(b), names(b)], b)) / 2
  expected <- c(statistic, pf(statistic, 2, df, lower.tail = FALSE))
  smaller <- update(fit, . ~ . - g, evaluate = FALSE)
  smaller <- suppressWarnings(eval(smaller, environment(formula(fit))))
  found <- list(
    anova(fit)["g", ],
    anova(smaller, fit)[2, ],
    car::linearHypothesis(fit, names(b), singular.ok = TRUE)[2, ]
  )
  if (anyNA(coef(fit))) {
    expect_error(car::Anova(fit), "aliased")
    expect_error(lmtest::waldtest(smaller, fit), "aliased")
  } else {
    found <- c(found, list(car::Anova(fit)["g", ], lmtest::waldtest(smaller, fit)[2, ]))
  }
  for (row in found) {
    expect_close(unlist(row[c("F", "Pr(>F)")]), expected)
  }
  expect_close(lmtest::coeftest(fit)[k, ], lmtest::coeftest(ols, v, df)[k, ])
}))

conforms("vif", refuses = list(absorbed = "absorb", aliased = "aliased"), quote({
  found <- car::vif(fit)
  expect_equal(found, car::vif(ols))
}))

effects_of <- function(table) c(table$estimate, table$std.error)

conforms("marginal effects", quote({
  for (asked in list(TRUE, ~site)) {
    found <- suppressWarnings(marginaleffects::avg_comparisons(fit, variables = "g", vcov = asked))
    se <- sqrt(diag(if (isTRUE(asked)) v else sandwich::vcovCL(ols, ~site)))
    levels <- c("gsouth", "gwest")
    expect_close(effects_of(found), c(coef(ols)[levels], se[levels]), 1e-5)
  }
}))

# With aliased columns, marginaleffects stops for an lm too.
conforms("joint tests of marginal effects", refuses = list(aliased = "non-conformable"), quote({
  levels <- c("gsouth", "gwest")
  f <- c(coef(ols)[levels] %*% solve(v[levels, levels], coef(ols)[levels])) / 2
  suppressWarnings({
    effects <- marginaleffects::avg_comparisons(fit, variables = "g", df = "residual")
    tests <- list(
      marginaleffects::hypotheses(fit, joint = levels),
      marginaleffects::hypotheses(effects, joint = TRUE)
    )
  })
  expect_equal(effects$df, c(df, df))
  for (found in tests) {
    expected <- c(f, df, pf(f, 2, df, lower.tail = FALSE))
    expect_close(unlist(found[c("statistic", "df2", "p.value")]), expected, 1e-5)
  }
}))

conforms("average predictions", refuses = no_errors, quote({
  suppressWarnings({
    found <- marginaleffects::avg_predictions(fit, by = "g")
    expected <- marginaleffects::avg_predictions(ols, data, by = "g", vcov = v)
  })
  expect_close(effects_of(found), effects_of(expected), 1e-5)
}))

conforms("emmeans", refuses = no_errors, quote({
  for (weights in c("equal", "cells")) {
    found <- summary(emmeans::emmeans(fit, "g", weights = weights))
    expected <- emmeans::emmeans(ols, "g", weights = weights, vcov. = v, df = df, data = data)
    expect_close(as.matrix(found[-1]), as.matrix(summary(expected)[-1]))
  }
  expect_close(emmeans::ref_grid(fit, vcov. = sandwich::vcovHC)@V, sandwich::vcovHC(ols, "HC1"))
  found <- emmeans::ref_grid(fit, vcov. = sandwich::vcovCL, cluster = ~site)
  expect_close(found@V, sandwich::vcovCL(ols, ~site, "HC0"))
}))

conforms("parameters and texreg", quote({
  expected <- cbind(lmtest::coeftest(ols, v, df)[k, ], lmtest::coefci(ols, k, 0.9, v, df))
  found <- parameters::model_parameters(fit, ci = 0.9)
  expect_close(as.matrix(found[c("Coefficient", "SE", "t", "p", "CI_low", "CI_high")]), expected)
  expect_output(print(found), "90% CI")
  found <- parameters::model_parameters(fit, vcov = "HC0")
  expect_close(found$SE, sqrt(diag(sandwich::vcovHC(ols, "HC0")))[k])
  found <- texreg::extract(fit)
  expect_close(c(found@coef, found@se, found@pvalues), expected[, c(1, 2, 4)])
  expect_match(texreg::screenreg(list(ols, fit)), "Worst-case MSE")
}))

conforms("survey", quote({
  # With aliased columns, survey takes the wrong coefficients of an lm too.
  tested <- if (anyNA(coef(fit))) "x1" else "x2"
  found <- survey::regTermTest(fit, tested, df = df)
  expect_close(found$p, lmtest::coeftest(ols, v, df)[tested, 4])
}))

conforms("mice", quote({
  # Two equal imputations add nothing to the fit's own variance.
  pooled <- mice::pool(list(fit, fit))$pooled
  pooled <- pooled[match(k, pooled$term), ]
  expect_close(c(pooled$estimate, pooled$t, pooled$dfcom[1]), c(coef(ols)[k], diag(v)[k], df))
}))

conforms("ggeffects", refuses = no_errors, quote({
  found <- ggeffects::ggpredict(fit, c("x2 [-2, 0]", "g"), ci_level = 0.9)
  expected <- suppressWarnings(ggeffects::ggpredict(ols, c("x2 [-2, 0]", "g"), ci_level = NA))
  expect_close(found$predicted, expected$predicted)
  grid <- data.frame(x1 = attr(expected, "constant.values")$x1, x2 = found$x, g = found$group)
  x <- model.matrix(delete.response(terms(ols)), grid)[, k]
  se <- sqrt(diag(x %*% v %*% t(x)))
  expect_close(found$conf.high, found$predicted + qt(0.95, df) * se)
  doubled <- ggeffects::ggpredict(fit, c("x2 [-2, 0]", "g"), vcov = 4 * v)
  expect_close(doubled$std.error, 2 * se)
}))

conforms("performance and parameters' parts", quote({
  expect_close(unlist(performance::r2(fit)), unlist(performance::r2(ols)))
  expect_close(performance::rmse(fit), performance::rmse(ols))
  expect_true(insight::model_info(fit)$is_linear)
  limits <- parameters::ci(fit, ci = 0.9)
  expect_close(as.matrix(limits[c("CI_low", "CI_high")]), lmtest::coefci(ols, k, 0.9, v, df))
  found <- merge(parameters::standard_error(fit), parameters::p_value(fit))
  found <- found[match(k, found$Parameter), c("SE", "p")]
  expect_close(as.matrix(found), lmtest::coeftest(ols, v, df)[k, c(2, 4)])
}))

conforms("modelsummary", quote({
  clustered <- sandwich::vcovCL(ols, ~site)
  for (asked in list(~site, clustered, function(m) clustered, "HC1")) {
    found <- modelsummary::get_estimates(fit, vcov = asked)
    covariance <- if (identical(asked, "HC1")) sandwich::vcovHC(ols, "HC1") else clustered
    expected <- lmtest::coeftest(ols, covariance, df)[k, c(2, 4)]
    expect_close(as.matrix(found[match(k, found$term), c("std.error", "p.value")]), expected)
  }
}))

test_that("a modelsummary table is fit to print, and its labels are true", {
  with(pairs$absorbed, {
    table <- modelsummary::modelsummary(list(ols, fit), "data.frame", vcov = ~site, width = 1)
    for (term in c("x1", "R2", "Num.Obs.", "Std.Errors")) {
      expect_equal(table[table$term == term, 5], table[table$term == term, 4])
    }
    expect_equal(table[table$term == "R2 Within", 5], sprintf("%.3f", fit$r.squared))
    expect_no_match(table[[5]], "[0-9]{7}")
    for (asked in c("classical", "iid", "constant")) {
      expect_error(modelsummary::modelsummary(fit, vcov = asked, gof_map = NA), "no classical")
    }
    expect_no_error(modelsummary::modelsummary(list(ols, fit), vcov = c("classical", "HC1")))
    expect_error(modelsummary::modelsummary(fit, "data.frame", vcov = "robust"), "hat\\s+matrix")
    expect_error(modelsummary::get_estimates(fit, standardize = "refit"), "`standardize`|extract")
    expect_error(marginaleffects::avg_slopes(fit, vcov = "HC3"), "hat matrix")
    expect_error(marginaleffects::avg_comparisons(fit, comparison = "ratio"), "only slopes")
    expect_close(marginaleffects::avg_predictions(fit, vcov = FALSE)$estimate, mean(fitted(ols)))
  })
})

test_that("an argument is honoured or refused, and never ignored", {
  fit <- pairs$weighted$fit
  methods <- c(
    coef, vcov, confint, nobs, df.residual, fitted, residuals, deviance, sigma, labels, case.names,
    variable.names, model.matrix, model.frame, formula, predict, summary, anova, tidy, glance,
    augment, sandwich::vcovHC, sandwich::vcovCL, sandwich::vcovBS, sandwich::vcovJK,
    lmtest::coeftest, lmtest::coefci, car::Anova, car::vif, car::linearHypothesis,
    parameters::model_parameters, parameters::ci, performance::r2, texreg::extract
  )
  for (method in methods) {
    expect_error(method(fit, misspelt = 1), class = "anchorstats_option_error")
  }
  refused <- alist(
    predict(fit, type = "terms"),
    predict(fit, lambda = 2),
    predict(fit, rows, na.action = na.omit),
    summary(fit, vcov = diag(5)),
    summary(fit, correlation = TRUE),
    vcov(fit, cluster = ~site),
    confint(fit, "x9"),
    confint(fit$risk, 0.9),
    model.frame(fit, data = rows),
    tidy(fit, vcov = diag(2)),
    sandwich::vcovBS(fit, type = "wild"),
    car::linearHypothesis(fit, "x1", white.adjust = TRUE),
    parameters::model_parameters(fit, standardize = "refit")
  )
  for (call in refused) {
    expect_error(eval(call), class = "anchorstats_option_error", label = deparse1(call))
  }
  expect_error(residuals(fit, "partial"), "should be one of")
  for (method in c(logLik, AIC, hatvalues, cooks.distance, rstandard, drop1, simulate)) {
    expect_error(method(fit), "no applicable method")
  }
})
