rows <- make_outcomes()
held_out <- make_outcomes(seed = 2)
logit <- anchor_glm(event ~ x1 + x2 | w, binomial, rows, lambda = 1)
rate <- anchor_glm(count ~ x1 + offset(log(years)) | w, poisson, rows, lambda = 1)

test_that("the RAND data give an independent implementation's values", {
  rand <- rand_table()
  rand <- rand[seq(1, nrow(rand), 20), ]
  found <- function(formula, family, ...) {
    fit <- anchor_glm(formula, family, rand, observed = TRUE, cov_type = "HC0", ...)
    relative_se <- fit$risk$se / fit$risk$value
    c(coef(fit), fit$risk$plug_in, sqrt(diag(vcov(fit))), relative_se * fit$risk$plug_in)
  }
  expect_close(
    found(mdvis > 0 ~ lncoins + idp + hlthg | disea, binomial, lambda = 5),
    c(0.931268, -0.081427, -0.515268, 0.492003, 1.495220) |>
      c(0.145687, 0.048119, 0.208982, 0.192213, 0.048874),
    1e-5
  )
  expect_close(
    found(mdvis > 0 ~ lncoins + idp + hlthg | disea, binomial, target = list(mean = 16, cov = 60)),
    c(1.333498, -0.109739, -0.488383, 0.181893, 1.131564) |>
      c(0.125528, 0.035899, 0.158348, 0.148132, 0.031242),
    1e-5
  )
  expect_close(
    found(mdvis ~ lncoins + idp + hlthg + offset(log(1 + lpi)) | disea, poisson, lambda = 5),
    c(-0.343375, -0.162903, -0.718247, 0.512217, 10.998935) |>
      c(0.121402, 0.043873, 0.184797, 0.155595, 1.912729),
    1e-5
  )
})

test_that("at lambda = 0, every family has glm's coefficients, deviances and residuals", {
  cases <- list(
    list(event ~ x1 + g, binomial("probit")),
    list(cost ~ x1 + g + offset(b / 4), Gamma("log")),
    list(cost ~ x1 + I(2 * x1) + g, quasipoisson()),
    list(cost ~ 0 + x1, quasi("log", "mu^2")),
    list(count ~ offset(log(years)), poisson()),
    list(won / (won + lost) ~ x1, quasibinomial())
  )
  fields <- c("coefficients", "deviance", "null.deviance", "linear.predictors", "residuals")
  for (case in cases) {
    plain <- glm(case[[1]], case[[2]], rows, weights = weight, control = list(epsilon = 1e-13)) |>
      suppressWarnings()
    whole <- case[[1]]
    whole[[3]] <- call("|", whole[[3]], quote(w))
    fit <- anchor_glm(whole, case[[2]], rows, lambda = 0, weights = weight)
    # With so small a tolerance, glm no longer finds an aliased column.
    if (anyNA(coef(fit))) {
      plain <- update(plain, control = list(epsilon = 1e-10))
    }
    for (field in fields) {
      expect_equal(fit[[field]], plain[[field]], tolerance = 1e-5, label = field)
    }
    expect_close(residuals(fit), residuals(plain), 1e-5)
    expect_close(residuals(fit, "pearson"), residuals(plain, "pearson"), 1e-5)
  }
})

test_that("a family is a name, a function or an object, and others are refused", {
  for (family in list("binomial", "quasibinomial", quasibinomial, quasi("logit", "mu(1-mu)"))) {
    expect_same_fit(anchor_glm(event ~ x1 + x2 | w, family, rows), logit)
  }
  expect_equal(family(update(logit, family = "probit"))$link, "probit")
  expect_same_fit(anchor_glm(y ~ x1 | w, data = rows), anchor_lm(y ~ x1 | w, rows))
  unsupported <- list(Gamma, binomial("cloglog"), poisson("sqrt"), gaussian("log"), quasi("log"))
  for (family in c(unsupported, inverse.gaussian)) {
    expect_refusal(anchor_glm(cost ~ x1 | w, family, rows), "is not supported")
  }
  expect_refusal(anchor_glm(event ~ x1 | w, "binomal", rows), "none called \"binomal\"")
  expect_refusal(anchor_glm(event ~ x1 | w, rows), "the data come third")
  expect_refusal(anchor_glm(cost ~ x1 | w, gamma, rows), "must be a family")
})

