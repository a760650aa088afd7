set.seed(0)
rows <- data.frame(x = rnorm(600), u = rnorm(600), w = rnorm(600), e = rnorm(600))
rows$site <- rep(letters[1:6], each = 100)
rows$y <- with(rows, x + e * ifelse(site == "a", 3, 1) + (site == "b"))
rows$fanned <- with(rows, x + e * exp(w / 2))
rows$even <- rows$x + rows$e

quietly <- function(code) suppressWarnings(code, classes = "anchorstats_warning")

printed <- function(x) gsub("\\s+", " ", paste(capture.output(print(x)), collapse = " "))

# A Python fit of the same rows, whose formula makes its own dummies.
python_fit <- function(formula, lambda) {
  python <- reticulate::import("anchorstats", convert = FALSE)
  model <- python$ProxyAnchorRegression$from_formula(formula, rows, context = reticulate::dict())
  quietly_in_python(model$fit(lambda))
}

quietly_in_python <- function(code) {
  with(reticulate::import("anchorstats.errors")$withholding_warnings(), code)
}

test_that("noise that grows with the anchor is tested, noted and warned of", {
  expect_warning(
    fit <- anchor_lm(fanned ~ x | w, rows, 4),
    "`variance_test()`",
    fixed = TRUE,
    class = "anchorstats_unequal_variance_warning"
  )
  for (shown in list(fit, summary(fit), worst_case_risk(fit, 3), worst_shift(fit))) {
    expect_match(printed(shown), "(p < 0.001 in `variance_test()`)", fixed = TRUE)
  }
  test <- variance_test(fit)
  expect_output(print(test), "change in the MSE")
  expect_equal(unname(broom::tidy(test)$estimate), test$change)
  expect_gt(variance_test(expect_no_warning(anchor_lm(even ~ x | w, rows, 4)))$p.value, 0.01)
})

test_that("R's dummies get the variance test that Python's factors get", {
  for (formula in c("y ~ x | site", "y ~ x | site + w", "fanned ~ x | w")) {
    test <- variance_test(quietly(anchor_lm(as.formula(formula), rows, 4)))
    theirs <- python_fit(formula, 4)$variance_test()
    expected <- lapply(c("statistic", "df", "pvalue", "change"), function(x) theirs[[x]])
    found <- c(test$statistic, test$parameter, test$p.value, test$change)
    expect_close(found, vapply(expected, reticulate::py_to_r, 0), 1e-7)
  }
})

test_that("the worst level is the one with the highest MSE, by its own name in any dummy coding", {
  numbered <- rows
  numbered$site <- `contrasts<-`(factor(rows$site), value = contr.treatment(6, base = 3))
  bracketed <- transform(rows, site = factor(sprintf("[%s]", site), sprintf("[%s]", letters[6:1])))
  fits <- quietly(list(
    anchor_lm(y ~ x | site, rows, 2),
    anchor_lm(y ~ 0 + x | site, rows, 2),
    anchor_lm(y ~ x | factor(site), rows, 2),
    anchor_lm(y ~ x | site, numbered, 2),
    anchor_lm(y ~ x | site, bracketed, 2),
    anchor_lm(y ~ x | I(site != "a"), rows, 2)
  ))
  for (fit in fits) {
    by_row <- eval(fit$parts[[3]]$terms[[2]], fit$data)
    mses <- sort(tapply(residuals(fit)^2, by_row, mean), decreasing = TRUE)
    worst <- worst_shift(fit)
    expect_equal(worst$table$level, names(mses))
    expect_close(worst$table$mse, mses)
    # The worst level's share of a sixth grows to a half, and the next level fills the rest.
    expect_close(worst$reweighted_mse, mean(mses[1:2]))
    expect_match(printed(worst), "If no level's share grows more than 3-fold")
    named <- paste0("highest MSE is ", names(mses)[1], ",")
    expect_match(printed(summary(fit)), named, fixed = TRUE)
  }
})

test_that("a worst shift leaves no level a negative share, and lists the other anchors", {
  worst <- worst_shift(quietly(anchor_lm(y ~ x | site + w, rows, 30)))
  shares <- worst$mean[startsWith(names(worst$mean), "site")]
  expect_gte(min(shares, 1 - sum(shares)), 0)
  expect_match(printed(worst), "leaves no level a negative share")
  large <- quietly(anchor_lm(y ~ x1 | factor(unit) + w, make_table(3000), 1))
  expect_equal(worst_shift(large)$moves$column, "w")
  expect_match(printed(worst_shift(large)), "Within the levels, their worst move is: column")
})

