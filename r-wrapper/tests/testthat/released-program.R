# A broad program of the exported functions. With release 6b06f90, `write_recording()` wrote
# released-6b06f90.json, which is never written again.

# Flatten an answer to names such as `risk.value` and `curve.se.2`, leaving out text.
named_numbers <- function(answer, path = character()) {
  if (inherits(answer, "anchor_risk")) {
    limits <- confint(answer)
    answer <- c(
      unclass(answer)[c("value", "plug_in", "se", "doubtful")],
      conf_low = limits[[1]],
      conf_high = limits[[2]],
      upper_bound = upper_bound(answer, 0.9)[[1]]
    )
  }
  if (!is.list(answer) && !is.numeric(answer) && !is.logical(answer)) {
    return(NULL)
  }
  stopifnot(length(answer) > 0)
  if (!is.list(answer) && length(answer) == 1) {
    return(stats::setNames(as.numeric(answer), paste(path, collapse = ".")))
  }
  labels <- if (is.null(names(answer))) seq_along(answer) else names(answer)
  unlist(lapply(seq_along(answer), function(i) named_numbers(answer[[i]], c(path, labels[i]))))
}

# Key a table's numbers by its columns of text, so that the order of its rows does not matter.
by_label <- function(table, columns) {
  table <- as.data.frame(table)
  split(table, do.call(paste, c(table[columns], sep = ".")))
}

of_fit <- function(fit) {
  list(
    coef = coef(fit),
    se = sqrt(diag(vcov(fit))),
    confint = confint(fit, level = 0.9),
    nobs = nobs(fit),
    df = df.residual(fit),
    risk = worst_case_risk(fit),
    mse = mean_squared_error(fit)
  )
}

of_test <- function(test) {
  shown <- c("statistic", "parameter", "p.value", "estimate", "stderr", "conf.int")
  unclass(test)[intersect(shown, names(test))]
}

fitting_answers <- function(rows) {
  one <- y ~ x1 + x2 | w
  two <- y ~ x1 + x2 | w | z
  seeded <- function(...) {
    set.seed(1)
    anchor_lm(one, rows, 3, cov_type = "bootstrap", reps = 199, ...)
  }
  fits <- list(
    observed = anchor_lm(y ~ x1 * x2 + g | a + b, rows, 3, observed = TRUE),
    proxy = anchor_lm(one, rows, 3),
    cross = anchor_lm(two, rows, 3),
    pooled = anchor_lm(two, rows, 3, pooled = TRUE),
    factor = anchor_lm(y ~ x1 + x2 | g, rows, 3),
    target = anchor_lm(one, rows, target = list(mean = 0.5, cov = 3)),
    sample = anchor_lm(one, rows, target = rows[rows$a > -0.5, ]),
    weighted = anchor_lm(one, rows, 3, weights = rows$weight),
    reliability = anchor_lm(one, rows, 3, reliability = 0.8),
    debias = anchor_lm(one, rows, 3, debias = TRUE),
    aliased = anchor_lm(y ~ x1 + x2 + I(x1 + x2) | w, rows, 3),
    absorbed = anchor_lm(one, rows, 3, absorb = ~site),
    two_factors = anchor_lm(one, rows, 3, absorb = ~ site + day, cluster = ~site),
    hc3 = anchor_lm(one, rows, 3, cov_type = "HC3"),
    two_way = anchor_lm(one, rows, 3, cluster = ~ site + day),
    hac = anchor_lm(one, rows, 3, maxlags = 3),
    ewc = anchor_lm(one, rows, 3, time = ~day),
    jackknife = anchor_lm(one, rows, 3, cov_type = "jackknife", cluster = ~site),
    bootstrap = seeded(),
    bca = seeded(interval = "bca"),
    blocks = seeded(block_length = 6)
  )
  lapply(fits, of_fit)
}

