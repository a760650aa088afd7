# Other packages' functions that refit a model, pool it or rename its terms.

labelled <- transform(d, my_x = x2, g = factor(g))
attr(labelled$x1, "label") <- "Income"

test_that("mice pools fits by Rubin's rules, and tests nested ones", {
  imputed <- mice::mice(mice::nhanes, m = 3, maxit = 1, printFlag = FALSE, seed = 1)
  fits <- suppressWarnings(with(imputed, anchor_lm(chl ~ bmi + hyp | age)))
  slopes <- vapply(fits$analyses, function(fit) coef(fit)[["hyp"]], 0)
  variances <- vapply(fits$analyses, function(fit) vcov(fit)["hyp", "hyp"], 0)
  total <- mean(variances) + (1 + 1 / 3) * var(slopes)
  pooled <- summary(mice::pool(fits))
  expect_close(unlist(pooled[3, c("estimate", "std.error")]), c(mean(slopes), sqrt(total)))
  smaller <- suppressWarnings(with(imputed, anchor_lm(chl ~ bmi | age)))
  expect_close(suppressWarnings(mice::D1(fits, smaller))$result[1], mean(slopes)^2 / total)
  expect_refusal(summary(fits, conf.itn = TRUE), "`conf.itn`")
})

test_that("what packages pass to every model is let by, unless it would change the answer", {
  fit <- anchor_lm(y ~ x1 | w, d)
  expect_equal(tidy(fit, effects = "fixed", parametric = TRUE, component = "all"), tidy(fit))
  expect_equal(coef(fit, na.rm = FALSE), coef(fit))
  expect_equal(vcov(fit, verbose = FALSE), vcov(fit))
  expect_equal(formula(fit, fixed.only = TRUE), formula(fit))
  expect_equal(predict(fit, d, re.form = NA, na.action = na.pass), fitted(fit))
  expect_refusal(tidy(fit, effects = "ran_pars"), "`effects`")
  expect_refusal(tidy(fit, parametric = FALSE), "`parametric`")
  expect_refusal(tidy(fit, efects = "fixed"), "`efects`")
})

test_that("marginaleffects' bootstrap resamples the anchors and weights with their rows", {
  set.seed(3)
  slope <- function(rows, i) {
    coef(anchor_lm(y ~ x1 | w, rows[i, ], 5, weights = weight))[["x1"]]
  }
  expected <- boot::boot(d, slope, R = 4)$t
  drawn <- function(fit) {
    effect <- marginaleffects::avg_comparisons(fit, variables = "x1")
    set.seed(3)
    marginaleffects::get_draws(marginaleffects::inferences(effect, "boot", R = 4))$draw
  }
  # The formula, the lambda and two vectors are known only here.
  model <- y ~ x1 | w
  strength <- 5
  w <- d$w
  weight <- d$weight
  for (rows in list(d, d[c("y", "x1")])) {
    expect_close(drawn(anchor_lm(model, rows, strength, weights = weight)), expected, 1e-6)
  }
  expect_close(drawn(with(d, anchor_lm(y ~ x1 | w, lambda = 5, weights = weight))), expected, 1e-6)
})

test_that("the bootstrap resamples absorbed factors too, and no anchor passes for a predictor", {
  fit <- anchor_lm(y ~ x1 | w, d, 5, absorb = ~g, cluster = ~site)
  effect <- marginaleffects::avg_comparisons(fit)
  expect_equal(effect$term, "x1")
  set.seed(3)
  expected <- boot::boot(d, function(rows, i) coef(update(fit, data = rows[i, ])), R = 4)$t
  set.seed(3)
  found <- marginaleffects::get_draws(marginaleffects::inferences(effect, "boot", R = 4))$draw
  expect_close(found, expected, 1e-6)
})

test_that("a resample warns of values that cannot follow its rows", {
  rows <- d[c(300:2, 2), ]
  fits <- list(
    anchor_lm(y ~ x1 | w, d, weights = d$weight),
    anchor_lm(y ~ x1 | w, d, absorb = d$g),
    anchor_lm(y ~ x1 | d$w, d)
  )
  for (fit in fits) {
    expect_warning(update(fit, data = rows), "keep their old order")
    expect_no_warning(update(fit, data = transform(d, y = 2 * y)))
  }
  expect_no_warning(update(fits[[1]], data = rows, weights = rows$weight))
})

test_that("with absorb, a marginaleffects whose request cannot be read gets no covariance", {
  fit <- anchor_lm(y ~ x1 | w, d, absorb = ~g)
  keeps_no_record <- function(model) get_vcov(model, vcov = TRUE)
  environment(keeps_no_record) <- asNamespace("marginaleffects")
  expect_refusal(keeps_no_record(fit), "0.29.0 or later")
  expect_equal(marginaleffects::get_vcov(fit), vcov(fit))
})

