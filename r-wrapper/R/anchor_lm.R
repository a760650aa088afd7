#' Anchor regression, and its proxy, pooled, targeted and penalised forms
#'
#' Fits the linear predictor with the least worst-case mean squared error over a set of shifts.
#' The formula says what is known about the anchor, and `lambda` or `target` says which shifts to
#' guard against. The worst case assumes equal noise at all values of the anchor. If the rows
#' contradict that by enough to matter, the summary says so, and if the noise adds over half the
#' risk, the fit warns: see [variance_test()].
#'
#' The first fit starts Python: see [python_ready()]. Errors inherit from
#' `anchorstats_error` and warnings from `anchorstats_warning`, and each kind has its own class.
#'
#' @param formula `y ~ x | w` for one anchor or proxy, `y ~ x | w | z` for two proxies, or
#'   `y ~ x | w1 | w2 | w3` with a bar for each of any number of pooled sets. What
#'   follows a bar is an anchor, not a fixed effect. Among the regressors, a dot stands for every
#'   column that is not the outcome, a proxy or absorbed. An aliased column's coefficient is `NA`,
#'   unless there is a penalty.
#' @param data,subset,weights,na.action,contrasts As in [lm()]. Rows of zero weight are dropped.
#'   A factor's level that missing values remove gives a warning.
#' @param lambda From -1 to 1e8. The fit guards against every shift of the anchor whose second
#'   moment is at most `1 + lambda` times that in training. Zero gives least squares: OLS, or with
#'   weights WLS. The default is 1.
#' @param target One shift, in place of `lambda`: `list(mean = , cov = )` for the proxy columns, or
#'   a data frame of their values. It describes the first of two cross proxies, and all pooled sets.
#'   `list(mean = )` keeps the training covariance. `weights` is evaluated in a data frame that has
#'   its columns, and any other is unweighted, with a warning. The result of [worst_shift()] is a
#'   target.
#' @param observed `TRUE` if `w` is the anchor itself, and not a noisy proxy.
#' @param cov_type `"HC1"`, `"HC0"`, `"HC3"`, `"cluster"`, `"jackknife"`, `"EWC"`, `"HAC"` or
#'   `"bootstrap"`. The default is `"cluster"` with `cluster`, `"HAC"` with `maxlags`, `"EWC"` with
#'   `time` alone, and otherwise `"HC1"`. For few clusters, use the jackknife.
#' @param cluster,time,absorb A formula such as `~ site`, a bare column, or a value for each row of
#'   `data`: one or two columns of clusters, the periods for EWC or HAC, and the factors whose fixed
#'   effects are taken out. `~ a + b` clusters two ways or absorbs both, and `a:b` or `a^b` stands
#'   for the cells of both.
#' @param maxlags The number of lags for HAC.
#' @param reps,block_length,scheme,interval For the bootstrap, which [set.seed()] governs: the
#'   number of draws (999), the length of moving blocks, `"pairs"` or `"bayesian"`, and
#'   `"percentile"`, `"bca"` or `"normal"`.
#' @param use_t Whether to use the t distribution. The default is `TRUE` with `cluster` or EWC.
#' @param reliability For one proxy, the least share of its variance that is signal.
#' @param debias Whether to take out the noise that many anchor columns fit.
#' @param pooled Whether to use the scores that the sets of proxies share. The sets may then have
#'   any widths, and every `lambda` of zero or more has a minimiser. The default is `TRUE` with
#'   three or more sets.
#' @param rank For pooled proxies, the anchor's dimension. The default is the narrowest set's width.
#' @param alpha The strength of a penalty, for many or collinear regressors. Unlike glmnet's, it is
#'   not the mix. The fit minimises half the risk plus
#'   `alpha * (l1_ratio * sum(abs(b)) + (1 - l1_ratio) * sum(b^2) / 2)` for the slopes `b`. It has
#'   no standard errors, and its risks need `on` or `folds`. [cross_validate()] can choose `alpha`.
#' @param l1_ratio From 0, the default, for ridge, to 1 for the lasso. Above 0, Python needs
#'   scikit-learn.
#' @param standardize Whether to penalise each slope per standard deviation of its regressor, as by
#'   default. The coefficients are in your units either way.
#' @return A list of class `anchor_lm`, which holds no pointer to Python. It has most of what an
#'   `lm` has, but no `qr`, `rank` or `effects`. It adds `estimator`, `lambda`, `risk`,
#'   `proxy_strength`, `influence` and `bootstrap_params`.
#'   A pooled fit has each score's `reliability`, and a penalised one has `penalty` and `converged`.
#'   Like a `glm`, it keeps `data`.
#' @inherit anchorstats-package references
#' @seealso [anchor_lm-methods], [worst_case_risk()], [anchor_path()], [summary_table()]
#' @examplesIf python_ready()
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' summary(fit)
#' update(fit, lambda = NULL, target = list(mean = 500, cov = 100^2))
#' update(fit, alpha = 0.5)
#' anchor_lm(stations ~ mag | depth | lat | long, data = quakes, lambda = 5)$reliability
#' @export
anchor_lm <- function(
  formula,
  data = NULL,
  lambda = NULL,
  target = NULL,
  observed = FALSE,
  subset = NULL,
  weights = NULL,
  na.action = getOption("na.action"), # nolint: object_name_linter.
  contrasts = NULL,
  cov_type = NULL,
  cluster = NULL,
  maxlags = NULL,
  time = NULL,
  reps = NULL,
  block_length = NULL,
  scheme = NULL,
  interval = NULL,
  use_t = NULL,
  reliability = NULL,
  debias = FALSE,
  absorb = NULL,
  pooled = NULL,
  rank = NULL,
  alpha = NULL,
  l1_ratio = NULL,
  standardize = NULL
) {
  check_single(
    lambda = lambda,
    cov_type = cov_type,
    maxlags = maxlags,
    reps = reps,
    block_length = block_length,
    scheme = scheme,
    interval = interval,
    use_t = use_t,
    reliability = reliability,
    debias = debias,
    rank = rank,
    alpha = alpha,
    l1_ratio = l1_ratio,
    standardize = standardize
  )
  if (!is.null(data) && !is.environment(data)) {
    data <- as.data.frame(data, optional = TRUE)
  }
  caller <- parent.frame()
  cluster <- bare_or_value(cluster, substitute(cluster), data, caller)
  time <- bare_or_value(time, substitute(time), data, caller)
  absorb <- bare_or_value(absorb, substitute(absorb), data, caller)
  formula <- expand_dot(Formula::Formula(stats::as.formula(formula, caller)), data, absorb)
  refuse_random_effects(formula, data)
  terms <- split_formula(formula, !is.null(absorb))
  pooled <- pooled %||% (length(terms) > 4)
  model <- model_class(length(terms) - 2, observed, pooled, rank)
  frames <- lapply(terms, evaluate_part, data, TRUE)
  # A part with no variables, such as `~ 1`, cannot tell how many rows there are.
  if (!ncol(frames[[2]])) {
    frames[[2]] <- structure(frames[[1]][0], terms = terms[[2]])
  }
  given <- list(cluster = cluster, time = time, absorb = absorb)
  weights_call <- substitute(weights)
  given$weights <- eval(weights_call, data, environment(formula))
  extras <- read_extras(
    given,
    data,
    if (is.language(weights_call)) deparse1(weights_call) else "weights"
  )
  subset <- eval(substitute(subset), data, environment(formula))
  # As in lm, a column that is taken from the dot still loses its incomplete rows.
  removed <- if (length(attr(formula, "removed"))) list(data[attr(formula, "removed")])
  chosen <- choose_rows(
    c(frames, removed),
    extras,
    subset_rows(subset, frames[[1]]),
    na.action,
    factors = factors_of(frames[-1])
  )
  if (is.logical(subset) && anyNA(subset) && identical(omission_class(na.action), "exclude")) {
    chosen$na_action <- with_undecided_rows(subset, chosen$rows, rownames(frames[[1]]))
  }
  check_contrasts(contrasts, frames)
  kept <- lapply(frames, take, chosen$rows)
  learnt <- learn_parts(kept, !is.null(absorb), contrasts, pooled = pooled)
  parts <- Map(function(l, frame) c(l$part, note_columns(frame, data, chosen$rows)), learnt, frames)

  cov_type <- cov_type %||%
    if (length(cluster)) {
      "cluster"
    } else if (length(maxlags)) {
      "HAC"
    } else if (length(time)) {
      "EWC"
    } else {
      "HC1"
    }
  settings <- list(
    maxlags = maxlags,
    reps = reps,
    block_length = block_length,
    scheme = scheme,
    interval = interval,
    rng = if (identical(cov_type, "bootstrap")) sample.int(2^31 - 1, 1)
  )
  options <- list(
    lam = lambda,
    cov_type = cov_type,
    cov_kwds = Filter(length, settings),
    use_t = use_t,
    reliability = reliability,
    debias = if (!isFALSE(debias)) debias,
    alpha = alpha,
    l1_ratio = l1_ratio,
    standardize = standardize
  )
  options <- Filter(Negate(is.null), options)
  check_penalty_options(names(options))
  if (!is.null(given$weights) && !is.character(given$weights)) {
    given$weights <- weights_call
  }
  reader <- target_reader(
    shifted_sets(parts[-(1:2)], pooled),
    column_names(shifted_sets(learnt[-(1:2)], pooled)),
    weights_rule(list(given = given, formula = formula, data = data, n_rows = nrow(frames[[1]])))
  )
  sent <- send_extras(extras, chosen$rows)
  design <- list(
    parts = lapply(learnt, function(item) send_part(item$encoded)),
    weights = sent$weights,
    absorb = sent$absorb,
    formula = as_utf8(deparse1(stats::formula(formula))),
    pooled = pooled
  )
  request <- list(
    model = model,
    rank = rank,
    design = c(design, chosen$losses),
    level_names = send_text(anchor_levels(parts)),
    options = options,
    groups = sent$groups,
    time = sent$time,
    target = send_target(target, reader)
  )
  reply <- fit_estimable(request, learnt[[2]]$encoded, extras, chosen$rows)
  parts[[2]]$aliases <- reply$aliases

  fit <- new_anchor_lm(reply$header, reply$vectors, rownames(kept[[1]]))
  fit$recipe <- NULL
  if (!is.null(reply$aliases)) {
    known <- !reply$aliases$columns
    fit$coefficients <- replace(known * NA_real_, known, fit$coefficients)
  }
  fit$model <- model_frame(formula, kept[[1]], kept[[2]], fit$weights, chosen$na_action)
  fit$terms <- attr(fit$model, "terms")
  own <- list(
    call = match.call(),
    formula = formula,
    parts = parts,
    given = given,
    data = data,
    rows = chosen$rows,
    n_rows = nrow(frames[[1]]),
    na.action = chosen$na_action,
    omits_complete_rows = omits_complete_rows(frames[1:2], chosen),
    assign = learnt[[2]]$encoded$assign,
    xlevels = parts[[2]]$levels,
    contrasts = parts[[2]]$contrasts
  )
  fit[names(own)] <- own
  fit
}

