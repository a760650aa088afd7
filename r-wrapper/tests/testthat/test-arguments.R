fit <- anchor_lm(y ~ x1 + x2 | w, d, 2)

# An object of each class that has methods.
objects <- list(
  anchor_lm = fit,
  anchor_glm = anchor_glm(y > 4 ~ x1 | w, binomial, d),
  summary.anchor_lm = summary(fit),
  anchor_combined = combine_imputations(list(fit, update(fit, data = other))),
  anchor_risk = fit$risk,
  anchor_risk_curve = risk_curve(fit, 0:2),
  anchor_path = anchor_path(fit, 0:2),
  anchor_cv = cross_validate(fit, ~g, 0:2) |> suppressWarnings(),
  anchor_sensitivity = sensitivity(fit),
  anchor_backtest = backtest(fit, ~g),
  anchor_validation = anchor_validate(fit, ~g) |> suppressWarnings(),
  anchor_shift = worst_shift(fit),
  anchor_levels = worst_shift(anchor_lm(y ~ x1 | g, d, 2, observed = TRUE)),
  anchor_table = summary_table(fit),
  anchor_comparison = compare_risk(fit, update(fit, lambda = 0), on = other),
  anchor_draw = structure(list(), class = "anchor_draw")
)
heat <- cross_validate(fit, ~g, 0:1, alphas = c(0.1, 1)) |> suppressWarnings()

registered <- as.data.frame(getNamespaceInfo("anchorstats", "S3methods")[, 1:3])
registered <- stats::setNames(list2DF(lapply(registered, unlist)), c("generic", "class", "method"))

# insight, marginaleffects, emmeans and modelsummary hand all of a call's arguments to these.
hooks <- c(
  "get_data", "get_varcov", "get_vcov", "get_predict", "recover_data", "emm_basis", "tidy_custom",
  "glance_custom", "get_df", "get_predicted_ci", "find_formula", "find_statistic"
)

drawing <- function(x, ...) {
  file <- tempfile()
  grDevices::postscript(file)
  tryCatch(suppressWarnings(plot(x, ...)), finally = grDevices::dev.off())
  readLines(file)
}

test_that("every method refuses an argument that is misspelt", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  checked <- registered[!registered$generic %in% hooks, ]
  expect_setequal(checked$class, names(objects))
  for (i in seq_len(nrow(checked))) {
    method <- get(checked$method[i], asNamespace("anchorstats"))
    expect_error(
      method(objects[[checked$class[i]]], misspelt = 1),
      if (checked$generic[i] != "anova") "does not take `misspelt`",
      class = "anchorstats_option_error",
      label = checked$method[i]
    )
  }
  expect_refusal(plot(heat, misspelt = 1), "`misspelt`")
  expect_refusal(update(fit, lamda = NULL), "`lamda`")
  expect_refusal(print(summary(update(fit, alpha = 1)), signif.stars = FALSE), "`signif.stars`")
})

test_that("a summary's third argument still turns the stars off", {
  shown <- function(...) capture.output(print(summary(fit), ...))
  expect_equal(shown(3, FALSE), shown(3, signif.stars = FALSE))
})

test_that("every object prints with R's own options, alone, in a list and in a document", {
  options <- list(digits = 3, quote = FALSE, useSource = FALSE, max = 999, width = 70, right = TRUE)
  classes <- registered$class[registered$generic == "print"]
  for (object in c(objects[classes], list(summary(update(fit, alpha = 1))))) {
    alone <- capture.output(do.call(print, c(list(object), options)))
    listed <- capture.output(do.call(print, c(list(list(object)), options)))
    expect_equal(listed, c("[[1]]", alone, ""))
    expect_output(print(list(object, quakes[1, ]), row.names = FALSE, zero.print = "."), "stations")
    expect_output(knitr::knit_print(object, options = list(), inline = FALSE))
  }
})

test_that("printing honours what it takes", {
  shown <- function(...) capture.output(print(...))
  tables <- paste0("anchor_", c("path", "backtest", "shift", "levels", "sensitivity"))
  for (object in objects[c(tables, "anchor_lm", "summary.anchor_lm", "anchor_risk")]) {
    expect_false(identical(shown(object, digits = 2), shown(object, digits = 7)))
  }
  for (object in objects[tables]) {
    expect_match(shown(object, row.names = TRUE), "^1 ", all = FALSE)
  }
  expect_match(shown(summary(fit)), "Signif. codes", all = FALSE)
  expect_no_match(shown(summary(fit), signif.star = FALSE), "Signif. codes")
})

test_that("a plot honours a style or refuses it", {
  styles <- list(col = "red", lty = "dotted", lwd = 5, pch = 3, cex = 2, main = "Title", las = 1)
  cases <- list(
    list(objects$anchor_cv, refuses = c("pch", "cex")),
    list(objects$anchor_backtest, refuses = c("lty", "lwd", "cex")),
    list(heat, refuses = c("lty", "lwd", "pch", "cex"))
  )
  for (case in cases) {
    plain <- drawing(case[[1]])
    expect_identical(drawing(case[[1]]), plain)
    for (name in names(styles)) {
      styled <- function() do.call(drawing, c(case[1], styles[name]))
      if (name %in% case$refuses) {
        expect_refusal(styled(), in_backticks(name))
      } else {
        expect_false(identical(styled(), plain), label = name)
      }
    }
  }
})

test_that("a backtest and a sensitivity table print each row on one line of 80 characters", {
  large <- update(fit, data = transform(d, y = 1000 * y, g = paste(g, "of the river")))
  shown <- capture.output(backtest(large, ~g))
  expect_lte(max(nchar(shown)), 80)
  expect_match(shown, "^ *west of the river .* FALSE$", all = FALSE)
  table <- sensitivity(large, c(0.5, 1))
  shown <- capture.output(table)
  expect_lte(max(nchar(shown)), 80)
  expect_length(grep("^ *reliability ", shown), 3)
  expect_length(shown, 14)
  expect_match(shown, format(table$fitted_value, digits = 4)[1], all = FALSE, fixed = TRUE)
  expect_length(capture.output(table[c("reliability", "value")]), 3)
})
