test_that("a missing value in any role drops its row, and is counted", {
  for (column in c("y", "x1", "g", "w", "z", "weight", "site")) {
    messy <- d
    messy[c(3, 50), column] <- NA
    fit <- anchor_lm(y ~ scale(x1) + g | w | z, messy, 2, weights = weight, cluster = ~site)
    clean <- update(fit, data = na.omit(messy))
    expect_equal(fitted(fit), fitted(clean))
    expect_same_risk(fit$risk, clean$risk)
    expect_match(fit$facts[["Rows"]], "298 used, 2 dropped (missing values: 2)", fixed = TRUE)
    judged <- update(fit, data = other)
    expect_same_risk(
      worst_case_risk(judged, on = messy),
      worst_case_risk(judged, on = na.omit(messy))
    )
  }
})

test_that("full-length clusters and weights line up under subset", {
  d$x1[c(3, 200)] <- NA
  fit <- anchor_lm(y ~ x1 | w, d, subset = x2 < -1, weights = d$weight, cluster = d$site)
  clean <- na.omit(d[d$x2 < -1, ])
  expect_same_fit(fit, anchor_lm(y ~ x1 | w, clean, weights = weight, cluster = ~site))
})

test_that("emptied levels and rows of zero weight are gone", {
  d$g <- factor(d$g, c("east", "north", "south", "west"))
  clean <- anchor_lm(y ~ x1 + g | w, droplevels(d[d$g != "north", ]), weights = weight)
  expect_same_fit(update(clean, data = d, subset = g != "north"), clean)
  expect_same_fit(update(clean, data = d, weights = weight * (g != "north")), clean)
})

test_that("kinds of columns change nothing", {
  fit <- anchor_lm(y ~ x1 + g | w, d, cluster = ~site)
  ids <- list(paste("site", d$site), factor(d$site), as.Date("2020-01-01") + d$site, cbind(d$site))
  for (id in ids) {
    expect_same_fit(update(fit, cluster = id), fit)
  }
  expect_same_fit(update(fit, y > 4 ~ .), update(fit, as.numeric(y > 4) ~ .))
  d$n <- as.integer(d$x1 * 1e5)
  expect_same_fit(update(fit, . ~ n + I(n * n)), update(fit, . ~ n + I(n^2)))
})

test_that("odd names stay text", {
  for (name in c("my x", "a|b", "50%", "<b>", "stop('run')", "gr\u00f6\u00dfe")) {
    odd <- d
    odd[c(name, paste0(name, 2))] <- d[c("x1", "w")]
    formula <- eval(bquote(y ~ .(as.name(name)) | .(as.name(paste0(name, 2)))))
    fit <- anchor_lm(formula, odd, target = list(mean = setNames(1, paste0(name, 2)), cov = 2))
    expect_same_fit(fit, anchor_lm(y ~ x1 | w, d, target = list(mean = 1, cov = 2)))
    expect_equal(predict(fit, odd), fitted(fit))
    expect_no_match(format(summary_table(fit), "html"), "<b>")
  }
})

test_that("a target with names is matched by name", {
  fit <- anchor_lm(y ~ x1 | a + b, d, target = list(mean = c(-1, 1), cov = c(2, 3)))
  cov <- matrix(c(3, 0, 0, 2), 2, dimnames = list(c("b", "a"), c("b", "a")))
  expect_same_fit(update(fit, target = list(mean = c(b = 1, a = -1), cov = cov)), fit)
})

test_that("predict takes any rows", {
  fit <- anchor_lm(y ~ scale(x1) + splines::bs(x2, 4) + g | w, d)
  new <- d[c("g", "x2", "x1")]
  for (rows in list(7, which(d$g == "west"), 300:1)) {
    expect_equal(predict(fit, new[rows, ]), fitted(fit)[rows])
  }
  expect_length(predict(fit, new[0, ]), 0)
  for (column in names(new)) {
    gap <- new[1:2, ]
    gap[1, column] <- NA
    expect_close(predict(fit, gap), c(NA, fitted(fit)[2]))
    expect_close(predict(fit, replace(new[1, ], column, NA)), NA_real_)
  }
})

