# A confounded, heteroskedastic table with two anchors, their proxies, factors and weights.
make_table <- function(n = 300, seed = 1) {
  set.seed(seed)
  e <- matrix(rnorm(10 * n), n)
  a <- e[, 1]
  b <- e[, 2]
  x1 <- 1 + a + e[, 3] + e[, 4]
  x2 <- a / 2 - b + e[, 5] - 2
  g <- sample(c("north", "south", "west"), n, replace = TRUE)
  y <- 1 + x1 - x2 + 1.5 * a + b + e[, 3] + (g == "west") + e[, 6] * (1 + 0.3 * abs(a))
  data.frame(
    y,
    x1,
    x2,
    g,
    a,
    b,
    w = a + e[, 7] / 2,
    z = a + e[, 8] / 2,
    weight = runif(n, 0.5, 2),
    site = sample(n) %% 40,
    day = (seq_len(n) - 1) %/% 6,
    unit = seq_len(n) %% 60
  )
}

stopifnot(python_ready())
d <- make_table()
other <- make_table(seed = 2)

# The same table, with outcomes for each family that follow its y.
make_outcomes <- function(n = 300, seed = 1) {
  rows <- make_table(n, seed)
  eta <- (rows$y - 4) / 4
  rows$years <- runif(n, 0.5, 2)
  rows$event <- rbinom(n, 1, plogis(eta))
  rows$won <- rbinom(n, 2 + seq_len(n) %% 5, plogis(eta))
  rows$lost <- 2 + seq_len(n) %% 5 - rows$won
  rows$count <- rpois(n, rows$years * exp(eta / 2))
  rows$cost <- exp(eta / 2) * rgamma(n, 3, 3)
  rows
}

rand_table <- function() {
  anchor_lm(stations ~ mag | depth, datasets::quakes)
  columns <- reticulate::py_eval(paste0(
    "__import__('importlib').import_module('statsmodels.datasets.randhie')",
    ".load_pandas().data.astype(float).to_dict('list')"
  ))
  as.data.frame(lapply(columns, unlist))
}

rand_one <- log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea
rand_two <- log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea | physlm

expect_refusal <- function(call, message) {
  testthat::expect_error(call, message, class = "anchorstats_error", fixed = TRUE)
}

# Draw with both packages, to a device that keeps nothing, and give the numbers that were drawn.
drawn_twice <- function(x) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  testthat::expect_no_warning(print(ggplot2::autoplot(x)))
  plot(x)
}

risk_numbers <- function(risk) c(risk$plug_in, risk$value, risk$se)

numbers <- function(fit) unname(c(coef(fit), vcov(fit), risk_numbers(fit$risk), nobs(fit)))

expect_close <- function(actual, expected, tolerance = 1e-9) {
  testthat::expect_equal(as.vector(actual), as.vector(expected), tolerance = tolerance)
}

# For answers that two iterative fits give.
expect_near <- function(actual, expected) expect_close(actual, expected, 1e-6)

expect_same_fit <- function(actual, expected) expect_close(numbers(actual), numbers(expected))

expect_same_risk <- function(actual, expected) {
  expect_close(risk_numbers(actual), risk_numbers(expected))
}

# Run lines in a new R process, and give what it prints.
run_r <- function(lines, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(anchorstats)", lines), script)
  program <- file.path(R.home("bin"), "Rscript")
  suppressWarnings(system2(program, script, TRUE, TRUE, env = c("R_TESTS=", env), timeout = 120))
}

expect_as_mice <- function(fits) {
  found <- tidy(combine_imputations(fits), conf.int = TRUE, conf.level = 0.9)
  pooled <- summary(mice::pool(fits), "all", conf.int = TRUE, conf.level = 0.9)
  columns <- setdiff(names(found), "term")
  expect_close(as.matrix(found[columns]), as.matrix(pooled[columns]))
}

expect_pooled_risk <- function(found, risks) {
  values <- vapply(risks, `[[`, 0, "value")
  pooled <- mice::pool.scalar(log(values), (vapply(risks, `[[`, 0, "se") / values)^2)
  limits <- exp(pooled$qbar + stats::qt(c(0.025, 0.975), pooled$df) * sqrt(pooled$t))
  expect_close(c(found$value, confint(found)), c(exp(pooled$qbar), limits))
  expect_close(found$missing_information, pooled$fmi)
}
