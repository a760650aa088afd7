# The families that `anchor_glm()` takes, and what Python calls them.

# The errors are robust, so a quasi family gives the same fit as its plain one.
known_families <- list(
  gaussian = list(link = "identity", variance = "constant"),
  binomial = list(link = "logit", variance = "mu(1-mu)"),
  probit = list(link = "probit", variance = "mu(1-mu)"),
  poisson = list(link = "log", variance = "mu"),
  gamma = list(link = "log", variance = "mu^2")
)

family_variances <- c(
  gaussian = "constant",
  binomial = "mu(1-mu)",
  quasibinomial = "mu(1-mu)",
  poisson = "mu",
  quasipoisson = "mu",
  Gamma = "mu^2"
)

# Give R's family object for one of Python's names.
family_named <- function(name) {
  switch(
    name,
    gaussian = stats::gaussian(),
    binomial = stats::binomial(),
    probit = stats::binomial("probit"),
    poisson = stats::poisson(),
    gamma = stats::Gamma("log")
  )
}

# Read a family as glm does: an object, a function that makes one, or that function's name.
read_family <- function(family, env) {
  given <- family
  if (is_text(family) && length(family) == 1 && nzchar(family)) {
    is_pythons <- family %in% names(known_families)
    family <- if (is_pythons) family_named(family) else get0(family, env, mode = "function")
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) NULL)
  }
  if (!inherits(family, "family")) {
    option_error(
      "`family` must be a family, its function or its name, such as `binomial`, `\"poisson\"` or ",
      "`Gamma(link = \"log\")`.",
      if (is.character(given)) paste0(" There is none called ", typed(given), "."),
      if (is.data.frame(given)) " As in `glm()`, the data come third."
    )
  }
  family
}

# Give Python's name for a family object, or refuse it.
python_family <- function(family) {
  variance <- if (family$family == "quasi") family$varfun else family_variances[family$family]
  wanted <- list(link = family$link, variance = unname(variance))
  name <- names(Filter(function(known) identical(known, wanted), known_families))
  if (!length(name)) {
    option_error(
      "The family ",
      quoted(family$family),
      " with the link ",
      quoted(family$link),
      " is not supported. Use `binomial()`, `binomial(link = \"probit\")`, `poisson()`, ",
      "`Gamma(link = \"log\")` or `gaussian()`. The errors allow for overdispersion in each."
    )
  }
  name
}

is_binary_family <- function(name) name %in% c("binomial", "probit")

is_glm <- function(fit) inherits(fit, "anchor_glm")

# What the risks of a fit, or those in a result, are means of: "MSE" or "deviance".
loss_of <- function(x) x[["loss"]] %||% "MSE"

has_deviance <- function(fit) loss_of(fit) == "deviance"

# Add the fields that a glm has. The linear fields that would mislead are replaced.
as_anchor_glm <- function(fit, family) {
  fit$family <- family
  class(fit) <- c("anchor_glm", "anchor_lm")
  if (is.null(fit[["y"]])) {
    return(fit)
  }
  fit$linear.predictors <- linear_predictors(fit)
  fit$prior.weights <- stats::setNames(fit$weights %||% rep(1, fit$nobs), names(fit$y))
  fit$residuals <- (fit$y - fit$fitted.values) / family$mu.eta(fit$linear.predictors)
  if (!has_deviance(fit)) {
    fit$deviance <- sum(fit$prior.weights * fit$residuals^2)
  }
  fit$null.deviance <- null_deviance(fit)
  fit
}

linear_predictors <- function(fit) fit[["linear.predictors"]] %||% fit$fitted.values

# Absorbed effects span the constant, as an intercept does.
has_intercept <- function(fit) {
  !is.null(fit$absorbed) || any(c("(Intercept)", "const") %in% names(fit$coefficients))
}

# As in glm, the null model has the offset, and an intercept only if the fit has one.
null_deviance <- function(fit) {
  offset <- fit[["offset"]] %||% numeric(fit$nobs)
  if (!has_intercept(fit)) {
    return(sum(fit$family$dev.resids(fit$y, fit$family$linkinv(offset), fit$prior.weights)))
  }
  if (has_deviance(fit)) fit$null.deviance else total_squares(fit)
}

null_df <- function(fit) if (has_intercept(fit)) fit$nobs - 1 else fit$nobs

# Each row's weight in the last step of an ordinary fit. For a linear fit, that is its own weight.
working_weights <- function(fit) {
  if (!is_glm(fit)) {
    return(fit$weights %||% 1)
  }
  slopes <- fit$family$mu.eta(needs_rows(fit, "linear.predictors"))
  fit$prior.weights * slopes^2 / fit$family$variance(fit$fitted.values)
}