test_that("a bad column gets an error that names it and the cause, in every call", {
  fit <- anchor_lm(y ~ x1 + g | w, other)
  spoilers <- list(
    "text" = function(x) sub(".", ",", round(x, 2), fixed = TRUE),
    "text" = function(x) replace(x, 4, "n/a"),
    "infinite" = function(x) replace(x, 4, -Inf),
    "dates" = function(x) as.Date("2020-01-01") + seq_along(x)
  )
  for (i in seq_along(spoilers)) {
    for (column in c("y", "x1", "w")) {
      bad <- replace(d, column, list(spoilers[[i]](d[[column]])))
      message <- paste0("'", column, "'.*", names(spoilers)[i])
      expect_error(update(fit, data = bad), message, class = "anchorstats_data_error")
      expect_error(worst_case_risk(fit, on = bad), message, class = "anchorstats_data_error")
      if (column == "x1") {
        expect_error(predict(fit, bad), message, class = "anchorstats_data_error")
      }
      if (column == "w") {
        expect_error(risk_under(fit, bad), message, class = "anchorstats_data_error")
      }
    }
  }
  expect_error(
    update(fit, . ~ log(x1), data = transform(d, x1 = paste0(site, "%"))),
    "'x1' is text"
  )
})

test_that("other faults are named", {
  fit <- anchor_lm(y ~ x1 + g | w, d)
  x1 <- 1
  expect_error(predict(fit, d["g"]), "no column 'x1'")
  expect_error(worst_case_risk(fit, on = other["g"]), "in `on` have no column 'y'")
  expect_error(risk_under(fit, other["g"]), "in `target` have no column")
  expect_error(
    predict(fit, transform(d, g = "east")),
    "'g' has levels that training never saw: 'east'"
  )
  expect_error(predict(update(fit, . ~ I(x1 - mean(x1))), other), "depends on other rows")
  expect_error(update(fit, . ~ . + nothing), "no column 'nothing'")
  expect_error(update(fit, weights = x2), "'x2' are negative")
  expect_error(update(fit, cluster = 1:9), "'cluster' has 9 rows")
  expect_error(update(fit, cluster = ~ I(0 * site)), "one cluster")
  expect_error(update(fit, subset = x2 > 99), "No rows are left")
  expect_error(update(fit, data = transform(d, w = NA)), "values.. Values are missing in 'w'.$")
  expect_error(anchor_lm(y ~ x1 + x2 | w, d[1:3, ]), "3 parameters.*only 3 rows")
  expect_error(update(fit, . ~ . + factor(seq_along(y))), "makes 299 columns")
  expect_error(anchor_lm(y ~ x1 + y | w, d), "'y' is also used as a regressor")
  expect_error(anchor_lm(exp(y) ~ x1 | y, d), "also used as an anchor or proxy")
  expect_error(anchor_lm(y ~ x1, d), "y ~ x | w", fixed = TRUE, class = "anchorstats_formula_error")
  expect_error(update(fit, data = transform(d, w = c(NA, w[-1])), na.action = na.fail), "in 'w'")
  expect_warning(update(fit, data = transform(d, g = replace(g, 1:9, "West "))), "only in case")
})

test_that("changing the data after the fit changes nothing", {
  table <- d
  fit <- anchor_lm(y ~ x1 | w, table)
  before <- list(worst_case_risk(fit, 3), cross_validate(fit, ~g, 1))
  table$y <- table$g <- 0
  expect_equal(list(worst_case_risk(fit, 3), cross_validate(fit, ~g, 1)), before)
})

shown_terms <- function(table) {
  lines <- strsplit(format(table, "html"), "\n")[[1]]
  labels <- sub("^<tr[^>]*><th[^>]*>([^<]*)<.*", "\\1", grep("^<tr", lines, value = TRUE))
  labels <- labels[seq_len(match("lambda", labels) - 1)]
  labels[nzchar(labels)]
}

