# What a penalised fit takes, and what it cannot give.

is_penalised <- function(fit) !is.null(fit[["penalty"]])

# `given` names the options of a fit that the user has set.
check_penalty_options <- function(given) {
  has_penalty <- "alpha" %in% given
  unused <- intersect(given, c("use_t", "reliability", "debias"))
  if (has_penalty && length(unused)) {
    option_error("A penalised fit takes no ", toString(in_backticks(unused)), ".")
  }
  if (!has_penalty && any(c("l1_ratio", "standardize") %in% given)) {
    option_error("`l1_ratio` and `standardize` go with `alpha`, the strength of the penalty.")
  }
}

needs_errors <- function(fit) {
  if (is_penalised(fit)) {
    option_error(
      "A penalised fit has no standard errors or tests: the penalty biases each coefficient by an ",
      "unknown amount, so no interval around it would hold. For those, fit without `alpha`. For ",
      "this fit's risk, use `folds` or held-out rows in `on`."
    )
  }
}

needs_risk_in_sample <- function(fit) {
  if (is_adapted(fit)) {
    option_error("An adapted fit can be judged only on further rows of its site, in `on`.")
  }
  if (is_penalised(fit)) {
    option_error(
      "A penalised fit's error in sample is optimistic by an unknown amount. Use `folds = 10`, ",
      "or held-out rows in `on`."
    )
  }
}

# Of a long list of coefficients, show the first of those that are not zero.
print_penalised <- function(coefficients, digits, most = 30) {
  is_used <- !coefficients %in% c(0, NA)
  shown <- coefficients
  if (length(shown) > most) {
    shown <- utils::head(shown[is_used], most)
  }
  print(cbind(Estimate = shown), digits = digits)
  cut <- if (length(shown) < sum(is_used)) paste(", and the first", most, "of those are shown")
  cat(sum(is_used), " of the ", length(is_used), " coefficients are not zero", cut, ".\n", sep = "")
}
