ridge <- anchor_lm(y ~ x1 + x2 + g | w, d, 5, alpha = 0.3)

test_that("penalised fits give the reference values on the RAND data", {
  rand <- rand_table()
  expect_close(
    coef(anchor_lm(rand_one, rand, 5, alpha = 0.5)),
    c(0.92635125, -0.02326868, -0.11153302, 0.16604365, 0.41259758, 0.93534143),
    1e-7
  )
  expect_close(
    coef(anchor_lm(rand_two, rand, 5, alpha = 0.3, l1_ratio = 0.5)),
    c(0.88938484, 0, 0, 0.01383954, 0.61426477, 1.35032413),
    1e-6
  )
})

test_that("ridge takes collinear columns and more regressors than rows", {
  set.seed(3)
  x <- matrix(rnorm(40 * 120), 40)
  x <- cbind(x, x[, 1])
  rows <- data.frame(y = d$y[1:40], w = d$w[1:40], x)
  fit <- anchor_lm(y ~ . | w, rows, 2, alpha = 0.7, standardize = FALSE)
  columns <- scale(cbind(x, rows$y), scale = FALSE)
  form <- (crossprod(columns) + 2 * crossprod(fitted(lm(columns ~ rows$w)))) / 40
  slopes <- solve(form[-122, -122] + diag(0.7, 121), form[-122, 122])
  expect_close(coef(fit)[-1], slopes)
  expect_close(predict(fit, rows), mean(rows$y) + columns[, -122] %*% slopes)
  expect_output(print(summary(fit)), "122 of the 122 coefficients are not zero, and the first 30")
  expect_gt(mean_squared_error(fit, folds = 4, seed = 1)$value, mean(residuals(fit)^2))
})

test_that("a penalised fit has risks out of sample, and none in sample", {
  expect_close(mean_squared_error(ridge, other)$value, mean((other$y - predict(ridge, other))^2))
  expect_close(
    worst_case_risk(update(ridge, alpha = 1e-10), folds = 5, seed = 1)$value,
    worst_case_risk(update(ridge, alpha = NULL), folds = 5, seed = 1)$value,
    1e-7
  )
  expect_refusal(worst_case_risk(ridge), "`folds = 10`")
  expect_refusal(worst_case_risk(ridge, 2), "`folds = 10`")
  expect_refusal(mean_squared_error(ridge), "`folds = 10`")
  expect_refusal(summary_table(ridge), "folds")
  expect_identical(glance(ridge)$risk, NA_real_)
  expect_named(tidy(ridge), c("term", "estimate"))
})

test_that("whatever needs standard errors says why there are none", {
  refused <- alist(
    vcov(ridge),
    confint(ridge),
    sigma(ridge),
    anova(ridge),
    predict(ridge, se.fit = TRUE),
    predict(ridge, interval = "prediction"),
    tidy(ridge, conf.int = TRUE),
    anchor_path(ridge),
    sensitivity(ridge),
    invariance_test(ridge),
    sandwich::vcovHC(ridge),
    sandwich::vcovCL(ridge, ~site),
    sandwich::vcovBS(ridge),
    lmtest::coeftest(ridge),
    car::Anova(ridge),
    emmeans::emmeans(ridge, "g"),
    marginaleffects::avg_comparisons(ridge),
    parameters::model_parameters(ridge),
    texreg::extract(ridge)
  )
  for (call in refused) {
    expect_error(eval(call), "no standard errors", label = deparse1(call))
  }
  expect_refusal(update(ridge, debias = TRUE), "takes no `debias`")
  expect_refusal(update(ridge, alpha = NULL, l1_ratio = 1), "go with `alpha`")
  expect_refusal(update(ridge, alpha = -1), "`alpha`")
})

test_that("a saved penalised fit prints and predicts without Python", {
  path <- tempfile(fileext = ".rds")
  saveRDS(ridge, path)
  code <- c("fit <- readRDS(Sys.getenv('FIT'))", "fit", "summary(fit)", "predict(fit, fit$data)[1]")
  shown <- run_r(code, c("RETICULATE_PYTHON=/no/python", paste0("FIT=", shQuote(path))))
  expect_match(shown, "in sample, which is optimistic", all = FALSE)
  expect_close(as.double(shown[length(shown)]), fitted(ridge)[1], 1e-6)
})

test_that("cross-validation searches penalties, and keeps a fit's own", {
  by_hand <- function(fit) {
    mean(vapply(
      unique(d$g),
      function(out) mean((d$y - predict(update(fit, data = d[d$g != out, ]), d))[d$g == out]^2),
      0
    ))
  }
  lasso <- anchor_lm(y ~ x1 + x2 | w, d, 2, alpha = 0.2, l1_ratio = 1)
  plain <- update(lasso, alpha = NULL, l1_ratio = NULL)
  cv <- suppressWarnings(cross_validate(plain, g, c(0, 2), alphas = c(0.01, 0.2), l1_ratio = 1))
  expect_close(with(cv$scores, score[lambda == 2 & alpha == 0.2]), by_hand(lasso), 1e-6)
  expect_equal(cv$best_alpha, cv$scores$alpha[which.min(cv$scores$score)])
  expect_equal(drawn_twice(cv)$score, cv$scores$score)
  own <- suppressWarnings(cross_validate(lasso, g, c(0, 2)))
  expect_close(own$scores$score[2], by_hand(lasso), 1e-6)
  expect_close(drawn_twice(own)$y, own$scores$score)
  auto <- suppressWarnings(cross_validate(plain, g, 1, alphas = "auto"))
  expect_equal(nrow(auto$scores), 20)
  debiased <- suppressWarnings(cross_validate(plain, g, 2, debias = TRUE))
  expect_close(debiased$scores$score, by_hand(update(plain, debias = TRUE)))
  for (fit in list(update(plain, debias = TRUE), update(plain, reliability = 0.8))) {
    expect_close(suppressWarnings(cross_validate(fit, g, 2))$scores$score, by_hand(fit))
  }
  expect_refusal(cross_validate(plain, g, l1_ratio = 1), "go with `alphas`")
})