question_answers <- function(rows, new) {
  fit <- anchor_lm(y ~ x1 + x2 | w, rows, 3)
  ols <- anchor_lm(y ~ x1 + x2 | w, rows, 0)
  aimed <- anchor_lm(y ~ x1 + x2 | w, rows, target = list(mean = 1))
  pooled <- anchor_lm(y ~ x1 + x2 | w | z, rows, 3, pooled = TRUE)
  by_level <- anchor_lm(y ~ x1 + x2 | g, rows, 3)
  lasso <- anchor_lm(y ~ x1 + x2 | w, rows, 3, alpha = 0.2, l1_ratio = 0.5)
  away <- list(mean = -0.5, cov = 2)
  lambdas <- c(0, 4)
  list(
    worst_case_risk = list(
      other = worst_case_risk(fit, 1.5),
      on = worst_case_risk(fit, 2, on = new),
      folds = worst_case_risk(fit, 2, folds = 5, seed = 1),
      aimed = worst_case_risk(aimed, 2),
      aimed_folds = worst_case_risk(aimed, 2, folds = 5)
    ),
    risk_under = list(own = risk_under(fit, away), on = risk_under(fit, away, on = new)),
    mean_squared_error = list(
      on = mean_squared_error(fit, new),
      folds = mean_squared_error(fit, folds = 4)
    ),
    risk_curve = risk_curve(fit, lambdas, level = 0.9),
    compare_risk = list(
      on = of_test(compare_risk(fit, ols, 2, new)),
      plain = of_test(compare_risk(fit, ols, on = new, shift = FALSE)),
      folds = of_test(compare_risk(fit, ols, folds = 5))
    ),
    summary_table = by_label(summary_table(list(ols, fit), on = new), c("row", "statistic")),
    anchor_path = unclass(anchor_path(fit, lambdas))[c("coefficients", "risk")],
    cross_validate = list(
      plain = unclass(cross_validate(fit, ~site, lambdas, "max", folds = 5))["scores"],
      ridge = unclass(cross_validate(fit, ~g, lambdas, alphas = c(0.01, 0.3)))
    ),
    sensitivity = sensitivity(fit, c(1, 0.8)),
    invariance_test = of_test(invariance_test(fit)),
    proxy_test = of_test(proxy_test(pooled)),
    worst_shift = list(
      proxy = unclass(worst_shift(fit)),
      aimed = unclass(worst_shift(aimed, 2)),
      factor = by_label(worst_shift(by_level)$table, "level")
    ),
    lambda_for = list(away = lambda_for(fit, away)),
    backtest = by_label(backtest(fit, ~g), "group"),
    risk_of = risk_of(fit, 2 * rows$x1 - rows$x2, 2),
    penalised = list(coef = coef(lasso), risk = worst_case_risk(lasso, on = new)),
    predict = list(
      confidence = predict(fit, new[1:2, ], interval = "confidence"),
      prediction = predict(fit, new[1:2, ], interval = "prediction", level = 0.9)
    ),
    tidy = by_label(tidy(fit, conf.int = TRUE), "term"),
    glance = glance(fit),
    augment = augment(fit, se_fit = TRUE)[1:2, c(".fitted", ".resid", ".se.fit")],
    anova = as.data.frame(anova(fit)),
    update = coef(update(fit, . ~ . + g, data = rows, lambda = 1))
  )
}

# Every number, under a name such as `fits.proxy.risk.value`.
program_numbers <- function(rows, new) {
  answers <- suppressWarnings(
    c(list(fits = fitting_answers(rows)), question_answers(rows, new)),
    classes = "anchorstats_warning"
  )
  numbers <- named_numbers(answers)
  stopifnot(!anyDuplicated(names(numbers)))
  numbers
}

# Each export's arguments, in order, with their defaults as text.
exported_arguments <- function() {
  exports <- sort(getNamespaceExports("anchorstats"))
  sapply(exports, simplify = FALSE, function(name) {
    lapply(formals(getExportedValue("anchorstats", name)), deparse1)
  })
}

registered_methods <- function() {
  methods <- getNamespaceInfo("anchorstats", "S3methods")
  # Users never hold an `anchor_draw`.
  methods <- methods[methods[, 2] != "anchor_draw", ]
  sort(paste(methods[, 1], methods[, 2], sep = "."))
}

write_recording <- function(path, rows, new) {
  recording <- list(
    exports = exported_arguments(),
    methods = registered_methods(),
    # As text, since JSON has no NA or Inf.
    numbers = lapply(program_numbers(rows, new), sprintf, fmt = "%.12g")
  )
  jsonlite::write_json(recording, path, auto_unbox = TRUE, pretty = TRUE)
}
