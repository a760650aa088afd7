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
  # The saved value lay below the risk at lambda = 0. The floor raises it, and its error with it.
  risk <- worst_case_risk(saved$fit, 4, on = saved$new)
  expect_lt(saved$risk[2], worst_case_risk(saved$fit, 0, on = saved$new)$value)
  expect_gte(risk$value, worst_case_risk(saved$fit, 0, on = saved$new)$value)
  relative <- function(numbers) c(numbers[1], numbers[3] / numbers[2])
  expect_close(relative(risk_numbers(risk)), relative(saved$risk), 1e-7)
  expect_output(print(summary(saved$fit)), "Worst-case MSE")
  expect_close(model.matrix(saved$fit), saved$fit$x)
  expect_equal(sum(anova(saved$fit)$Df), length(coef(saved$fit)) - 1)
})

test_that("a file of layout 2 still opens, and answers new questions", {
  # These files must never be written again either.
  saved <- readRDS("layout-2.rds")
  expect_named(saved$cases, c("pooled", "penalised"))
  panels <- readRDS("layout-2-panels.rds")
  expect_named(panels$cases, c("two_way", "ewc"))
  for (file in list(saved, panels)) {
    for (case in file$cases) {
      expect_close(predict(case$fit, file$new), case$predictions)
      risk <- suppressWarnings(worst_case_risk(case$fit, 4, on = file$new))
      expect_close(risk_numbers(risk), case$risk, 1e-7)
      expect_output(print(summary(case$fit)), "Worst-case MSE")
    }
  }
})

test_that("a file of layout 3 gives its limits with no Python, and answers new questions", {
  # Nor must this one.
  saved <- readRDS("layout-3.rds")
  expect_named(saved$cases, c("floored", "lost_level"))
  for (case in saved$cases) {
    expect_close(suppressWarnings(predict(case$fit, saved$new)), case$predictions)
    risk <- suppressWarnings(worst_case_risk(case$fit, 4, on = saved$new[saved$new$g != "west", ]))
    expect_close(risk_numbers(risk), case$risk, 1e-7)
    expect_output(print(summary(case$fit)), "Worst-case MSE")
  }
  printed <- run_r(
    c(
      "risk <- suppressWarnings(worst_case_risk(readRDS('layout-3.rds')$cases$floored$fit))",
      "writeLines(sprintf('%.15g', confint(risk, level = 0.9)))"
    ),
    "RETICULATE_PYTHON=/no/python"
  )
  expect_close(as.numeric(printed), saved$cases$floored$limits)
})

unchosen <- "Sys.unsetenv(c('RETICULATE_PYTHON', 'VIRTUAL_ENV', 'CONDA_PREFIX', 'PYTHONPATH'))"

test_that("the Python that the user chose is used, and its error gives the command", {
  bare <- tempfile()
  system2(reticulate::py_exe(), c("-m", "venv", "--without-pip", bare))
  choices <- c(
    "reticulate::use_virtualenv(bare)",
    "reticulate::use_python(file.path(bare, 'bin', 'python'))",
    "Sys.setenv(RETICULATE_PYTHON_ENV = bare)"
  )
  for (choice in choices) {
    printed <- run_r(
      c(unchosen, "bare <- Sys.getenv('BARE')", choice, "anchor_lm(mag ~ lat | depth, quakes)"),
      paste0("BARE=", bare)
    )
    command <- paste0(basename(bare), '/bin/python3? -m pip install "numpy>=')
    expect_match(paste(printed, collapse = " "), command)
  }
  # An active environment is no choice, so the search goes on to the path.
  path <- paste0(dirname(reticulate::py_exe()), ":/bin:/usr/bin")
  printed <- run_r(
    c(unchosen, "Sys.setenv(VIRTUAL_ENV = Sys.getenv('BARE'))", "print(python_ready())"),
    paste0(c("BARE=", "PATH="), shQuote(c(bare, path)))
  )
  expect_equal(printed, "[1] TRUE")
})

test_that("a version that is too old counts as lacking", {
  needs <- c("python>=3", "numpy>=1", "numpy>=99", "python>=9")
  expect_equal(unmet(reticulate::py_exe(), needs), c("numpy>=99", "python>=9"))
})

test_that("the code that runs is the copy that the package carries", {
  expect_true(python_ready())
  found <- reticulate::import("anchorstats")$`__file__`
  expect_equal(normalizePath(found), normalizePath(carried("anchorstats", "__init__.py")))
})

test_that("a plain fit leaves no trace in the random numbers", {
  rm(".Random.seed", envir = globalenv())
  expect_no_warning(future::value(future::future(anchor_lm(y ~ x1 | w, d))))
  anchor_lm(y ~ x1 | w, d)
  expect_false(exists(".Random.seed", globalenv()))
})

test_that("versions that differ are refused", {
  expect_error(check_versions("0.0.1"), "Python package 0.0.1", class = "anchorstats_error")
})
