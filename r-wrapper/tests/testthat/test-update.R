ols <- anchor_lm(y ~ x1 | w, d, 0, cluster = ~site)

test_that("update takes what the fit keeps where the call's variables are gone", {
  make <- function(df, model, ids, strength) anchor_lm(model, df, strength, cluster = ids)
  path <- tempfile()
  saveRDS(make(d, y ~ x1 | w, d$site, 2), path)
  saved <- readRDS(path)
  # Here `df` is the function in stats.
  expect_same_fit(update(saved, lambda = 0), ols)
  expect_same_fit(update(saved, . ~ . + x2), anchor_lm(y ~ x1 + x2 | w, d, 2, cluster = ~site))
  expect_equal(update(saved, lambda = 0)$call$data, quote(df))
  df <- quakes
  expect_same_fit(update(saved, lambda = 0), ols)
  expect_same_fit(update(with(d, anchor_lm(y ~ x1 | w, cluster = site)), lambda = 0), ols)
  listed <- lapply(list(d), anchor_lm, formula = y ~ x1 | w, cluster = ~site)
  expect_same_fit(update(listed[[1]], lambda = 0), ols)
})

test_that("a pipe's dot is not taken for the fit's data", {
  . <- d
  piped <- anchor_lm(y ~ x1 | w, ., cluster = ~site)
  . <- other
  expect_same_fit(update(piped, lambda = 0), ols)
})

test_that("as for an lm, update sees a table's new columns, and it warns of changed ones", {
  rows <- d
  fit <- anchor_lm(y ~ x1 | w, rows, 0)
  rows$square <- rows$x1^2
  larger <- expect_no_warning(update(fit, . ~ . + square))
  expect_equal(coef(larger), coef(lm(y ~ x1 + square, rows)))
  rows$y <- 2 * rows$y
  expect_warning(doubled <- update(fit), "'rows' no longer holds the values that were fitted")
  expect_equal(coef(doubled), 2 * coef(fit))
})
