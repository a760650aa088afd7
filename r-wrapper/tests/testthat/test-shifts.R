fit <- anchor_lm(y ~ x1 + x2 | w, d, 5)

spread <- function(x) mean((x - mean(x))^2)

test_that("shifts have their reference sizes on the RAND data", {
  rand <- rand_table()
  one <- anchor_lm(rand_one, rand, 5)
  expect_warning(two <- anchor_lm(rand_two, rand, 5), "`pooled = TRUE`")
  moves <- c(worst_shift(one)$table$move, worst_shift(two)$table$move)
  expect_close(moves, c(15.073965, 8.092874), 1e-6)
  target <- list(mean = 14, cov = 60)
  expect_close(c(lambda_for(one, target), lambda_for(two, target)), c(0.487358, 1.690821), 1e-6)
})

test_that("the worst shift is a target that attains the worst case", {
  wide <- update(fit, . ~ . | w + b)
  worst <- worst_shift(wide)
  expect_close(risk_under(wide, worst)$plug_in, wide$risk$plug_in)
  expect_close(lambda_for(wide, worst_shift(wide, 2)), 2)
  expect_output(print(worst), "in_sd")
  noisy <- update(fit, reliability = 0.8)
  expect_close(lambda_for(noisy, list(mean = 2)), (2 - mean(d$w))^2 / spread(d$w) / 0.8)
})

test_that("a factor's worst shift is a table of its levels", {
  by_level <- update(fit, . ~ . | g)
  worst <- worst_shift(by_level)
  expect_close(worst$table$mean_error, tapply(residuals(by_level), d$g, mean)[worst$table$level])
  expect_output(print(worst), "6-fold")
  # The squared move, in training variances, is 1 / share - 1, and a point has lost a variance of 1.
  expect_close(lambda_for(by_level, data.frame(g = "west")), 1 / mean(d$g == "west") - 2)
  expect_identical(lambda_for(by_level, data.frame(g = "east")), Inf)
  expect_refusal(risk_under(by_level, worst), "`target` must be")
})

test_that("a target with only a mean keeps the training covariance", {
  whole <- list(mean = 2, cov = spread(d$w))
  expect_close(risk_under(fit, list(mean = 2))$plug_in, risk_under(fit, whole)$plug_in)
  targeted <- update(fit, lambda = NULL, target = list(mean = 2))
  expect_close(coef(targeted), coef(update(targeted, target = whole)))
  expect_refusal(risk_under(fit, list(cov = 2)), "`target` must be")
  expect_refusal(risk_under(fit, list(mean = 1:2)), "'w'")
})

test_that("a target table is weighted by the fit's weight column", {
  found <- cov.wt(other["w"], other$weight, method = "ML")
  moments <- list(mean = found$center, cov = found$cov)
  for (weights in list(quote(weight), "weight", quote(~weight))) {
    weighted <- eval(bquote(update(fit, weights = .(weights))))
    expect_close(risk_under(weighted, other)$plug_in, risk_under(weighted, moments)$plug_in)
  }
  targeted <- update(weighted, lambda = NULL, target = other)
  expect_close(coef(targeted), coef(update(targeted, target = moments)))
  plain <- list(mean = mean(other$w), cov = spread(other$w))
  expect_warning(unweighted <- risk_under(weighted, other["w"]), "count equally")
  expect_close(unweighted$plug_in, risk_under(weighted, plain)$plug_in)
  expect_refusal(risk_under(weighted, transform(other, weight = -1)), "'weight'")
})

test_that("an expression for the weights is evaluated in a target table that has its columns", {
  found <- cov.wt(other["w"], other$weight^2, method = "ML")
  moments <- list(mean = found$center, cov = found$cov)
  plain <- list(mean = mean(other$w), cov = spread(other$w))
  power <- 2
  # A vector of this name must not stand in for the column that a table lacks.
  weight <- d$weight
  for (weights in alist(weight^2 / mean(weight^2), weight^power, ~ I(weight * weight))) {
    weighted <- eval(bquote(anchor_lm(y ~ x1 | w, d, weights = .(weights), target = other)))
    expect_close(coef(weighted), coef(update(weighted, target = moments)))
    risk <- function(target, ...) suppressWarnings(risk_under(weighted, target, ...))$plug_in
    expect_close(risk(other), risk(moments))
    expect_close(risk(other, on = other), risk(moments, on = other))
    expect_close(risk(other["w"]), risk(plain))
  }
  weighted <- anchor_lm(y ~ x1 | w, d, weights = d$weight)
  expect_close(risk(other), risk(plain))
})

test_that("the worst level is named when it is the baseline", {
  d$y <- d$y + 9 * (d$g == "north")
  d[["my g"]] <- d$g
  for (formula in c(y ~ x1 | g, y ~ x1 | `my g`, y ~ x1 | factor(g))) {
    by_level <- anchor_lm(formula, d, observed = TRUE)
    expect_match(by_level$notes, "highest MSE is north", all = FALSE)
    expect_no_match(capture.output(summary(by_level)), "baseline")
    expect_equal(worst_shift(by_level)$table$level[1], "north")
  }
})

