test_that("other rows are encoded with the training state, as a table or as a fit", {
  fit <- anchor_lm(y ~ poly(x1, 2) + g | w | z, d, 2, cluster = ~site)
  expect_close(mean_squared_error(fit, other)$plug_in, mean((other$y - predict(fit, other))^2))
  by_fit <- worst_case_risk(fit, 5, on = update(fit, data = other))
  expect_same_risk(by_fit, worst_case_risk(fit, 5, on = other))
  expect_same_risk(worst_case_risk(fit, 5, on = d), worst_case_risk(fit, 5))
})

test_that("a table judges every fit by the last one's proxies", {
  two <- anchor_lm(y ~ x1 + x2 | w | z, d, 5)
  ols <- anchor_lm(y ~ x1 + x2 | w, d, 0)
  for (on in list(NULL, other)) {
    table <- as.data.frame(summary_table(list(Plain = ols, Robust = two), on = on))
    risks <- table[table$row == "Worst-case MSE" & table$statistic == "value", ]
    expect_close(risks$Plain, worst_case_risk(update(two, lambda = 0), 5, on = on)$value)
    expect_close(risks$Robust, worst_case_risk(two, on = on)$value)
  }
  expect_match(format(summary_table(list(ols, two)), "latex"), "toprule")
  expect_error(summary_table(list(update(ols, x2 ~ x1), two)), "different outcomes")
})

test_that("compare_risk is a paired test on held-out rows", {
  a <- anchor_lm(y ~ x1 + x2 | w, d, 4)
  b <- anchor_lm(y ~ poly(x1, 2) | w, d, 0)
  gaps <- (other$y - predict(a, other))^2 - (other$y - predict(b, other))^2
  test <- compare_risk(a, b, on = other, shift = FALSE)
  expect_close(
    c(test$estimate, test$stderr),
    c(mean(gaps), sqrt(mean((gaps - mean(gaps))^2) / 300))
  )
  expect_error(compare_risk(a, b, on = d), "held-out rows", class = "anchorstats_data_error")
})

test_that("the path, cross-validation and sensitivity equal plain refits", {
  d$x1[2] <- NA
  fit <- anchor_lm(y ~ x1 + x2 | w, d, 2)
  path <- anchor_path(fit, c(0, 7))
  expect_close(path$coefficients$coef[4:6], coef(update(fit, lambda = 7)))
  scores <- suppressWarnings(cross_validate(fit, ~g, c(0, 7)))
  refit <- update(fit, lambda = 7, subset = g != "west")
  expect_close(scores$group_mse["west", "7"], mean_squared_error(refit, d[d$g == "west", ])$plug_in)
  table <- sensitivity(fit, c(0.7, 1))
  expect_close(table$value[1], update(fit, reliability = 0.7)$risk$value)

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_close(plot(path, "x1")$y, path$coefficients$coef[c(2, 5)])
  expect_close(plot(scores)$y, scores$scores$score)
  expect_close(plot(table)$y, c(table$fitted_value, table$value))
  expect_close(plot(fit, lambdas = 1:2)$y, plot(risk_curve(fit, 1:2))$y)
})

test_that("the invariance test does not depend on lambda", {
  tests <- lapply(c(0, 5), function(l) invariance_test(anchor_lm(y ~ x1 | w + b, d, l)))
  expect_equal(tests[[1]], tests[[2]])
  expect_equal(tests[[1]]$parameter, c(df = 2))
})

test_that("Python's errors and warnings arrive classed, in R's words", {
  expect_error(
    anchor_lm(y ~ x1 | w, d, -3),
    "^`lambda` must be",
    class = "anchorstats_option_error"
  )
  expect_error(anchor_lm(y ~ 0 + I(0 * x1) | w, d), class = "anchorstats_collinearity_error")
  expect_error(anchor_lm(y ~ x1 + x2 | w | z, d, 1e8), class = "anchorstats_no_minimiser_error")
  expect_error(anchor_lm(y ~ x1 | w, d, cov_type = "cluster"), "needs `cluster`")
  refusal <- expect_refusal(
    anchor_lm(y ~ x1 | w, d, cov_type = "bootstrap", maxlags = 2),
    "has no option `maxlags`. It takes `reps`, `cluster`, `block_length`"
  )
  expect_equal(c(refusal$cov_type, refusal$option), c("bootstrap", "maxlags"))
  few <- expect_warning(anchor_lm(y ~ x1 | w, d, cluster = ~ I(unit %% 6)))
  expect_equal(c(few$clusters, few$effective), c(6, 6))
  expect_error(anchor_lm(y ~ x1 | w, d, cov_type = "HC1", cluster = ~site), "no option `cluster`")
  expect_error(anchor_lm(y ~ x1 | w, d, target = list(mean = 0, cov = -1)), "semi-definite")
  expect_warning(anchor_lm(y ~ x1 | w | b, d, 0), class = "anchorstats_weak_proxy_warning")
  expect_warning(anchor_lm(y ~ x1 + w | w, d, 0), "use `observed = TRUE`")
  expect_error(anchor_lm(y ~ x1 | w, d, debias = NA), "`debias` must be")
  expect_error(anchor_lm(y ~ x1 | w | z, d, debias = TRUE), "^This model takes no `debias`. Only")
  d$lam <- 1
  expect_error(anchor_lm(y ~ x1 | lam, d), "'lam' is constant")
})

