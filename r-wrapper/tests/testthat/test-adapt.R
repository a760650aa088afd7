site <- transform(other[1:40, ], y = y + 3 + x1)
rownames(site) <- paste0("new", 1:40)

test_that("adapt gives the reference values on RAND", {
  rand <- rand_table()
  fit <- anchor_lm(rand_one, rand[rand$disea <= 20, ], lambda = 5)
  sick <- rand[rand$disea > 20, ]
  rows <- sick[seq(1, nrow(sick), 80), ]
  vague <- c(1.466644, -0.040478, -0.192918, 0.089146, 0.137902, 0.500413)
  taught <- c(1.377825, -0.042036, -0.187790, 0.099855, 0.259413, 0.751998)
  groups <- (0:18131 * 8) %/% 18132
  expect_close(coef(adapt(fit, rows)), vague, 1e-5)
  expect_close(coef(adapt(fit, rows, groups = groups)), taught, 1e-5)
})

test_that("a fit travels with no training row, and adapts as it would have", {
  fit_in_function <- function(rows, power) {
    mark <- rows$y
    formula <- y ~ I(x1^power) + poly(x2, 2) + g | w
    do.call("anchor_lm", list(formula, rows, lambda = 2, cluster = mark > 4 + rows$site / 99))
  }
  environment(fit_in_function) <- globalenv()
  fit <- adapt(suppressWarnings(fit_in_function(d, 2)), groups = ~g)
  bytes <- serialize(remove_data(fit), NULL)
  holds <- function(bytes, x) {
    length(grepRaw(writeBin(x, raw(), endian = "big"), bytes, fixed = TRUE))
  }
  for (column in c("y", "x1", "x2", "w")) {
    expect_equal(holds(serialize(fit, NULL), d[[column]][7]), 1)
    expect_equal(holds(bytes, d[[column]][7]), 0)
    expect_equal(holds(serialize(adapt(fit, site), NULL), d[[column]][7]), 0)
  }
  shipped <- unserialize(bytes)
  expect_close(predict(shipped, other), predict(fit, other))
  twice <- adapt(adapt(shipped, site[1, ]), site[-1, ])
  expect_close(predict(twice, other), predict(adapt(fit, site), other))
  expect_refusal(model.frame(shipped), "training rows")
})

test_that("an adapted fit prints, tidies and is judged on other rows alone", {
  fit <- anchor_lm(y ~ x1 + x2 + I(2 * x2) | w, d, lambda = 2, weights = weight)
  adapted <- adapt(fit, site[1:20, ])
  rest <- site[21:40, ]
  shown <- capture.output(print(summary(adapted)), print(adapted))
  expect_lte(max(nchar(shown)), 80)
  expect_match(shown, "Before +After +Change", all = FALSE)
  expect_no_match(shown, "NaN|MSE")
  expect_close(summary(adapted)$adapted[, "Before"], coef(fit, complete = FALSE))
  expect_close(tidy(adapted, conf.int = TRUE)$conf.low, confint(adapted)[, 1])
  expect_true(is.na(glance(adapted)$risk))
  errors <- rest$y - predict(adapted, rest)
  expect_close(mean_squared_error(adapted, on = rest)$value, weighted.mean(errors^2, rest$weight))
  expect_true(all(is.finite(predict(adapted, rest, interval = "prediction"))))
  table <- modelsummary::modelsummary(list(fit, adapted), output = "data.frame")
  expect_true("Rows adapted to" %in% table$term)
  expect_refusal(worst_case_risk(adapted), "only on further rows")
  expect_refusal(update(adapted, lambda = 1), "Update the original")
  expect_refusal(adapt(fit, d[5:6, ]), "training row")
  expect_refusal(adapt(adapted, site[1:3, ]), "already adapted")
})

test_that("counts with an offset, and a new absorbed level, move towards their rows", {
  counts <- anchor_glm(count ~ x1 + offset(log(years)) | w, poisson, make_outcomes(), lambda = 1)
  rows <- transform(make_outcomes(seed = 3), count = 5 * count)
  adapted <- adapt(counts, rows)
  expect_s3_class(adapted, "anchor_glm")
  expect_close(sum(predict(adapted, rows, type = "response")), sum(rows$count), 0.01)
  expect_output(print(summary(adapted)), "rate ratio")

  absorbed <- anchor_lm(y ~ x1 | w, d, lambda = 1, absorb = ~ g:I(site > 20))
  rows <- transform(site, g = "east", site = 1, y = y + 50)
  expect_close(mean(predict(adapt(absorbed, rows), rows)), mean(rows$y), 0.01)
  expect_length(coef(adapt(absorbed, rows[1, ])), 1)
})

test_that("other packages average a fit that holds no rows over those that they are given", {
  fit <- anchor_lm(y ~ x1 + g | w, d, lambda = 1)
  adapted <- adapt(fit, site)
  # Objects that share the columns' names must not be taken for the rows.
  y <- x1 <- g <- 1:3
  for (rowless in list(adapted, remove_data(fit))) {
    slope <- marginaleffects::avg_slopes(rowless, variables = "x1", newdata = site)
    expect_close(slope$estimate, coef(rowless)[["x1"]], 1e-5)
    expect_close(slope$std.error, sqrt(vcov(rowless)["x1", "x1"]), 1e-3)
    expect_error(marginaleffects::avg_predictions(rowless), "newdata")
    expect_error(emmeans::emmeans(rowless, ~g), "holds no training rows")
  }
  expect_match(texreg::screenreg(list(fit, adapted)), "Rows adapted to +40")
})

test_that("a table judges fits at a site that has no proxies", {
  fit <- anchor_lm(y ~ x1 | w, d, lambda = 1)
  fits <- list(before = fit, after = adapt(fit, site[1:20, ]))
  rest <- site[21:40, c("y", "x1")]
  found <- as.data.frame(summary_table(fits, on = rest, shift = FALSE))
  mse <- found$after[found$row == "Held-out MSE" & found$statistic == "value"]
  expect_close(mse, mean((rest$y - predict(fits$after, rest))^2))
  expect_refusal(summary_table(fits, shift = FALSE), "needs `on` or `folds`")
})