test_that("a factor, a logical and counts of trials are the same outcome as numbers", {
  labelled <- function(table) transform(table, state = factor(event, labels = c("no", "yes")))
  by_factor <- anchor_glm(state ~ x1 + x2 | w, binomial, labelled(rows))
  expect_same_fit(by_factor, logit)
  expect_same_fit(update(logit, event == 1 ~ .), logit)
  # The failure is training's first level, whatever the order of the levels in other rows.
  reversed <- transform(labelled(held_out), state = relevel(state, "yes"))
  expect_same_risk(mean_deviance(by_factor, on = reversed), mean_deviance(logit, on = held_out))

  rows[1, c("won", "lost")] <- 0
  counts <- anchor_glm(cbind(won, lost) ~ x1 | w, binomial, rows, weights = weight)
  shares <- anchor_glm(won / (won + lost) ~ x1 | w, binomial, rows, weights = weight * (won + lost))
  expect_same_fit(counts, shares)
  expect_equal(nobs(counts), 299)
  expect_same_risk(worst_case_risk(counts, on = held_out), worst_case_risk(shares, on = held_out))
  expect_same_risk(risk_under(counts, held_out), risk_under(shares, held_out))
  expect_same_fit(update(counts, target = held_out), update(shares, target = held_out))
})

test_that("a bad outcome is refused by name", {
  expect_refusal(anchor_glm(g ~ x1 | w, binomial, rows), "Wrap text in `factor()`")
  expect_refusal(anchor_glm(count ~ x1 | w, binomial, rows), "'count'")
  expect_refusal(anchor_glm(cbind(won, lost - 1) ~ x1 | w, binomial, rows), "negative count")
  expect_refusal(anchor_glm(cbind(won, lost) ~ x1 | w, poisson, rows), "one column of numbers")
  expect_refusal(anchor_glm(factor(g) ~ x1 | w, poisson, rows), "one column of numbers")
  expect_refusal(anchor_glm(x1 > 1 ~ x1 | w, binomial, rows), "'x1'")
})

test_that("offsets add up, follow their rows, and are refused where they are not known", {
  formula <- count ~ x1 + offset(log(years) / 2) | w
  halves <- anchor_glm(formula, poisson, rows, offset = log(years) / 2)
  expect_same_fit(halves, rate)
  expect_close(predict(halves, held_out), predict(rate, held_out))
  for (on in list(held_out, anchor_glm(count ~ x2 | w, poisson, held_out))) {
    expect_same_risk(worst_case_risk(halves, on = on), worst_case_risk(rate, on = held_out))
  }
  expect_refusal(predict(rate, held_out["x1"]), "no column 'years'")
  by_values <- anchor_glm(count ~ x1 | w, poisson, rows, offset = log(rows$years))
  expect_same_fit(by_values, rate)
  expect_refusal(predict(by_values, held_out), "came as values")
  expect_refusal(mean_deviance(by_values, on = held_out), "came as values")
  expect_refusal(update(rate, . ~ x1 | w + offset(b)), "among the regressors")
  expect_refusal(update(rate, offset = log(count)), "'log(count)' is infinite")
  expect_refusal(update(rate, offset = 1:3), "lengths differ")
  expect_refusal(update(rate, offset = g), "must hold numbers")
  expect_refusal(anova(update(rate, . ~ 1), rate), "same family and offset")
})

test_that("a linear fit's offset is a part of the outcome that predictions get back", {
  for (absorb in list(NULL, ~g)) {
    fit <- anchor_lm(y ~ x1 + offset(x2) | w, rows, lambda = 3, absorb = absorb)
    less <- anchor_lm(I(y - x2) ~ x1 | w, rows, lambda = 3, absorb = absorb)
    expect_same_fit(fit, less)
    expect_equal(glance(fit), glance(less))
    expect_close(c(fit$y, fitted(fit)), c(rows$y, fitted(less) + rows$x2))
    expect_close(residuals(fit), residuals(less))
    expect_close(predict(fit, held_out), predict(less, held_out) + held_out$x2)
    expect_same_risk(worst_case_risk(fit, on = held_out), worst_case_risk(less, on = held_out))
  }
  fit <- anchor_lm(y ~ x1 | w, rows, offset = x2)
  less <- anchor_lm(I(y - x2) ~ x1 | w, rows)
  expect_close(predict(fit, interval = "conf"), predict(less, interval = "conf") + rows$x2)
  expect_same_risk(risk_of(fit, rows$x2 + rows$x1), risk_of(less, rows$x1))
  judge <- anchor_lm(y ~ 1 | w, held_out)
  expect_same_risk(worst_case_risk(fit, on = judge), worst_case_risk(less, on = judge))
})