test_that("a floored risk has Python's limits at every level, and they never fall", {
  fit <- quietly(anchor_lm(even ~ x + u | site, rows, 0))
  theirs <- python_fit("even ~ x + u | site", 0)
  risks <- quietly(c(
    lapply(c(0, 5, 50), worst_case_risk, fit = fit),
    lapply(c(5, 50), worst_case_risk, fit = fit, folds = 5, seed = 0)
  ))
  expected <- quietly_in_python(c(
    lapply(c(0, 5, 50), theirs$worst_case_risk),
    lapply(c(5, 50), theirs$worst_case_risk, folds = 5L)
  ))
  expect_false(is.null(risks[[3]]$nested))
  for (level in c(0.2, 0.5, 0.9, 0.999)) {
    for (i in seq_along(risks)) {
      limits <- list(expected[[i]]$conf_int(1 - level), expected[[i]]$upper_bound(1 - level))
      found <- c(confint(risks[[i]], level = level), upper_bound(risks[[i]], level))
      expect_close(found, unlist(lapply(limits, reticulate::py_to_r)))
    }
  }
  expect_true(all(diff(t(vapply(risks[1:3], confint, numeric(2)))) > -1e-12))
})

test_that("a fit's doubts stay with it in R's words, and a doubtful risk gives its own reason", {
  fit <- quietly(anchor_lm(y ~ x1 | factor(site), d, 30, cluster = ~ I(day %% 4)))
  table <- quietly(summary_table(list(fit, update(fit, lambda = 0))))
  for (shown in c(printed(summary(fit)), printed(table))) {
    expect_match(shown, '`cov_type = "jackknife"`', fixed = TRUE)
    expect_no_match(shown, "`lam`|`\\w+=")
  }
  expect_warning(worst_case_risk(fit), "bias correction.*`lambda`.*`folds = 10`")
})

test_that("a comparison shows the plain MSEs first, and says when the two disagree", {
  ols <- anchor_lm(y ~ x1 + x2 | w, d, 0)
  robust <- update(ols, lambda = 30)
  test <- compare_risk(robust, ols, on = other)
  mse <- function(fit) mean((other$y - predict(fit, other))^2)
  expect_close(test$plain$estimate, mse(robust) - mse(ols))
  expect_match(printed(test), "Plain MSE.*under the shifts.*disagree: the second fit has the lower")
  expect_equal(broom::tidy(test), broom::tidy(structure(test, class = "htest")))
  expect_no_match(printed(compare_risk(robust, ols, 0, other)), "disagree")
})

test_that("a weighted fit's least squares is WLS, and its unweighted target warns", {
  fit <- anchor_lm(y ~ x1 | w, d, 3, weights = weight / mean(weight))
  wls <- update(fit, lambda = 0)
  for (shown in list(summary(fit), summary_table(list(wls, fit)), invariance_test(fit))) {
    expect_match(printed(shown), "WLS")
    expect_no_match(printed(shown), "OLS")
  }
  for (drawn in list(anchor_path(fit, 0:1), quietly(cross_validate(fit, ~g, 0:1)))) {
    expect_match(deparse1(figure_of(drawn)$labels$xlab), "0 is WLS")
  }
  expect_warning(
    aimed <- update(fit, lambda = NULL, target = other["w"]),
    "'weight/mean(weight)'",
    fixed = TRUE,
    class = "anchorstats_unweighted_target_warning"
  )
  expect_match(aimed$facts[["Shifts"]], "300 unweighted rows")
  expect_no_warning(risk_under(fit, other))
})

test_that("a plot keeps many groups' names apart, and says which slopes it leaves out", {
  for (n in c(3, 15, 56, 400)) {
    figure <- list(ticks = paste("Country", seq_len(n)), labels = list(xlab = "country"))
    names <- name_groups(figure, inches = 4, widest = 0.8, line = 0.2)
    needed <- if (names$is_upright) 0.2 * names$size else 0.8
    expect_gte(min(diff(names$at)) * 4 / n, needed - 1e-12)
    expect_equal(grepl("is named", names$xlab), length(names$at) < n)
  }
  expect_equal(nrow(drawn_twice(quietly(backtest(anchor_lm(y ~ x1 | w, d), ~unit)))), 180)
  path <- anchor_path(anchor_lm(y ~ poly(x1, 4) + poly(x2, 4) | w, d), 0:1)
  expect_equal(ggplot2::autoplot(path)$labels$caption, "The 6 of 8 slopes that move most")
  expect_null(figure_of(path, "(Intercept)")$note)
})