test_that("the MSE on other rows is that of the predictions, and needs no proxies", {
  d <- make_table()
  new <- make_table(60, seed = 2)[c("y", "x1", "site")]
  new <- new[new$site %in% d$site, ]
  for (absorb in list(NULL, ~site)) {
    fit <- anchor_lm(y ~ x1 | w | z, d, lambda = 2, absorb = absorb)
    expect_equal(mean_squared_error(fit, on = new)$value, mean((new$y - predict(fit, new))^2))
  }
  new$site <- new$site + 1000 * (new$site < 20)
  expect_match(format(mean_squared_error(fit, on = new)), "that training never saw")
})

test_that("a table judges fits on the rows that they share", {
  d <- make_table()
  d$z[1:20] <- NA
  d$x2[11:30] <- NA
  fits <- list(anchor_lm(y ~ x1 + x2 | w, d, lambda = 2), anchor_lm(y ~ x1 | w | z, d, lambda = 2))
  for (ordered in list(fits, rev(fits))) {
    text <- gsub("\\s+", " ", format(expect_no_warning(summary_table(ordered))))
    expect_match(text, "the 270 training rows that the fits have in common")
  }
})

test_that("results become data frames and ggplots that hold their numbers", {
  fit <- anchor_lm(y ~ x1 | w, d, 2)
  grid <- c(0, 1, 100)
  scores <- suppressWarnings(cross_validate(fit, g, grid))
  results <- list(anchor_path(fit, grid), scores, risk_curve(fit, grid), sensitivity(fit))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (result in results) {
    expect_close(ggplot2::layer_data(ggplot2::autoplot(result), 2)$y, plot(result)$y)
    expect_no_warning(print(ggplot2::autoplot(result)))
    expect_equal(unname(tidy(result)), unname(as.data.frame(result)), ignore_attr = TRUE)
  }
  refit <- tidy(update(fit, lambda = 100), conf.int = TRUE)
  columns <- c("estimate", "std.error", "conf.low", "conf.high")
  expect_close(as.matrix(tidy(results[[1]])[5:6, columns]), as.matrix(refit[columns]))
  risk <- c(fit$risk$value, fit$risk$se, confint(fit$risk))
  expect_close(unlist(tidy(fit$risk)[columns]), risk)
  drawn <- ggplot2::layer_data(ggplot2::autoplot(fit$risk))
  expect_close(unlist(drawn[c("y", "ymin", "ymax")]), risk[-2])
  expect_close(unlist(plot(fit$risk)[c("y", "low", "high")]), risk[-2])
  expect_close(unlist(plot(fit$risk, 0.8)[c("low", "high")]), confint(fit$risk, level = 0.8))
})

test_that("a table in an asis chunk is in the document's language", {
  table <- summary_table(anchor_lm(y ~ x1 | w, d, 2))
  knit <- function(to, results) {
    knitr::opts_knit$set(rmarkdown.pandoc.to = to)
    on.exit(knitr::opts_knit$set(rmarkdown.pandoc.to = NULL))
    chunk <- sprintf("```{r, echo = FALSE, results = '%s'}\ntable\n```", results)
    knitr::knit(text = chunk, quiet = TRUE, envir = environment())
  }
  expect_match(knit("latex", "asis"), "\\toprule", fixed = TRUE)
  expect_match(knit("html", "asis"), "<table")
  expect_match(knit("docx", "asis"), "```\n.*Worst-case MSE")
  expect_no_match(knit("html", "markup"), "<table")
})
