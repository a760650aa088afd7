# At lambda = 0, every method and partner function gives glm's answer under the same covariance.

rows <- make_outcomes(150)
rows$site <- rep(1:30, 5)
rows$g <- factor(rows$g)
rows$state <- factor(rows$event, labels = c("well", "ill"))
gaps <- rows
gaps$x1[1] <- NA
gaps$years[5] <- NA
gaps$w[c(9, 30)] <- NA

# glm's working weights are one step behind its coefficients, so it is run until nothing moves.
exact_glm <- list(epsilon = 1e-15, maxit = 200)

# A fit, the glm of the same rows, and that glm's robust covariance and degrees of freedom.
pair <- function(formula, family, ..., data = rows, own = list()) {
  env <- list2env(list(fitted_rows = data, complete_rows = data[!is.na(data$w), ]))
  environment(formula) <- env
  whole <- formula
  whole[[3]] <- call("|", formula[[3]], quote(w))
  fit <- do.call("anchor_glm", c(whole, family, quote(fitted_rows), 0, list(...), own), envir = env)
  arguments <- c(formula, family, quote(complete_rows), list(..., control = exact_glm))
  plain <- do.call("glm", arguments, envir = env)
  clustered <- !is.null(own$cluster)
  list(
    fit = fit,
    plain = plain,
    v = if (clustered) sandwich::vcovCL(plain, ~site, "HC1") else sandwich::vcovHC(plain, "HC1"),
    df = if (clustered) 29 else Inf,
    k = names(coef(fit, complete = FALSE)),
    data = env$complete_rows[names(residuals(plain)), ]
  )
}

pairs <- suppressWarnings(list(
  factor = pair(state ~ x1 + g, "binomial"),
  trials = pair(cbind(won, lost) ~ x1 + g, "binomial", own = list(cluster = ~site)),
  rate = pair(count ~ x1 + g + offset(log(years)), "poisson", weights = quote(weight)),
  incomplete = pair(count ~ x1 + g, "poisson", offset = quote(log(years)), data = gaps),
  gaussian = pair(y ~ x1 + g + offset(x2), "gaussian")
))

conforms <- function(name, check) {
  for (kind in names(pairs)) {
    testthat::test_that(paste0("glm: ", name, ": ", kind), {
      eval(check, pairs[[kind]], environment(conforms))
    })
  }
}

conforms("accessors", quote({
  expect_equal(vcov(fit), v, tolerance = 1e-6)
  expect_near(confint(fit, level = 0.9), lmtest::coefci(plain, k, 0.9, v, df))
  expect_near(coef(summary(fit)), lmtest::coeftest(plain, v, df))
  methods <- c(coef, fitted, residuals, weights, nobs, deviance, model.matrix, predict)
  for (method in methods) {
    expect_equal(method(fit), method(plain), tolerance = 1e-6)
  }
  for (type in c("working", "response", "deviance", "pearson")) {
    expect_equal(residuals(fit, type), residuals(plain, type), tolerance = 1e-6)
  }
  expect_near(weights(fit, "working"), weights(plain, "working"))
  expect_equal(family(fit)[c("family", "link")], family(plain)[c("family", "link")])
  expect_equal(c(model.frame(fit)), c(model.frame(plain)))
  shared <- c("deviance.resid", "deviance", "df.residual", "null.deviance", "df.null")
  expect_equal(summary(fit)[shared], summary(plain)[shared], tolerance = 1e-6)
}))

conforms("predictions", quote({
  x <- model.matrix(~ x1 + g, rows)
  se <- sqrt(diag(x %*% v %*% t(x)))
  eta <- predict(plain, rows)
  link <- predict(fit, rows, se.fit = TRUE)
  expect_near(c(link$fit, link$se.fit), c(eta, se))
  found <- predict(fit, rows, "response", se.fit = TRUE, interval = "confidence")
  expect_near(found$fit[, "fit"], predict(plain, rows, "response"))
  expect_near(found$se.fit, se * family(plain)$mu.eta(eta))
  expect_near(found$fit[, "upr"], family(plain)$linkinv(eta + qt(0.975, df) * se))
}))

conforms("broom", quote({
  expected <- exp(cbind(coef(plain), lmtest::coefci(plain, k, 0.95, v, df)))
  found <- tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_near(as.matrix(found[c("estimate", "conf.low", "conf.high")]), expected)
  expect_near(tidy(fit, vcov = 2 * v)$p.value, lmtest::coeftest(plain, 2 * v, df)[, 4])
  shared <- c("null.deviance", "df.null", "deviance", "nobs")
  expect_near(unlist(glance(fit)[shared]), unlist(broom::glance(plain)[shared]))
  for (asked in list(list(), list(type.predict = "response", type.residuals = "pearson"))) {
    found <- lapply(list(fit, plain), function(m) do.call(augment, c(list(m), asked)))
    for (column in c(".fitted", ".resid")) {
      expect_near(found[[1]][[column]], found[[2]][[column]])
    }
  }
  expect_near(augment(fit, newdata = rows)$.fitted, predict(plain, rows))
}))