test_that("a table's terms are labelled, kept and dropped by R's names", {
  d$g <- paste0(d$g, ":1")
  d[["my \u00e9"]] <- d$x2
  fit <- anchor_lm(as.formula("y ~ x1 * g + `my \u00e9` + factor(day > 9) | w"), d, 2)
  labels <- c("(Intercept)" = "Constant", x1 = "Income", g = "Region", "gwest:1" = "West")
  labels[["my \u00e9"]] <- "\u03b2"
  expect_equal(
    shown_terms(summary_table(fit, labels = labels, drop = "factor(day > 9)")),
    c(
      c("Constant", "Income", "Region [south:1]", "West", "\u03b2"),
      paste("Income \u00d7", c("Region [south:1]", "West"))
    )
  )
  kept <- summary_table(fit, keep = c("g", "(Intercept)"), drop = "gsouth:1")
  expect_equal(shown_terms(kept), c("gwest:1", "(Intercept)"))
  expect_equal(as.data.frame(kept), as.data.frame(summary_table(fit)))
  expect_warning(summary_table(fit, labels = c(X1 = "A")), "'x1'", class = "anchorstats_warning")
})

test_that("a table has digits, stars, a caption and its fixed effects", {
  fit <- anchor_lm(y ~ x1 | w, d, 0, absorb = ~site)
  table <- summary_table(fit, labels = c(site = "Site"), digits = 2, stars = TRUE, caption = "5%")
  dummies <- lm(y ~ x1 + factor(site), d)
  within <- 1 - deviance(dummies) / deviance(lm(y ~ factor(site), d))
  text <- gsub(" +", " ", format(table))
  expect_match(text, sprintf("x1 %.2f***\n", coef(dummies)[["x1"]]), fixed = TRUE)
  expect_match(text, "Site fixed effects Yes", fixed = TRUE)
  expect_match(text, sprintf("Within R\u00b2 %.2f\n", within), fixed = TRUE)
  expect_match(format(table, "latex"), "\\caption{5\\%}", fixed = TRUE)
  expect_match(format(table, "html"), "<caption>5%</caption>", fixed = TRUE)
  expect_match(format(summary_table(fit, stars = 0.2)), "values: * p < 0.2.", fixed = TRUE)
  marked <- summary_table(fit, stars = c("*" = 0.05, "+" = 0.1))
  expect_match(format(marked), "+ p < 0.1, * p < 0.05.", fixed = TRUE)
})

test_that("a table's bad options are refused", {
  fit <- anchor_lm(y ~ x1 | w, d, 2)
  bad <- list(
    labels = list("A", c(x1 = NA), c(x1 = "A", x1 = "B"), c(x1 = 1), list(x1 = c("A", "B"))),
    keep = list("x9", 1, NA_character_, character()),
    drop = list("x9", TRUE),
    digits = list(-1, 1.5, 1:2, NA, "2", numeric()),
    stars = list(NA, 5, "yes", c(a = 0.1, 0.05), numeric()),
    caption = list(1, c("a", "b"), NA_character_, "")
  )
  for (option in names(bad)) {
    for (value in bad[[option]]) {
      expect_refusal(do.call(summary_table, setNames(list(fit, value), c("fits", option))), option)
    }
  }
})

test_that("only the LaTeX of a table warns of what pdflatex lacks", {
  table <- expect_no_warning(summary_table(anchor_lm(y ~ x1 | w, d, 2), caption = "\u4e2d"))
  expect_no_warning(format(table, "html"))
  expect_warning(format(table, "latex"), "pdflatex cannot", class = "anchorstats_latex_warning")
})

test_that("a caption cannot close the code block that holds its table", {
  table <- summary_table(anchor_lm(y ~ x1 | w, d, 2), caption = strrep("`", 79))
  expect_equal(anchorstats:::as_markup(table)[c(2, 4)], rep(strrep("`", 80), 2))
})