test_that("plain risks and comparisons are those of the predictions", {
  losses <- function(fit, table) {
    poisson()$dev.resids(table$count, predict(fit, table, "response"), 1)
  }
  expect_close(mean_deviance(rate)$plug_in, mean(losses(rate, rows)))
  expect_close(mean_deviance(rate, on = held_out)$value, mean(losses(rate, held_out)))
  expect_close(mean_squared_error(logit)$plug_in, mean(residuals(logit, "response")^2))
  brier <- mean((held_out$event - predict(logit, held_out, "response"))^2)
  expect_close(mean_squared_error(logit, on = held_out)$value, brier)
  bare <- anchor_glm(count ~ x1 | w, poisson, rows, lambda = 0)
  found <- compare_risk(rate, bare, on = held_out)
  expect_close(found$plain$estimate, mean(losses(rate, held_out) - losses(bare, held_out)))
  expect_same_risk(found$first, worst_case_risk(rate, on = held_out))
  expect_close(risk_curve(rate, c(0, 1))$value, c(mean_deviance(rate)$value, rate$risk$value))
  linear <- anchor_lm(count ~ x1 | w, rows)
  expect_same_risk(mean_deviance(linear), mean_squared_error(linear))
  expect_error(compare_risk(rate, linear, on = held_out), class = "anchorstats_error")
})

test_that("a path and a search are plain loops of fits", {
  path <- anchor_path(rate, c(0, 1))
  expect_close(path$coefficients$coef, c(coef(update(rate, lambda = 0)), coef(rate)), 1e-6)
  search <- suppressWarnings(cross_validate(rate, ~g, c(0, 1)))
  without_west <- update(rate, subset = g != "west")
  expected <- mean_deviance(without_west, on = rows[rows$g == "west", ])
  expect_close(search$group_mse["west", "1"], expected$value, 1e-6)
})

test_that("a penalised fit shrinks, predicts, and has risks on other rows", {
  penalised <- update(logit, alpha = 0.1)
  expect_lt(sum(coef(penalised)[-1]^2), sum(coef(logit)[-1]^2))
  expect_close(coef(update(logit, alpha = 1e-9)), coef(logit), 1e-5)
  expect_close(predict(penalised, rows, "response"), fitted(penalised))
  expect_output(print(summary(penalised)), "coefficients are not zero")
  expect_equal(glance(penalised)$deviance, sum(residuals(penalised)^2))
  expect_gt(mean_deviance(penalised, folds = 5, seed = 1)$value, deviance(penalised) / 300)
  expect_refusal(predict(penalised, se.fit = TRUE), "no standard errors")
})

test_that("no output calls a deviance an MSE, and ratios have their names", {
  plain <- update(logit, lambda = 0)
  path <- anchor_path(logit, c(0, 1))
  search <- suppressWarnings(cross_validate(logit, ~g, c(0, 1)))
  shown <- list(
    logit,
    summary(logit),
    glance(logit),
    path,
    search,
    summary_table(list(plain, logit)),
    compare_risk(logit, plain, on = held_out),
    modelsummary::modelsummary(logit, "data.frame"),
    texreg::screenreg(logit)
  )
  for (drawn in list(logit, logit$risk, search)) {
    shown <- c(shown, ggplot2::autoplot(drawn)$labels$y)
  }
  for (thing in shown) {
    text <- paste(capture.output(print(thing)), collapse = " ")
    expect_no_match(text, "MSE|[._]mse|OLS|R2|R\\^2|squared")
    expect_match(text, "[Dd]eviance")
  }
  expect_close(summary(logit)$ratios, exp(cbind(coef(logit), confint(logit))[-1, ]))
  expect_output(print(summary(logit)), "odds ratio")
  expect_output(print(summary(rate)), "rate ratio")
  expect_null(summary(update(logit, family = "probit"))$ratios)
  expect_output(print(summary_table(logit, exponentiate = TRUE)), "odds ratios")
  expect_output(print(summary(anchor_lm(event ~ x1 | w, rows))), "anchor_glm")
})

test_that("the test of the proxies does not depend on the family", {
  linear <- anchor_lm(event ~ x1 + x2 | w | z, rows)
  expect_equal(proxy_test(update(logit, . ~ . | w | z)), proxy_test(linear))
})

