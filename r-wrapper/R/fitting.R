# Asking Python for a fit.

# The arguments that take one value each.
single_arguments <- c(
  c("lambda", "cov_type", "maxlags", "reps", "block_length", "scheme", "interval", "use_t"),
  c("reliability", "debias", "rank", "alpha", "l1_ratio", "standardize")
)

# Carry out `anchor_lm()` or `anchor_glm()`. `arguments` is that call's environment, from which
# `substitute()` gets the code of an argument. `family` is Python's name for it.
fit_model <- function(arguments, family, call, caller) {
  do.call(check_single, mget(single_arguments, arguments), quote = TRUE)
  survey <- design_argument(arguments)
  data <- survey$data %||% as_model_data(arguments$data)
  given <- list(
    cluster = bare_or_value(arguments$cluster, substitute(cluster, arguments), data, caller),
    time = bare_or_value(arguments$time, substitute(time, arguments), data, caller),
    absorb = bare_or_value(arguments$absorb, substitute(absorb, arguments), data, caller)
  )
  model <- read_model(
    formula = stats::as.formula(arguments$formula, caller),
    family = family,
    data = data,
    absorb = given$absorb,
    observed = arguments$observed,
    pooled = arguments$pooled,
    rank = arguments$rank
  )
  training <- read_training(
    model = model,
    data = data,
    given = given,
    code = list(
      weights = if (is.null(survey)) substitute(weights, arguments) else design_weights(survey),
      subset = substitute(subset, arguments),
      offset = substitute(offset, arguments)
    ),
    na_action = arguments$na.action,
    contrasts = arguments$contrasts
  )
  request <- fit_request(model, training, fit_options(arguments, given), arguments$target)
  request$survey <- send_survey(survey, training$extras$weights, training$chosen$rows)
  reply <- fit_estimable(request, training)
  fit <- new_anchor_lm(reply$header, reply$vectors, rownames(training$frames[[outcome_role]]))
  fit$design <- arguments$design
  with_training(fit, training, reply$aliases, call)
}

# Give the arguments of Python's `fit`, under their names there.
fit_options <- function(arguments, given) {
  cov_type <- arguments$cov_type %||% default_cov_type(given, arguments$maxlags, arguments$design)
  cov_kwds <- covariance_settings(
    cov_type,
    maxlags = arguments$maxlags,
    reps = arguments$reps,
    block_length = arguments$block_length,
    scheme = arguments$scheme,
    interval = arguments$interval
  )
  options <- without_nulls(list(
    lam = arguments$lambda,
    cov_type = cov_type,
    cov_kwds = cov_kwds,
    use_t = arguments$use_t,
    reliability = arguments$reliability,
    debias = if (!isFALSE(arguments$debias)) arguments$debias,
    alpha = arguments$alpha,
    l1_ratio = arguments$l1_ratio,
    standardize = arguments$standardize
  ))
  check_penalty_options(names(options))
  if (!is.null(arguments$lambda) && !is.null(arguments$target)) {
    option_error(
      "Give `lambda` or `target`, not both: each says which shifts to expect. To swap them in ",
      "`update()`, set the old one to `NULL`."
    )
  }
  options
}

default_cov_type <- function(given, maxlags, design) {
  if (!is.null(design)) {
    "survey"
  } else if (length(given$cluster)) {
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
    offset = send_offsets(training$offsets, training$chosen$rows),
    family = model$family,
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

# Ask for a fit. If Python finds the regressors collinear, ask again without the aliased ones, and
# add those to the reply as `aliases`.
fit_estimable <- function(request, training) {
  # A penalty shares a slope among collinear columns, so dropping one would change the answer.
  if (!is.null(request$options$alpha)) {
    return(call_for_fit(request))
  }
  refit_without_aliases <- function(error) {
    regressors <- training$encoded[[regressor_role]]
    weights <- training$extras$weights[[1]][training$chosen$rows]
    aliases <- find_aliases(regressors$x, weights, request$design$absorb)
    if (is.null(aliases) || all(aliases$columns)) {
      stop(error)
    }
    request$design$parts[[regressor_role]] <- send_part(without_aliases(regressors, aliases))
    c(call_for_fit(request), list(aliases = aliases))
  }
  tryCatch(call_for_fit(request), anchorstats_collinearity_error = refit_without_aliases)
}

# The reply holds the model matrices. Listing them as `held` saves Python from copying them back.
call_for_fit <- function(request) {
  request$held <- lapply(request$design$parts, `[[`, "values")
  call_python("fit", request)
}
