test_that("a saved fit works in a new process that has no Python", {
  fit <- anchor_lm(log(y + 30) ~ poly(x1, 2) + factor(g) | w | z, d, 5, cluster = ~site)
  questions <- quote(list(
    capture.output(fit, summary(fit)),
    coef(fit),
    vcov(fit),
    confint(fit),
    nobs(fit),
    fitted(fit),
    residuals(fit),
    predict(fit, new),
    tidy(fit),
    glance(fit),
    confint(worst_case_risk(fit))
  ))
  file <- tempfile()
  saveRDS(list(fit = fit, new = other, questions = questions), file)
  printed <- run_r(
    c(
      "file <- Sys.getenv('FIT'); saved <- readRDS(file)",
      "saveRDS(eval(saved$questions, saved), file)",
      "print(isNamespaceLoaded('reticulate'))",
      "tryCatch(worst_case_risk(saved$fit, 2), anchorstats_missing_dependency_error = print)"
    ),
    c(paste0("FIT=", file), "RETICULATE_PYTHON=/no/python")
  )
  expect_equal(printed[1], "[1] FALSE")
  expect_match(printed[2], "/no/python -m pip install", fixed = TRUE)
  unquoted <- function(answers) {
    rapply(answers, iconv, "character", how = "replace", to = "ASCII", sub = "")
  }
  expect_equal(unquoted(readRDS(file))[-1], unquoted(eval(questions, list(new = other)))[-1])
  expect_true(any(grepl("Worst-case MSE", readRDS(file)[[1]])))
})

test_that("a file of layout 1 still opens, and answers new questions", {
  # This file must never be written again. A new layout gets a new file beside it.
  saved <- readRDS("layout-1.rds")
  expect_close(predict(saved$fit, saved$new), saved$predictions)
  expect_close(confint(saved$fit), saved$limits)
  expect_close(risk_numbers(worst_case_risk(saved$fit, 4, on = saved$new)), saved$risk, 1e-7)
  expect_output(print(summary(saved$fit)), "Worst-case MSE")
})

test_that("with no Python that has the package, it fails at once with the command", {
  printed <- run_r(c(
    "Sys.unsetenv(c('RETICULATE_PYTHON', 'VIRTUAL_ENV', 'CONDA_PREFIX'))",
    "Sys.setenv(PATH = tempdir())",
    "anchor_lm(stations ~ mag | depth, quakes)"
  ))
  expect_match(printed[1], "No Python with the package.*pip install")
})

test_that("versions that differ are refused", {
  expect_error(check_versions("0.0.1"), "Python package 0.0.1", class = "anchorstats_error")
})
