test_that("gaps are named by column, and a level that they take is warned of once", {
  gappy <- transform(d, x1 = replace(x1, g == "west", NA))
  warnings <- capture_warnings(fit <- anchor_lm(y ~ x1 + I(2 * x1) + g | w, gappy))
  expect_match(warnings, "'g' lost the level 'west'.*missing in 'x1'")
  expect_length(warnings, 1)
  expect_match(fit$facts[["Rows"]], sprintf("missing in x1 (%d)", sum(d$g == "west")), fixed = TRUE)
  expect_match(fit$notes, "lost the level 'west'", all = FALSE)
  expect_warning(found <- predict(fit, other), class = "anchorstats_dropped_level_warning")
  expect_equal(unname(is.na(found)), other$g == "west")
  expect_no_warning(anchor_lm(y ~ x1 + g | w, d, weights = weight * (g != "west")))
})

test_that("a risk says how many rows of `on` it scored", {
  gappy <- transform(other, x1 = replace(x1, 1:7, NA))
  fit <- anchor_lm(y ~ x1 | w, d)
  expect_match(mean_squared_error(fit, gappy)$note, "Scored 293 of the 300 rows.*x1 \\(7\\)")
  expect_equal(mean_squared_error(fit, other)$note, "")
})

test_that("a dropped singleton is predicted as NA, and a level never seen is still refused", {
  lone <- transform(d, site = replace(site, 1, 99))
  for (absorb in c(~site, ~ site:I(site > 5))) {
    fit <- anchor_lm(y ~ x1 | w, lone, absorb = absorb)
    expect_warning(found <- predict(fit, lone), "NA for 1 row.*'99.*alone in their absorbed level")
    expect_close(found, c(NA, fitted(fit)))
    expect_refusal(predict(fit, transform(lone, site = 98)), "never saw")
  }
})

test_that("a product is one term in either order, among regressors and fixed effects", {
  cells <- function(rows) transform(rows, t = paste0("t:", day %% 2))
  first <- anchor_lm(y ~ x1 * x2 | w, cells(d), 2, absorb = ~ g:t)
  second <- anchor_lm(y ~ x2 * x1 | w, cells(d), 2, absorb = ~ t:g)
  for (rows in list(list(), list(on = cells(other)), list(folds = 5, seed = 1))) {
    table <- do.call(summary_table, c(list(list(a = first, b = second)), rows))
    frame <- as.data.frame(table)
    expect_close(frame$a, frame$b)
    expect_true("Worst-case MSE" %in% frame$row)
    expect_no_match(format(table), "x2:x1|t:g")
  }
  judge <- update(second, data = cells(other))
  expect_same_risk(worst_case_risk(first, on = judge), worst_case_risk(first, on = cells(other)))
})

test_that("fits with and without fixed effects are compared by their plain MSEs", {
  plain <- anchor_lm(y ~ x1 | w, d)
  absorbed <- update(plain, absorb = ~g)
  mse <- function(fit) mean((other$y - predict(fit, other))^2)
  for (pair in list(list(plain, absorbed), list(absorbed, plain))) {
    test <- compare_risk(pair[[1]], pair[[2]], on = other, shift = FALSE)
    expect_close(test$estimate, mse(pair[[1]]) - mse(pair[[2]]))
  }
  expect_refusal(compare_risk(plain, absorbed, on = other), "must agree on `absorb`")
})

test_that("a regressor that is constant but for rounding is treated as an exact constant is", {
  exact <- transform(d, total = 1)
  rounded <- transform(d, total = 1 + (day %% 3 - 1) * .Machine$double.eps)
  formula <- y ~ x1 + total | w
  expect_equal(coef(anchor_lm(formula, rounded)), coef(anchor_lm(formula, exact)))
  expect_true(is.na(coef(anchor_lm(formula, rounded))[["total"]]))
  penalised <- function(rows) coef(anchor_lm(formula, rows, alpha = 0.1))
  expect_equal(penalised(rounded), penalised(exact))
  for (rows in list(exact, rounded)) {
    expect_refusal(anchor_lm(formula, rows, absorb = ~g), "'total' is constant within each level")
  }
})
