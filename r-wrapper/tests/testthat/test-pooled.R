three <- transform(d, v = a + other$a / 2, v2 = b + other$b / 2)

test_that("pooled proxies give the reference values on the RAND data", {
  fit <- anchor_lm(rand_two, rand_table(), 5, pooled = TRUE, cov_type = "HC0")
  slopes <- c(0.88318498, -0.04758387, -0.22508281, 0.33404200, 0.92798722, 1.95049316)
  errors <- c(0.01536366, 0.00452782, 0.02058575, 0.02279709, 0.04708639, 0.10448415)
  expect_close(coef(fit), slopes, 1e-7)
  expect_close(sqrt(diag(vcov(fit))), errors, 1e-6)
  expect_close(c(fit$risk$plug_in, fit$reliability), c(0.82001843, 0.47384525), 1e-7)
  test <- proxy_test(fit)
  expect_close(c(test$statistic, test$parameter), c(261.099, 5), 1e-5)
  expect_close(test$disagreement, 0.09994, 1e-4)
  expect_output(print(test), "disagreement")
})

test_that("three sets are pooled, as plain algebra has it", {
  fit <- anchor_lm(y ~ x1 + x2 | w | z | v, three, 4)
  first <- eigen(cor(three[c("w", "z", "v")]))
  mu <- first$values[1]
  signal <- 3 * (mu - 1) / 2
  columns <- three[c("x1", "x2", "y")]
  with_score <- cov(columns, scale(three[c("w", "z", "v")]) %*% first$vectors[, 1])
  form <- cov(columns) + 4 * tcrossprod(with_score) / signal
  expect_close(coef(fit)[-1], solve(form[1:2, 1:2], form[1:2, 3]))
  expect_close(fit$reliability, signal / mu)
  expect_error(anova(update(fit, . ~ x1 | . | . | a), fit), "same anchors")
})

test_that("a pooled target covers every set, and other rows can judge the fit", {
  fit <- anchor_lm(y ~ x1 + x2 | w | scale(z) | v, three[1:150, ], 4)
  later <- three[151:300, ]
  columns <- cbind(later$w, (later$z - mean(three$z[1:150])) / sd(three$z[1:150]), later$v)
  moments <- list(mean = colMeans(columns), cov = cov.wt(columns, method = "ML")$cov)
  expect_close(risk_under(fit, later)$plug_in, risk_under(fit, moments)$plug_in)
  targeted <- update(fit, lambda = NULL, target = later)
  expect_close(coef(targeted), coef(update(targeted, target = moments)))
  judge <- update(fit, data = later)
  expect_same_risk(worst_case_risk(fit, on = later), worst_case_risk(fit, on = judge))
  expect_close(risk_under(fit, later, on = later)$plug_in, mean((later$y - predict(fit, later))^2))
  expect_refusal(risk_under(fit, later[c("w", "z")]), "no column 'v'")
  expect_refusal(risk_under(fit, list(mean = 1:3, cov = 1)), "'w', 'scale(z)', 'v'")
})

test_that("a factor among pooled proxies becomes dummies, however many levels it has", {
  rows <- transform(make_table(1200), f = factor(ceiling(rank(b) / 20)))
  fit <- anchor_lm(y ~ x1 | w + f | z + f, rows, 2, pooled = TRUE)
  rows$dummies <- model.matrix(~f, rows)[, -1]
  expect_close(coef(fit), coef(update(fit, . ~ . | w + dummies | z + dummies)))
})

test_that("rank is honoured, and errors name the remedy", {
  fit <- anchor_lm(y ~ x1 + x2 | w + b | z + v2, three, pooled = TRUE)
  expect_length(fit$reliability, 2)
  expect_length(update(fit, rank = 1)$reliability, 1)
  expect_refusal(anchor_lm(y ~ x1 | w + b | z, d), "`pooled = TRUE`")
  expect_warning(anchor_lm(y ~ x1 | w + b | z, d, pooled = TRUE), "`rank`")
  expect_refusal(update(fit, rank = 1.5), "`rank`")
  expect_refusal(update(fit, pooled = NULL, rank = 1), "`rank` is for pooled")
  expect_refusal(update(fit, pooled = NA), "TRUE or FALSE")
  expect_refusal(anchor_lm(y ~ x1 | w, d, pooled = TRUE), "two or more")
  expect_refusal(anchor_lm(y ~ x1 | w | z | a, d, pooled = FALSE), "only be pooled")
  expect_refusal(proxy_test(anchor_lm(y ~ x1 | w, d)), "proxies")
})
