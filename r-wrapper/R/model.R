# The first step of a fit: which model the formula and the options ask for.

# A model has a part for each role, in this order. Each set of proxies has a part after these two.
outcome_role <- 1
regressor_role <- 2
first_proxy_role <- 3

outcome_and_regressors <- function(parts) parts[c(outcome_role, regressor_role)]

proxy_parts <- function(parts) parts[-c(outcome_role, regressor_role)]

# Give the `formula` with its dot written out, the `terms` of each part, the name of Python's class
# as `variant`, that of its `family`, whether the proxies are `pooled`, and their `rank`.
read_model <- function(formula, family, data, absorb, observed, pooled, rank) {
  formula <- expand_dot(Formula::Formula(formula), data, absorb)
  refuse_random_effects(formula, data)
  terms <- split_formula(formula, absorbs = !is.null(absorb))
  n_sets <- length(proxy_parts(terms))
  pooled <- pooled %||% (n_sets > 2)
  check_proxy_sets(n_sets, observed, pooled, rank)
  list(
    formula = formula,
    terms = terms,
    variant = variant_name(n_sets, observed, pooled),
    family = family,
    pooled = pooled,
    rank = rank
  )
}

variant_name <- function(n_sets, observed, pooled) {
  if (pooled) {
    "PooledProxyAnchorRegression"
  } else if (n_sets == 2) {
    "CrossProxyAnchorRegression"
  } else if (observed) {
    "AnchorRegression"
  } else {
    "ProxyAnchorRegression"
  }
}

check_proxy_sets <- function(n_sets, observed, pooled, rank) {
  check_flags(observed = observed, pooled = pooled)
  if (n_sets > 1 && observed) {
    option_error(
      "`observed = TRUE` goes with `y ~ x | w`. An observed anchor needs no second proxy."
    )
  }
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
