# What a fit's covariance means for a test of several restrictions, whichever package makes it.

own_test <- function(fit) if (fit$use_t) "F" else "Chisq"

is_own_covariance <- function(fit, vcov) {
  is_same <- is.matrix(vcov) && identical(vcov[!is.na(vcov)], c(fit$vcov))
  is.null(vcov) || isTRUE(vcov) || identical(vcov, stats::vcov) || is_same
}

# Refer a Wald statistic over its `df` to F. Under EWC that is Hotelling's test.
f_test <- function(fit, ratio, df) {
  rest <- if (isTRUE(fit$is_wishart)) fit$df - (df - 1) else fit$df
  statistic <- ratio * rest / fit$df
  list(df = rest, statistic = statistic, p = stats::pf(statistic, df, rest, lower.tail = FALSE))
}

# A test at the 5% level warns if it can reject a true null twice as often as that.
largest_size <- 0.1

# Refuse or warn where there are too few clusters or cosines, by the rule of Python's `wald_test`.
check_restrictions <- function(fit, restrictions, test) {
  if (restrictions < 2) {
    return(invisible())
  }
  estimate <- jsonlite::parse_json(fit$record$header)$estimate
  if (is_survey_fit(fit)) {
    return(check_design_restrictions(fit, restrictions, test, design_df = estimate[["df"]]))
  }
  # There is a count for each way of clustering, so none without clusters.
  n_clusters <- unlist(estimate$n_groups)
  fewest <- min(n_clusters, Inf)
  most <- if (isTRUE(fit$is_wishart)) fit$df else fewest - 1
  is_two_way <- length(n_clusters) > 1
  if (restrictions > most && !is_two_way) {
    option_error(
      "These ",
      restrictions,
      " hypotheses cannot be tested together: there are too few clusters or cosines. A test ",
      "takes at most ",
      most,
      "."
    )
  }
  if (!length(n_clusters)) {
    return(invisible())
  }
  sample <- paste(fewest, "clusters")
  warn_of_size(fit, restrictions, test, nu = most, sample, list(clusters = min(n_clusters)))
}

check_design_restrictions <- function(fit, restrictions, test, design_df) {
  if (restrictions > design_df) {
    option_error(
      "These ",
      restrictions,
      " hypotheses cannot be tested together: a test takes at most the design's degrees of ",
      "freedom, which are ",
      design_df,
      "."
    )
  }
  sample <- paste(design_df, "design degrees of freedom")
  warn_of_size(fit, restrictions, test, nu = design_df, sample)
}

warn_of_size <- function(fit, restrictions, test, nu, sample, fields = NULL) {
  size <- size_of_test(q = restrictions, nu = nu, df = if (test == "F") fit$df else Inf)
  if (isTRUE(size > largest_size)) {
    message <- paste(
      "With %s, a joint test of %d hypotheses can reject a true null %.0f%% of the time",
      "at the 5%% level, so this p-value is too small. Test fewer at once."
    )
    message <- sprintf(message, sample, restrictions, 100 * size)
    warn(message, "anchorstats_few_clusters_warning", fields)
  }
}

# The size of an F(q, df) test at the 5% level, were its statistic Hotelling's T^2(q, nu) over q.
size_of_test <- function(q, nu, df) {
  rest <- nu - q + 1
  if (rest < 1) {
    return(1)
  }
  critical <- stats::qf(0.95, q, df)
  stats::pf(critical * rest / nu, q, rest, lower.tail = FALSE)
}

# Check and correct a table from car or lmtest. The matrix `vcov` may be that of one of `others`.
as_own_tests <- function(table, fit, vcov, others = NULL) {
  fits <- Filter(function(x) inherits(x, "anchor_lm"), c(list(fit), others))
  if (!any(vapply(fits, is_own_covariance, NA, vcov))) {
    return(table)
  }
  test <- if ("F" %in% names(table)) "F" else "Chisq"
  is_tested <- !is.na(table[[test]])
  # lmtest's `Df` is negative where the larger model comes first.
  for (restrictions in unique(abs(table$Df[is_tested]))) {
    check_restrictions(fit, restrictions, test)
  }
  if (isTRUE(fit$is_wishart) && test == "F") {
    table[c("F", "Pr(>F)")] <- f_test(fit, table[["F"]], abs(table$Df))[c("statistic", "p")]
    attr(table, "heading") <- c(attr(table, "heading"), "F is Hotelling's, on Res.Df - Df + 1.\n")
  }
  table
}

# emmeans and marginaleffects have no hook for joint tests, so those can be warned of but not
# corrected. Their restrictions are read from the variables of the call in progress. emmeans asks
# for the degrees of freedom of each restriction `k` in turn, and only the first one warns.
check_emmeans_test <- function(k, fit) {
  restrictions <- dynGet("tQ", NULL)
  if (!is.null(fit) && NROW(restrictions) > 1 && all(k == restrictions[1, ])) {
    warn_of_joint_test(fit, nrow(restrictions), own_test(fit), "emmeans")
  }
}

check_marginaleffects_test <- function(fit) {
  for (frame in frames_of("marginaleffects")) {
    if (length(frame$joint_index) > 1 && is_own_covariance(fit, frame$vcov)) {
      warn_of_joint_test(fit, length(frame$joint_index), "F", "marginaleffects")
    }
  }
}

# A refusal becomes a warning, since marginaleffects would catch it and go on in silence.
warn_of_joint_test <- function(fit, restrictions, test, package) {
  tryCatch(
    check_restrictions(fit, restrictions, test),
    anchorstats_option_error = function(error) warn(conditionMessage(error))
  )
  if (isTRUE(fit$is_wishart)) {
    warn(paste(
      "Under EWC,",
      package,
      "tests several restrictions at once without Hotelling's correction, so those p-values are",
      "too small. Use `anova()` or `car::linearHypothesis()`."
    ))
  }
}
