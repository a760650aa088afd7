test_that("the arguments choose among the six estimators", {
  for (shift in list(list(lambda = 2), list(target = list(mean = 1, cov = 2)))) {
    fits <- list(
      do.call(anchor_lm, c(list(y ~ x1 | a, d, observed = TRUE), shift)),
      do.call(anchor_lm, c(list(y ~ x1 | w, d), shift)),
      do.call(anchor_lm, c(list(y ~ x1 | w | z, d), shift))
    )
    kind <- if (is.null(shift$lambda)) "TAR" else "AR"
    expect_equal(vapply(fits, `[[`, "", "estimator"), paste0(c("", "P", "xP"), kind))
  }
})

test_that("one regressor and one proxy keep their dimensions", {
  fit <- anchor_lm(y ~ 0 + x1 | w, d, 3)
  moment <- function(u, v) mean(u * v) + 3 * mean(u * d$w) * mean(v * d$w) / mean(d$w^2)
  expect_equal(coef(fit), c(x1 = moment(d$x1, d$y) / moment(d$x1, d$x1)))
  expect_equal(
    lapply(list(vcov(fit), confint(fit), fit$influence), dim),
    list(c(1, 1), 1:2, c(300, 1))
  )
  expect_output(print(summary(fit)), "no constant")
  expect_close(predict(fit, d[1, ], interval = "confidence")[, "fit"], fitted(fit)[1])
  expect_close(coef(anchor_lm(y ~ 1 | w, d, 3)), mean(d$y))
})

test_that("model frames behave as in lm", {
  d$x1[c(3, 40)] <- NA
  d$`my x` <- d$x2
  d$o <- ordered(d$site %% 3)
  table <- tibble::as_tibble(d)
  contrasts <- list(g = "contr.sum")
  fit <- anchor_lm(
    log(y + 30) ~ splines::ns(x1, 3) + poly(`my x`, 2) * g + o | w,
    table,
    0,
    subset = day > 2,
    weights = weight,
    na.action = na.exclude,
    contrasts = contrasts
  )
  ols <- lm(
    log(y + 30) ~ splines::ns(x1, 3) + poly(`my x`, 2) * g + o,
    table,
    subset = day > 2,
    weights = weight,
    na.action = na.exclude,
    contrasts = contrasts
  )
  for (method in list(coef, fitted, residuals, nobs, predict, weights)) {
    expect_equal(method(fit), method(ols))
  }
  expect_equal(predict(fit, table[1:5, ]), predict(ols, table[1:5, ]))
})

test_that("update changes each part of the formula, and the arguments", {
  fit <- anchor_lm(y ~ x1 | w, d, 2)
  expect_same_fit(update(fit, . ~ . + x2), anchor_lm(y ~ x1 + x2 | w, d, 2))
  expect_same_fit(update(fit, . ~ . | . + b), anchor_lm(y ~ x1 | w + b, d, 2))
  expect_same_fit(update(fit, . ~ . | . | z, lambda = 1), anchor_lm(y ~ x1 | w | z, d, 1))
})

test_that("set.seed governs the bootstrap, and R's limits are Python's", {
  for (interval in c("percentile", "bca", "normal")) {
    fits <- lapply(c(1, 1, 2), function(seed) {
      set.seed(seed)
      anchor_lm(y ~ x1 | w | z, d, 2, cov_type = "bootstrap", reps = 99, interval = interval)
    })
    expect_identical(fits[[1]]$bootstrap_params, fits[[2]]$bootstrap_params)
    expect_false(identical(fits[[1]]$bootstrap_params, fits[[3]]$bootstrap_params))
    path <- anchor_path(fits[[1]], 2, level = 0.9)
    limits <- c("conf_low", "conf_high")
    expect_close(confint(fits[[1]], level = 0.9), as.matrix(path$coefficients[limits]))
    expect_close(confint(fits[[1]]$risk, level = 0.9), unlist(path$risk[limits]))
  }
})

test_that("dates count as periods", {
  fit <- anchor_lm(y ~ x1 | w, d, maxlags = 2, time = ~day)
  d$week <- as.Date("2020-01-06") + 7 * d$day
  d$noon <- as.POSIXct(paste(as.Date("2020-03-01") + d$day, "12:00"), tz = "Europe/Paris")
  expect_same_fit(update(fit, time = ~week), fit)
  expect_same_fit(update(fit, time = ~noon), fit)
})

test_that("a large factor stays as codes, and equals its dummies", {
  fit <- anchor_lm(y ~ x1 | a + factor(unit), d, 2, observed = TRUE, debias = TRUE)
  d$dummies <- model.matrix(~ factor(unit), d)[, -1]
  other$dummies <- d$dummies
  dense <- update(fit, . ~ . | a + dummies)
  expect_equal(fit$proxy_columns, "a")
  expect_same_fit(fit, dense)
  expect_same_risk(worst_case_risk(fit, on = other), worst_case_risk(dense, on = other))
  expect_same_risk(risk_under(fit, other[1:200, ]), risk_under(dense, other[1:200, ]))
  big <- transform(make_table(40000), unit = seq_len(40000) %% 10000)
  expect_lt(length(unlist(update(fit, data = big)$record$vectors)), 40000 * 12)
})

test_that("absorb equals dummies in every role", {
  d$unit[1] <- 999
  fit <- anchor_lm(y ~ x1 + g | a, d, 3, observed = TRUE, absorb = ~unit)
  dummies <- anchor_lm(y ~ x1 + g + factor(unit) | a + factor(unit), d[-1, ], 3, observed = TRUE)
  expect_equal(coef(summary(fit)), coef(summary(dummies))[2:4, ])
  expect_equal(fitted(fit), fitted(dummies))
  expect_equal(predict(fit, other), predict(dummies, other))
  expect_same_risk(
    worst_case_risk(fit, on = other),
    worst_case_risk(fit, on = update(fit, data = other))
  )
})

test_that("plain columns make the matrix that model.matrix makes", {
  d$`my x` <- d$x2
  d$series <- ts(d$a)
  d$single <- cbind(p = d$b)
  sides <- c(
    y ~ x1 + `my x` + log(weight) + series,
    y ~ 0 + site + unit,
    y ~ x1 + x2 - x2,
    y ~ x1:x2 + a,
    y ~ x1 + single
  )
  for (formula in sides) {
    whole <- formula
    whole[[3]] <- call("|", formula[[3]], quote(w))
    fit <- anchor_lm(whole, d, 0)
    expect_identical(model.matrix(fit), model.matrix(formula, d))
    expect_identical(model.matrix(fit, d[2, ]), model.matrix(formula, d[2, ]))
  }
})

test_that("Python does not send back the matrices that R holds", {
  x <- cbind(a = d$x1, b = d$x2)
  parts <- lapply(list(cbind(y = d$y), x, cbind(w = d$w)), function(x) {
    send_part(list(x = x, terms = colnames(x)))
  })
  request <- list(
    model = "ProxyAnchorRegression",
    design = list(parts = parts),
    options = list(cov_kwds = list()),
    held = lapply(parts, `[[`, "values")
  )
  vectors <- python_entry()("fit", request)$value$vectors
  expect_equal(unlist(Filter(is.integer, vectors)), 1:3)
})
