#' Anchor regression, and its proxy, cross-proxy and targeted forms
#'
#' Fits the linear predictor with the least worst-case mean squared error over a set of shifts.
#' The formula says what is known about the anchor, and `lambda` or `target` says which shifts to
#' guard against.
#'
#' The Python package anchorstats computes the fit. It is looked for in `RETICULATE_PYTHON`, or
#' else in the active environment and then along the path. Errors inherit from
#' `anchorstats_error` and warnings from `anchorstats_warning`, and each kind has its own class.
#'
#' @param formula `y ~ x | w` for one anchor or proxy, or `y ~ x | w | z` for two proxies. What
#'   follows a bar is an anchor, not a fixed effect.
#' @param data,subset,weights,na.action,contrasts As in [lm()]. Rows of zero weight are dropped.
#' @param lambda From -1 to 1e8. The fit guards against every shift of the anchor whose second
#'   moment is at most `1 + lambda` times that in training. Zero gives OLS. The default is 1.
#' @param target One shift, in place of `lambda`: `list(mean = , cov = )` for the proxy columns, or
#'   a data frame of their values.
#' @param observed `TRUE` if `w` is the anchor itself, and not a noisy proxy.
#' @param cov_type `"HC1"`, `"HC0"`, `"cluster"`, `"HAC"`, `"jackknife"` or `"bootstrap"`. The
#'   default is `"cluster"` with `cluster`, `"HAC"` with `maxlags`, and otherwise `"HC1"`.
#' @param cluster,time,absorb A formula such as `~ site`, or a value for each row of `data`: one or
#'   two columns of clusters, the periods for HAC, and one factor whose fixed effects are taken out.
#' @param maxlags The number of lags for HAC.
#' @param reps,block_length,scheme,interval For the bootstrap, which [set.seed()] governs: the
#'   number of draws (999), the length of moving blocks, `"pairs"` or `"bayesian"`, and
#'   `"percentile"`, `"bca"` or `"normal"`.
#' @param use_t Whether to use the t distribution. The default is `TRUE` with `cluster`.
#' @param reliability For one proxy, the least share of its variance that is signal.
#' @param debias Whether to take out the noise that many anchor columns fit.
#' @return A list of class `anchor_lm`, which holds no pointer to Python. Beside what an `lm` has,
#'   it has `estimator`, `lambda`, `risk`, `proxy_strength`, `influence` and `bootstrap_params`.
#'   Like a `glm`, it keeps `data`.
#' @seealso [anchor_lm-methods], [worst_case_risk()], [anchor_path()], [summary_table()]
#' @examples
#' fit <- anchor_lm(stations ~ mag | depth, data = quakes, lambda = 5)
#' summary(fit)
#' update(fit, lambda = NULL, target = list(mean = 500, cov = 100^2))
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
  absorb = NULL
) {
  formula <- Formula::as.Formula(stats::as.formula(formula, parent.frame()))
  if (!is.null(data) && !is.environment(data)) {
    data <- as.data.frame(data, optional = TRUE)
  }
  terms <- split_formula(formula, !is.null(absorb))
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
  chosen <- subset_rows(eval(substitute(subset), data, environment(formula)), frames[[1]])
  chosen <- choose_rows(frames, extras, chosen, na.action)
  kept <- lapply(frames, take, chosen$rows)
  learnt <- learn_parts(kept, !is.null(absorb), contrasts)
  parts <- Map(function(l, frame) c(l$part, note_columns(frame, data, chosen$rows)), learnt, frames)

  cov_type <- cov_type %||%
    if (length(cluster)) {
      "cluster"
    } else if (length(maxlags)) {
      "HAC"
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
    debias = if (!isFALSE(debias)) debias
  )
  sent <- send_extras(extras, chosen$rows)
  design <- list(
    parts = lapply(learnt, function(item) send_part(item$encoded)),
    weights = sent$weights,
    absorb = sent$absorb,
    formula = enc2utf8(deparse1(stats::formula(formula))),
    dropped = chosen$dropped
  )
  reply <- call_python(
    "fit",
    list(
      model = model_class(length(terms), observed),
      design = design,
      options = Filter(Negate(is.null), options),
      groups = sent$groups,
      time = sent$time,
      target = send_target(target, parts[[3]], colnames(learnt[[3]]$encoded$x))
    )
  )

  fit <- new_anchor_lm(reply$header, reply$vectors, rownames(kept[[1]]))
  fit$recipe <- NULL
  fit$terms <- stats::terms(stats::formula(formula, lhs = 1, rhs = 1))
  fit$model <- structure(kept[[1]], terms = fit$terms)
  fit$model[names(kept[[2]])] <- kept[[2]]
  if (!is.null(given$weights) && !is.character(given$weights)) {
    given$weights <- weights_call
  }
  own <- list(
    call = match.call(),
    formula = formula,
    parts = parts,
    given = given,
    data = data,
    rows = chosen$rows,
    n_rows = nrow(frames[[1]]),
    na.action = chosen$na_action,
    xlevels = parts[[2]]$levels,
    contrasts = parts[[2]]$contrasts
  )
  fit[names(own)] <- own
  fit
}

model_class <- function(n_parts, observed) {
  if (!isTRUE(observed) && !isFALSE(observed)) {
    option_error("`observed` must be TRUE or FALSE.")
  }
  if (n_parts == 4 && observed) {
    option_error(
      "`observed = TRUE` goes with `y ~ x | w`. An observed anchor needs no second proxy."
    )
  }
  paste0(
    if (n_parts == 4) {
      "CrossProxy"
    } else if (!observed) {
      "Proxy"
    },
    "AnchorRegression"
  )
}