test_that("text that is not valid UTF-8 is refused, and Latin-1 that says so is read", {
  text <- rawToChar(as.raw(c(0x63, 0x61, 0x66, 0xe9)))
  Encoding(text) <- "UTF-8"
  fit <- anchor_lm(y ~ x1 | w, d)
  d$g[d$g == "west"] <- text
  in_column <- alist(
    anchor_lm(y ~ g | w, d),
    anchor_lm(y ~ x1 | g, d),
    anchor_lm(y ~ x1 | w, d, cluster = ~g),
    anchor_lm(y ~ x1 | w, d, absorb = ~g),
    anchor_lm(y ~ x1 | w, d, absorb = ~ g:site)
  )
  for (call in in_column) {
    expect_refusal(eval(call), "In column 'g' the text 'caf<e9>' is not valid UTF-8")
  }
  elsewhere <- alist(
    summary_table(fit, caption = text),
    summary_table(fit, labels = c(x1 = text)),
    summary_table(setNames(list(fit), text)),
    anchor_lm(y ~ . | w, setNames(d[c("y", "w", "x1")], c("y", "w", text)))
  )
  for (call in elsewhere) {
    expect_refusal(eval(call), "'caf<e9>' is not valid UTF-8")
  }
  Encoding(d$g) <- "latin1"
  expect_equal(anchor_lm(y ~ g | w, d)$xlevels$g[1], "caf\u00e9")
})

test_that("two coefficients of one name are refused in a table, and warned of in a path", {
  d$q <- factor(1 + 10 * (d$site %% 2))
  d$q1 <- factor(d$unit %% 2)
  fit <- anchor_lm(y ~ q + q1 | w, d)
  expect_refusal(summary_table(fit), "More than one coefficient is named 'q11'")
  expect_warning(path <- anchor_path(fit, 0:1), "named 'q11'")
  expect_output(print(path), "q11 +q11")
  expect_close(parameters::model_parameters(fit)$Coefficient, coef(fit))
})

test_that("a table gives each warning once", {
  fits <- lapply(0:2, function(lambda) {
    suppressWarnings(anchor_lm(y ~ x1 + a + b | w, transform(d, b = a), lambda, cluster = ~g))
  })
  warnings <- capture_warnings(summary_table(fits, on = other))
  expect_length(grep("3 clusters", warnings), 1)
  expect_length(grep("not estimable", warnings), 1)
})

test_that("advice names only what R has", {
  fit <- anchor_lm(y ~ x1 + I(site == 3) | w, d)
  expect_error(sandwich::vcovJK(fit, ~site), "zero in every row. Drop it.$")
  for (formula in c(y ~ x1 + (1 | site), y ~ (1 + x1 | g) | w, y ~ x1 + (x2 || site) | w)) {
    expect_refusal(anchor_lm(formula, d), "There are no random effects")
  }
  either <- anchor_lm(y ~ x1 + (a > 0 | b > 0) | w, d, 0)
  expect_equal(coef(either), coef(lm(y ~ x1 + (a > 0 | b > 0), d)))
})

test_that("neither a column's units nor its origin hide that it differs", {
  for (move in c(function(x) x / 1e10, function(x) x + 1e9)) {
    rows <- transform(d, v = move(x1))
    small <- anchor_lm(y ~ v | w, rows)
    expect_equal(anova(small, anchor_lm(y ~ v + a | w, rows))$Df[2], 1)
    unrelated <- anchor_lm(y ~ v + a | w, transform(d, v = move(x2)))
    expect_refusal(anova(small, unrelated), "not nested")
    pooling <- anchor_lm(y ~ I(move(x1 - mean(x1))) | w, d)
    expect_refusal(predict(pooling, other), "depends on other rows")
    learning <- anchor_lm(y ~ poly(v, 3) | w, rows)
    expect_close(predict(learning, rows[1:3, ]), fitted(learning)[1:3], 1e-5)
  }
})

test_that("a column that is constant but for rounding is aliased", {
  x <- cbind("(Intercept)" = 1, x1 = d$x1, total = (d$weight + 0.1) - d$weight, far = 1e9 + d$x2)
  expect_gt(sd(x[, "total"]), 0)
  expect_equal(names(which(find_aliases(x, NULL, NULL)$columns)), "total")
})

test_that("an environment that holds the data is left as it was", {
  rows <- list2env(transform(d, n = as.integer(site)))
  anchor_lm(y ~ I(n * n) | w, rows)
  expect_type(rows$n, "integer")
})