test_that("modelsummary refuses classical errors under any label", {
  fit <- anchor_lm(y ~ x1 | w, d, 0)
  ols <- lm(y ~ x1, d)
  shown <- function(...) modelsummary::modelsummary(output = "data.frame", gof_map = NA, ...)
  asked <- list(A = "HC1", B = "iid")
  expect_refusal(shown(fit, vcov = list(Mine = "classical")), "no classical")
  expect_refusal(shown(list(ols, fit), vcov = asked), "no classical")
  expect_refusal(shown(list(ols, fit), vcov = list(A = "HC1", "constant")), "no classical")
  expect_refusal(shown(fit, vcov = as.list(c(Mine = "iid"))), "no classical")
  expect_refusal(modelsummary::get_estimates(fit, vcov = "classical"), "no classical")
  table <- shown(list(ols, fit), vcov = list(A = "classical", Own = NULL))
  expect_equal(table[4, 5], sprintf("(%.3f)", sqrt(sandwich::vcovHC(ols, "HC1")[2, 2])))
})

test_that("modelsummary's renamed rows line up with an lm's", {
  ols <- lm(y ~ x1 * g + my_x + factor(day > 9) + log(weight), labelled)
  fit <- anchor_lm(y ~ x1 * g + my_x + factor(day > 9) + log(weight) | w, labelled, 0)
  table <- modelsummary::modelsummary(
    list(ols, fit),
    "data.frame",
    coef_rename = TRUE,
    statistic = NULL,
    gof_map = NA
  )
  expect_equal(table[[5]], table[[4]])
  expect_contains(table$term, c("Income", "g [west]"))
})

test_that("ggeffects and parameters give the fit's own kind of interval", {
  set.seed(1)
  fit <- anchor_lm(y ~ x1 | w, d, 5, cov_type = "bootstrap", reps = 50)
  expect_close(as.matrix(parameters::ci(fit)[c("CI_low", "CI_high")]), confint(fit))
  for (interval in c("confidence", "prediction")) {
    found <- as.data.frame(ggeffects::ggpredict(fit, "x1 [0, 2]", interval = interval))
    expected <- predict(fit, data.frame(x1 = c(0, 2)), interval = interval)
    expect_close(as.matrix(found[c("predicted", "conf.low", "conf.high")]), expected)
  }
  expect_refusal(ggeffects::ggpredict(fit, "x1", ci_levle = 0.9), "`ci_levle`")
  ridge <- anchor_lm(y ~ x1 | w, d, alpha = 1)
  expect_refusal(ggeffects::ggpredict(ridge, "x1 [0, 2]"), "no standard errors")
  found <- ggeffects::ggpredict(ridge, "x1 [0, 2]", ci_level = NA)
  expect_close(found$predicted, predict(ridge, data.frame(x1 = c(0, 2))))
})

test_that("ggeffects treats a number in factor() as it does for an lm", {
  labelled$k <- labelled$unit %% 4
  ols <- lm(y ~ x1 + factor(k) + g, labelled)
  fit <- anchor_lm(y ~ x1 + factor(k) + g | w, labelled, 0)
  for (margin in c("mean_reference", "marginalmeans")) {
    found <- lapply(list(fit, ols), ggeffects::predict_response, "g", margin = margin)
    expect_close(found[[1]]$predicted, found[[2]]$predicted)
  }
})

test_that("64-bit ids keep their levels in every role", {
  for (origin in c("1000000000000000", "10000000000000000", "-4000000000000000000")) {
    d$id <- bit64::as.integer64(origin) + d$unit
    d$id[1] <- d$unit[1] <- NA
    quietly <- function(...) suppressWarnings(anchor_lm(data = d, ...))
    same <- function(formula, small, ...) {
      extras <- list(...)
      fit <- quietly(formula, cluster = extras$cluster, absorb = extras$absorb)
      expect_close(numbers(fit), numbers(small))
      expect_close(predict(fit, d[9:10, ]), predict(small, d[9:10, ]))
      fit
    }
    same(y ~ x1 + factor(id) | w, quietly(y ~ x1 + factor(unit) | w))
    same(y ~ x1 | as.factor(id), quietly(y ~ x1 | as.factor(unit)))
    clustered <- quietly(y ~ x1 | w, cluster = ~unit)
    for (given in list(~id, "id", d$id, ~ factor(id))) {
      fit <- same(y ~ x1 | w, clustered, cluster = given)
    }
    absorbed <- quietly(y ~ x1 | w, absorb = ~unit)
    for (given in list(~id, "id", ~ id:I(x1 < 99))) {
      same(y ~ x1 | w, absorbed, absorb = given)
    }
    by_id <- insight::get_varcov(fit, vcov = "CL", vcov_args = list(cluster = ~id))
    expect_close(by_id, vcov(clustered))
    expect_length(cross_validate(fit, ~id, 0)$folds, 60)
    few <- anchor_lm(y ~ x1 | w, d, subset = unit %in% 1:8)
    expect_equal(nrow(suppressWarnings(backtest(few, id))$table), 8)
  }
  d$count <- bit64::as.integer64(d$site)
  expect_same_fit(anchor_lm(y ~ I(count / 2) | w, d), anchor_lm(y ~ I(site / 2) | w, d))
  expect_refusal(anchor_lm(y ~ id + factor(id) | w, d), "both as numbers and as levels")
})
