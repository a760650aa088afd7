# Asking Python for a fit.

default_cov_type <- function(given, maxlags) {
  if (length(given$cluster)) {
    "cluster"
  } else if (length(maxlags)) {
    "HAC"
  } else if (length(given$time)) {
    "EWC"
  } else {
    "HC1"
  }
}

# Give Python's `cov_kwds`: the settings in `...` that the user gave, and a bootstrap's seed.
covariance_settings <- function(cov_type, ...) {
  settings <- list(...)
  if (identical(cov_type, "bootstrap")) {
    settings$rng <- draw_seed()
  }
  Filter(length, settings)
}

# Python's seed comes from R's generator, so that set.seed() governs both.
draw_seed <- function() sample.int(2^31 - 1, 1)

# `options` are the arguments of Python's `fit`, under their names there.
fit_request <- function(model, training, options, target) {
  reader <- target_reader(
    parts = shifted_sets(proxy_parts(training$parts), model$pooled),
    columns = column_names(shifted_sets(proxy_parts(training$encoded), model$pooled)),
    weights = weights_rule(training)
  )
  extras <- send_extras(training$extras, training$chosen$rows)
  design <- list(
    parts = lapply(training$encoded, send_part),
    weights = extras$weights,
    absorb = extras$absorb,
    formula = as_utf8(deparse1(stats::formula(model$formula))),
    pooled = model$pooled
  )
  list(
    model = model$variant,
    rank = model$rank,
    design = c(design, training$chosen$losses),
    level_names = send_text(anchor_levels(training$parts)),
    options = options,
    groups = extras$groups,
    time = extras$time,
    target = send_target(target, reader)
  )
}

# Make Python's call of this `name`. If it finds the regressors collinear, make it again without the
# aliased ones, and add those to the reply as `aliases`.
fit_estimable <- function(name, request, training) {
  # A penalty shares a slope among collinear columns, so dropping one would change the answer.
  if (!is.null(request$options$alpha)) {
    return(call_for_fit(name, request))
  }
  refit_without_aliases <- function(error) {
    regressors <- training$encoded[[regressor_role]]
    weights <- training$extras$weights[[1]][training$chosen$rows]
    aliases <- find_aliases(regressors$x, weights, request$design$absorb)
    if (is.null(aliases) || all(aliases$columns)) {
      stop(error)
    }
    request$design$parts[[regressor_role]] <- send_part(without_aliases(regressors, aliases))
    c(call_for_fit(name, request), list(aliases = aliases))
  }
  tryCatch(call_for_fit(name, request), anchorstats_collinearity_error = refit_without_aliases)
}

# The reply holds the model matrices. Listing them as `held` saves Python from copying them back.
call_for_fit <- function(name, request) {
  request$held <- lapply(request$design$parts, `[[`, "values")
  call_python(name, request)
}