test_that("a backtest leaves out each group in turn", {
  rows <- transform(d, y = y + 12 * (g == "west") * other$a, x1 = replace(x1, 1, NA))
  result <- backtest(update(fit, data = rows), g)
  without <- update(fit, data = rows[rows$g != "west", ])
  west <- na.omit(rows[rows$g == "west", ])
  table <- as.data.frame(result)
  expect_equal(table$group, c("north", "south", "west"))
  expect_equal(table$exceeded, c(FALSE, FALSE, TRUE))
  expect_close(table$seen_mse[3], mean((west$y - predict(without, west))^2))
  expect_close(table$lambda_needed[3], lambda_for(without, west))
  expect_close(table$worst_case_risk[3], without$risk$value)
  expect_equal(tidy(result), table)
  expect_output(print(result), "In 1 of 3 groups (namely 'west')", fixed = TRUE)
  points <- drawn_twice(result)
  expect_equal(points$y[points$name == "Seen, beyond the bound"], table$seen_mse[3])
  own_levels <- backtest(update(fit, . ~ . | g), g)
  expect_equal(own_levels$table$exceeded, rep(NA, 3))
  expect_equal(drawn_twice(own_levels)$y, own_levels$table$seen_mse)
})

test_that("any predictions have a risk", {
  rows <- transform(other, x1 = replace(x1, 2, NA))
  rows$guess <- predict(fit, rows)
  judge <- update(fit, data = rows)
  expect_same_risk(risk_of(judge, guess), worst_case_risk(fit, on = rows))
  expect_same_risk(risk_of(judge, rows$guess[-2], 2), worst_case_risk(fit, 2, on = rows))
  expect_same_risk(risk_of(judge, ~guess, target = d), risk_under(fit, d, on = rows))
  errors <- d$y - d$x1^2
  explained <- spread(fitted(lm(errors ~ d$w)))
  # The worst shift moves the mean in the direction of the errors' own mean.
  expected <- mean(errors^2) + 3 * explained + 2 * abs(mean(errors)) * sqrt(4 * explained)
  expect_close(risk_of(fit, x1^2, 3)$plug_in, expected)
  expect_refusal(risk_of(fit, 1:7), "lengths differ")
  expect_refusal(risk_of(fit, g), "must hold numbers")
  expect_refusal(risk_of(fit, rows$guess), "missing")
  expect_refusal(risk_of(fit, x1, 2, d), "not both")
})

test_that("a prediction interval adds the risk to the prediction's variance", {
  clustered <- update(fit, cluster = ~site)
  found <- predict(clustered, other, se.fit = TRUE, interval = "prediction", level = 0.99)
  margin <- qt(0.995, 39) * sqrt(found$se.fit^2 + clustered$risk$value)
  expect_close(found$fit, predict(clustered, other) + outer(margin, c(0, -1, 1)))
  added <- augment(clustered, newdata = other, interval = "prediction", conf.level = 0.99)
  expect_close(added$.upper, found$fit[, "upr"])
})

test_that("the summary sets OLS's risk beside the fit's", {
  ols <- update(fit, lambda = 0)
  expect_close(summary(fit)$ols_risk, worst_case_risk(ols, 5)$plug_in)
  expect_output(print(summary(fit)), "the same for OLS")
  expect_no_match(capture.output(summary(ols)), "the same for OLS")
})

test_that("values reach the rows that they are for, or the doubt is voiced", {
  set.seed(3)
  for (rows in list(order(d$a), sample(nrow(d), replace = TRUE))) {
    fit <- anchor_lm(y ~ x1 | w, d, 5, subset = rows)
    for (values in list(predict(fit), predict(fit, d))) {
      expect_close(expect_silent(risk_of(fit, values))$plug_in, fit$risk$plug_in)
    }
    expect_warning(found <- risk_of(fit, unname(predict(fit, d))), "in the order of `data`")
    expect_close(found$plug_in, fit$risk$plug_in)
    expect_warning(backtest(fit, d$g), "in the order of `data`")
  }
  fit <- anchor_lm(y ~ x1 | w, d, 5)
  expect_warning(risk_of(fit, rev(predict(fit))), "names in another order")
})

test_that("predictions that na.exclude has padded reach their rows", {
  set.seed(4)
  d$x1[c(3, 40, 250)] <- NA
  d$w[100] <- NA
  for (rows in list(which(d$day > 2), 280:2, order(d$a), c(3, sample(nrow(d), 299, TRUE)))) {
    fit <- anchor_lm(y ~ x1 | w, d, 5, subset = rows, na.action = na.exclude)
    expect_length(predict(fit), length(rows))
    expect_close(expect_silent(risk_of(fit, predict(fit)))$plug_in, fit$risk$plug_in)
  }
  fit <- update(fit, subset = 280:2)
  expect_close(risk_of(fit, unname(predict(fit)))$plug_in, fit$risk$plug_in)
  expect_refusal(risk_of(fit, rev(predict(fit))), "lengths differ")
})