conforms("sandwich", quote({
  for (covariance in c(
    function(m) sandwich::vcovHC(m, "HC0"),
    function(m) sandwich::vcovCL(m, ~site),
    function(m) sandwich::NeweyWest(m, 2, prewhite = FALSE)
  )) {
    expect_near(covariance(fit), covariance(plain))
  }
  fifths <- data$site %% 5
  left_out <- sapply(0:4, function(i) {
    kept <- fifths != i
    x <- model.matrix(plain)[kept, ]
    prior <- weights(plain)[kept]
    offset <- plain$offset[kept]
    coef(glm.fit(x, plain$y[kept], prior, offset = offset, family = family(plain)))
  })
  expect_near(sandwich::vcovJK(fit, fifths), cov(t(left_out)) * 16 / 5)
}))

conforms("Wald tests and inflation", quote({
  b <- coef(plain)[c("gsouth", "gwest")]
  statistic <- drop(b %*% solve(v[names(b), names(b)], b))
  smaller <- update(fit, . ~ . - g, evaluate = FALSE)
  smaller <- suppressWarnings(eval(smaller, environment(formula(fit))))
  found <- suppressWarnings(c(
    anova(fit, test = "Chisq")["g", "Chisq"],
    anova(smaller, fit, test = "Chisq")$Chisq[2],
    car::Anova(fit, test.statistic = "Chisq")["g", "Chisq"],
    lmtest::waldtest(smaller, fit, test = "Chisq")$Chisq[2]
  ))
  expect_near(found, rep(statistic, 4))
  expect_near(car::vif(fit), car::vif(plain))
}))

conforms("marginaleffects", quote({
  for (ask in c(
    function(...) marginaleffects::avg_comparisons(..., variables = "g"),
    function(...) marginaleffects::avg_predictions(..., by = "g")
  )) {
    for (type in c("response", "link")) {
      suppressWarnings({
        found <- ask(fit, type = type)
        expected <- ask(plain, type = type, newdata = data, vcov = v)
      })
      expect_close(found$estimate, expected$estimate, 1e-5)
      expect_close(found$std.error, expected$std.error, 1e-4)
    }
  }
}))

conforms("emmeans", quote({
  for (type in c("link", "response")) {
    found <- summary(emmeans::emmeans(fit, "g", type = type))
    expected <- summary(emmeans::emmeans(plain, "g", type = type, vcov. = v, df = df))
    expect_equal(names(found), names(expected))
    expect_near(as.matrix(found[-1]), as.matrix(expected[-1]))
  }
}))

conforms("ggeffects and insight", quote({
  found <- ggeffects::ggpredict(fit, "g", condition = c(x1 = 1, x2 = 0, years = 2), verbose = FALSE)
  grid <- data.frame(x1 = 1, x2 = 0, years = 2, g = found$x)
  expected <- predict(fit, grid, "response", interval = "confidence")
  expect_near(c(found$predicted, found$conf.low, found$conf.high), expected)
  found <- as.data.frame(insight::get_predicted(fit, ci = 0.95))
  expected <- predict(fit, type = "response", interval = "confidence")
  expect_near(as.matrix(found[c("Predicted", "CI_low", "CI_high")]), expected)
  expect_near(performance::rmse(fit), sqrt(mean(residuals(plain, "response")^2)))
}))

conforms("tables", quote({
  expected <- lmtest::coeftest(plain, v, df)
  found <- parameters::model_parameters(fit)
  expect_near(as.matrix(found[c("Coefficient", "SE", "p")]), expected[, c(1, 2, 4)])
  found <- texreg::extract(fit)
  expect_near(c(found@coef, found@se), expected[, 1:2])
  table <- modelsummary::modelsummary(
    list(plain, fit),
    "data.frame",
    exponentiate = TRUE,
    coef_rename = TRUE,
    gof_map = NA
  )
  is_estimate <- table$statistic == "estimate"
  expect_equal(table[is_estimate, 5], table[is_estimate, 4])
  found <- modelsummary::get_estimates(fit, vcov = ~site)
  expect_near(found$std.error, sqrt(diag(sandwich::vcovCL(plain, ~site))))
}))