test_that("what only a linear fit has is refused", {
  refused <- alist(
    update(logit, absorb = ~g),
    update(logit, debias = TRUE),
    backtest(logit, ~g),
    worst_shift(logit),
    risk_of(logit, rows$x1),
    sensitivity(logit),
    variance_test(logit),
    invariance_test(logit),
    worst_case_risk(logit, folds = 5),
    predict(logit, interval = "prediction"),
    predict(logit, type = "terms"),
    predict(logit, dispersion = 2),
    summary(logit, dispersion = 2),
    sigma(logit),
    performance::r2(logit)
  )
  for (call in refused) {
    expect_error(eval(call), class = "anchorstats_option_error", label = deparse1(call))
  }
  for (method in c(logLik, AIC, hatvalues, drop1, simulate)) {
    expect_error(method(logit), "no applicable method")
  }
})

test_that("a saved fit predicts with no Python, and refits without its variables", {
  fit <- local({
    chosen <- quasipoisson()
    anchor_glm(count ~ x1 | w, chosen, rows, offset = log(years))
  })
  file <- tempfile(fileext = ".rds")
  saveRDS(fit, file)
  shown <- run_r(
    c(
      sprintf("fit <- readRDS(%s)", deparse(file)),
      "invisible(capture.output(summary(fit), glance(fit), mean_deviance(fit)))",
      "cat(format(predict(fit, data.frame(x1 = 1, years = 2), 'response'), digits = 15))"
    ),
    env = "RETICULATE_PYTHON=/no/python"
  )
  expect_close(as.double(shown), 2 * exp(sum(coef(rate))))
  expect_same_fit(update(readRDS(file), lambda = 2), update(rate, lambda = 2))
})

test_that("a summary says which levels of a factor are the event", {
  rows$status <- factor(rows$event, 1:0, c("ill", "well"))
  rows$grade <- cut(rows$won, c(-1, 1, 3, Inf), c("low", "middle", "high"))
  outcome_of <- function(fit) summary(fit)$facts[["Outcome"]]
  reversed <- update(logit, status ~ ., data = rows)
  expect_near(coef(reversed), -coef(logit))
  expect_equal(outcome_of(reversed), "status (0 is 'ill', and 1 is 'well')")
  expect_equal(
    outcome_of(anchor_glm(grade ~ x1 | w, binomial, rows, subset = grade != "low")),
    "grade (0 is 'middle', and 1 is 'high')"
  )
  expect_match(outcome_of(anchor_glm(grade ~ x1 | w, binomial, rows)), "1 is any other level")
  expect_equal(outcome_of(logit), "event")
})

test_that("a survival time is not taken for successes and failures", {
  for (family in c("binomial", "poisson", "gaussian")) {
    expect_refusal(anchor_glm(survival::Surv(years, event) ~ x1 | w, family, rows), "survival time")
  }
})

test_that("a refusal's remedy is one for the call that was made", {
  rows$is_telling <- rows$event == 1 & rows$x1 > 0
  expect_refusal(anchor_glm(event ~ is_telling | w, binomial, rows), "small penalty with `alpha`")
  expect_refusal(anchor_glm(event ~ x1, binomial, rows), "has no anchor")
  expect_refusal(anchor_glm(~ x1 | w, binomial, rows), "needs one outcome")
  expect_refusal(update(logit, target = held_out), "set the old one to `NULL`")
})

test_that("a plain comparison prints each fit's error", {
  ordinary <- update(logit, lambda = 0)
  chances <- predict(glm(event ~ x1 + x2, binomial, rows), held_out, type = "response")
  seen <- -2 * mean(dbinom(held_out$event, 1, chances, log = TRUE))
  shown <- capture.output(compare_risk(logit, ordinary, on = held_out, shift = FALSE))
  expect_match(shown, paste("Second fit:", format(seen, digits = 4)), all = FALSE, fixed = TRUE)
  expect_false("Risk under the shifts" %in% shown)
})

test_that("marginaleffects gives glm's limits for a probability when asked for them", {
  plain <- glm(event ~ x1 + x2, binomial, rows, control = list(epsilon = 1e-13))
  new <- head(held_out)
  expected <- marginaleffects::predictions(plain, new, vcov = sandwich::vcovHC(plain, "HC1"))
  found <- marginaleffects::predictions(update(logit, lambda = 0), new, type = "invlink(link)")
  expect_close(found$conf.low, expected$conf.low, 1e-5)
})