# Fit, and if Python finds the regressors collinear, fit again without the aliased ones.
fit_estimable <- function(request, regressors, extras, rows) {
  fit <- function(request) {
    call_python("fit", c(request, list(held = lapply(request$design$parts, `[[`, "values"))))
  }
  # A penalty shares a slope among collinear columns, so dropping one would change the answer.
  if (!is.null(request$options$alpha)) {
    return(fit(request))
  }
  tryCatch(
    fit(request),
    anchorstats_collinearity_error = function(error) {
      aliases <- find_aliases(regressors$x, extras$weights[[1]][rows], request$design$absorb)
      if (is.null(aliases) || all(aliases$columns)) {
        stop(error)
      }
      request$design$parts[[2]] <- send_part(without_aliases(regressors, aliases))
      c(fit(request), list(aliases = aliases))
    }
  )
}

model_class <- function(n_sets, observed, pooled, rank) {
  check_flags(observed = observed, pooled = pooled)
  if (n_sets > 1 && observed) {
    option_error(
      "`observed = TRUE` goes with `y ~ x | w`. An observed anchor needs no second proxy."
    )
  }
  check_pooling(n_sets, pooled, rank)
  kind <- if (pooled) "PooledProxy" else if (n_sets == 2) "CrossProxy" else if (!observed) "Proxy"
  paste0(kind, "AnchorRegression")
}

check_pooling <- function(n_sets, pooled, rank) {
  if (pooled && n_sets < 2) {
    option_error("`pooled = TRUE` needs two or more sets of proxies, as in `y ~ x | w1 | w2`.")
  }
  if (!pooled && n_sets > 2) {
    option_error("Three or more sets of proxies can only be pooled. Leave out `pooled = FALSE`.")
  }
  if (!pooled && !is.null(rank)) {
    option_error("`rank` is for pooled proxies. With two sets, add `pooled = TRUE`.")
  }
}
