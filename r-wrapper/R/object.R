# The one constructor, for fits made in R and in Python.
#
# `header` and `vectors` hold what Python's `to_dict()` holds. The object keeps them, to send back
# with a new question. Saved objects must keep working, so fields may be added and never changed.
new_anchor_lm <- function(header, vectors, row_names = NULL) {
  record <- read_record(header, vectors)
  report <- record$report
  estimate <- record$estimate
  found <- estimate$coefficients
  names <- coefficient_names(record)
  row_names <- row_names %||% unlist(report$row_names)
  by_row <- function(x) if (!is.null(x)) stats::setNames(x, row_names)
  # Called like this, R shares a large matrix's memory. An assignment would copy it.
  by_term <- function(x, rows = NULL) if (!is.null(x)) `dimnames<-`(x, list(rows, names))
  rows <- record[["rows"]]
  outcome <- report$observed_outcome %||% rows$outcome
  sets <- c(list(record$schema$anchors, record$schema$second), record$schema$further)

  fit <- list(
    layout = 3L,
    coefficients = stats::setNames(report$params, names),
    vcov = by_term(report$cov, names),
    vcov_root = found$root,
    df.residual = estimate$df_resid,
    df = found$df,
    use_t = found$use_t,
    is_wishart = estimate$is_wishart,
    interval = found$interval,
    bootstrap_params = by_term(found$draws),
    bca = report$bca,
    nobs = estimate$nobs,
    r.squared = estimate$rsquared,
    centred = estimate$centred,
    fitted.values = by_row(report$fitted),
    residuals = by_row(if (!is.null(outcome)) outcome - report$fitted),
    weights = rows$weights,
    x = by_term(rows$regressors, row_names),
    y = by_row(outcome),
    offset = report[["offset"]],
    offset_columns = report$offset_columns,
    influence = by_term(report$influence, row_names),
    estimator = report$estimator,
    title = report$title,
    lambda = report[["lam"]],
    cov_type = record$request$covariance$kind,
    has_target_sample = record$request$shifts$kind == "target rows",
    proxy_strength = estimate$proxies$strength,
    pooled = isTRUE(record$schema$pooled),
    reliability = estimate$proxies$reliability,
    penalty = record$request$penalty,
    converged = estimate$converged,
    ols_risk = estimate$context$ols_risk,
    proxy_columns = unlist(lapply(shifted_sets(sets, record$schema$pooled), `[[`, "names")),
    risk = new_risk(replace(estimate$risk, "note", report$risk_note)),
    risk_label = report$risk_label,
    training_risk = new_risk(estimate$training),
    risk_warnings = report$risk_warnings,
    least_squares = report$least_squares,
    lost_levels = record$schema$lost_levels,
    facts = read_facts(report$facts),
    notes = unlist(report$notes),
    description = report$description,
    absorbed = read_absorbed(record$schema, estimate),
    adaptation = read_adaptation(record$new_site$adaptation),
    recipe = c(report$recipe, list(omitted = names(record$schema$regressors$omitted))),
    record = list(header = header, vectors = vectors)
  )
  glm <- report$glm
  if (is.null(glm)) {
    return(structure(fit, class = "anchor_lm"))
  }
  fit$loss <- "deviance"
  fit$risk <- new_risk(fit$risk, fit$loss)
  fit$training_risk <- new_risk(fit$training_risk, fit$loss)
  fit$linear.predictors <- by_row(glm$linear_predictors)
  fit$deviance <- glm$deviance
  fit$null.deviance <- glm$null_deviance
  fit$ratio_name <- glm$ratio_name
  as_anchor_glm(fit, family_named(glm$family))
}

read_record <- function(header, vectors) {
  parsed <- jsonlite::parse_json(header)
  # The columns' descriptions are half of the record, and little of them is needed here.
  for (role in c("outcome", "regressors", "anchors")) {
    parsed$schema[[role]] <- parsed$schema[[role]][c("names", "encoder", "omitted")]
  }
  read_values(parsed, vectors)
}

read_adaptation <- function(saved) {
  if (!is.null(saved)) list(before = saved$before$params, nobs = saved$n_rows, noise = saved$noise)
}

coefficient_names <- function(record) {
  names <- unlist(record$report$names)
  has_python_formula <- !is.null(record$schema$regressors$encoder)
  if (has_python_formula) {
    names[names == "Intercept"] <- "(Intercept)"
  }
  names
}

# A summary's facts come as pairs of a label and its text.
read_facts <- function(pairs) {
  labels <- vapply(pairs, `[[`, "", 1)
  texts <- vapply(pairs, `[[`, "", 2)
  stats::setNames(texts, labels)
}

# Only a fit made in R has the `parts` that encode new rows.
is_from_python <- function(fit) is.null(fit[["parts"]])

# What least squares on a fit's rows is called. Layouts 1 and 2 do not say.
least_squares <- function(fit) fit$least_squares %||% if (is.null(fit$weights)) "OLS" else "WLS"

needs_rows <- function(fit, field) {
  fit[[field]] %||% data_error("This needs the training rows, which the fit does not hold.")
}

root_weights <- function(fit) sqrt(fit$weights %||% 1)
