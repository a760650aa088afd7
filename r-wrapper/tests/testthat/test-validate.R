# anchor_validate() gives what a plain loop of R's own fits gives.

sites <- transform(quakes, band = as.integer(cut(rank(lat, ties.method = "first"), 4)))
sites$strong <- sites$stations > 30

by_loop <- function(loss, data = sites) {
  vapply(1:4, function(band) loss(data[data$band != band, ], data[data$band == band, ]), 0)
}

mse_of <- function(fit_to) {
  function(train, test) mean((test$stations - predict(fit_to(train, test), test))^2)
}

test_that("the default candidates have the losses of a loop, and print within 80 columns", {
  found <- anchor_validate(anchor_lm(stations ~ mag | depth, sites), ~band)
  expected <- list(
    OLS = function(train, test) lm(stations ~ mag, train),
    targeted = function(train, test) anchor_lm(stations ~ mag | depth, train, target = test),
    `proxies as regressors` = function(train, test) lm(stations ~ mag + depth, train)
  )
  for (name in names(expected)) {
    expect_equal(unname(found$table[, name]), by_loop(mse_of(expected[[name]])))
  }
  paired <- t.test(found$table[, "adapted"], found$table[, "OLS"], paired = TRUE)
  row <- subset(tidy(found), candidate == "adapted")
  expect_equal(c(row$conf.low, row$conf.high), c(paired$conf.int))
  printed <- capture.output(print(found))
  expect_lte(max(nchar(printed)), 80)
  expect_match(paste(printed, collapse = " "), "may be too narrow")

  ratios <- found$table[order(found$table[, 1]), -1] / sort(found$table[, 1])
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(found), 3)$x, log10(c(ratios)))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_equal(plot(found)$ratio, c(ratios))
})

test_that("a spline learns again without each group, also where rows or groups are missing", {
  data <- sites
  data$mag[3] <- NA
  data$band[10] <- NA
  fit <- anchor_lm(stations ~ splines::ns(mag, 3) | depth, data)
  found <- anchor_validate(fit, band, list(OLS = list(lambda = 0)))
  spline <- function(train, test) lm(stations ~ splines::ns(mag, 3), train)
  expect_equal(unname(found$table[, 1]), by_loop(mse_of(spline), na.omit(data)))
  centred <- anchor_lm(stations ~ I(mag - mean(mag)) | depth, sites)
  expect_error(anchor_validate(centred, ~band), "would still shape it")
})

test_that("a function is scored on the response, sees no outcome, and may fail", {
  candidates <- list(
    ours = list(lambda = 0),
    glm = function(train) glm(strong ~ mag, binomial, train),
    peeking = function(train) function(test) test$strong,
    fragile = function(train) if (2 %in% train$band) function(test) test$mag / 10 else stop("no")
  )
  found <- anchor_validate(anchor_glm(strong ~ mag | depth, binomial, sites), ~band, candidates)
  expect_equal(found$table[, "ours"], found$table[, "glm"], tolerance = 1e-6)
  expect_true(all(is.na(found$table[, "peeking"])))
  gap <- subset(found$gaps, candidate == "fragile")
  expect_equal(c(gap$group, gap$reason), c("2", "no"))
  brier <- by_loop(function(train, test) {
    mean((test$strong - predict(candidates$glm(train), test, type = "response"))^2)
  })
  expect_equal(subset(found$binary, candidate == "glm")$brier, brier)
})

test_that("the default candidates of a penalised fit take its penalty", {
  fit <- anchor_lm(stations ~ mag + long | depth, sites, alpha = 0.5)
  own <- list(ridge = list(lambda = 0, alpha = 0.5))
  expect_equal(
    anchor_validate(fit, ~ I(band > 2))$table[, "lambda = 0"],
    anchor_validate(fit, ~ I(band > 2), own)$table[, "ridge"]
  )
})

test_that("a level that one group alone has is a gap there", {
  data <- transform(sites, kind = ifelse(lat < -37, "rare", ifelse(long > 180, "a", "b")))
  fit <- anchor_lm(stations ~ mag + kind | depth, data)
  found <- anchor_validate(fit, ~band, list(OLS = list(lambda = 0)))
  expect_equal(found$gaps$group, "1")
  expect_match(found$gaps$reason, "No other group has all of its levels in 'kind'")
})

test_that("a bad candidate is refused in R's words", {
  fit <- anchor_lm(stations ~ mag | depth, sites)
  expect_error(anchor_validate(fit, ~band, list(list(lambda = 1))), "a different name for each")
  expect_error(anchor_validate(fit, ~band, list(a = list(lam = 1))), "some of `lambda`")
  expect_error(anchor_validate(fit, ~band, list(a = fit)), "must be a function")
  expect_error(anchor_validate(fit, ~band, list(a = list(lambda = -2))), "'a': `lambda` must be")
})
