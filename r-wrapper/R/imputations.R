#' Combine fits to imputed tables
#'
#' Applies Rubin's rules to the coefficients, and to each risk on the log scale. Tests and intervals
#' use Barnard and Rubin's degrees of freedom, and the coefficients' agree with `mice::pool()`. The
#' degrees of freedom of complete data are each fit's `df.residual()`, which allows for clusters or
#' a survey's design. A bootstrap gives only its standard errors.
#'
#' The imputation must use the outcome, the regressors and every anchor or proxy, and each table
#' must be a random draw. Filling in a mean biases the risk.
#'
#' It is an error if the fits are penalised or adapted, or differ in their model, options, number of
#' rows or factors' levels. So is a term that learnt something else from each table, as `scale(x)`
#' and `poly(x, 2)` do where `x` is imputed. Write its centre or knots as numbers.
#'
#' The result goes into [worst_case_risk()] and the other risk calls, [summary_table()] and
#' [compare_risk()]. If the rows in `on` or `target` are imputed too, give a list with a data frame
#' for each fit, or mice's `mids`. For diagnostics such as [backtest()], ask each of its `fits`.
#'
#' @param fits A list of fits from [anchor_lm()] or [anchor_glm()], one for each imputed table, or
#'   the `mira` that mice's `with()` gives.
#' @return A list of class `anchor_combined`, with [anchor_combined-methods]. It holds the `fits`,
#'   the `coefficients`, their `vcov`, the `risk` and each coefficient's `missing_information`,
#'   which mice calls `fmi`. A risk has its own `missing_information`.
#' @examplesIf python_ready() && requireNamespace("mice", quietly = TRUE)
#' imputed <- mice::mice(airquality, m = 5, seed = 1, printFlag = FALSE)
#' combined <- combine_imputations(with(imputed, anchor_lm(Ozone ~ Wind | Temp, lambda = 2)))
#' summary(combined)
#' worst_case_risk(combined, lambda = 5)
#' @export
combine_imputations <- function(fits) {
  if (inherits(fits, "mira") && !is.null(fits[["analyses"]])) {
    fits <- fits[["analyses"]]
  }
  is_one_object <- inherits(fits, c("anchor_lm", "anchor_combined", "mids", "data.frame"))
  if (is_one_object || !is.list(fits)) {
    imputation_error(
      "`fits` must be a list with a fit for each imputed table, such as ",
      "`with(imputed, anchor_lm(y ~ x | w))` gives."
    )
  }
  fits <- unname(lapply(fits, identity))
  lapply(fits, check_fit)
  reply <- call_python("combine", send_imputations(fits))
  for (position in seq_along(fits)[-1]) {
    check_same_terms(fits[[1]], fits[[position]], position)
  }
  new_anchor_combined(reply$header, reply$vectors, fits)
}

# The fields of a fit that Python combines. The rest describe the model, or one table's rows.
combined_fields <- c(
  c("vcov", "vcov_root", "df", "use_t", "interval", "r.squared", "deviance", "null.deviance"),
  c("risk", "training_risk", "risk_warnings", "ols_risk", "facts", "notes", "absorbed"),
  c("nobs", "lambda", "loss", "title", "risk_label")
)

# The one constructor, for fits combined in R and in Python. As for a fit, fields may be added and
# never changed. The record is that of a fit with no rows.
new_anchor_combined <- function(header, vectors, fits) {
  numbers <- unclass(new_anchor_lm(header, vectors))
  found <- read_record(header, vectors)$report$imputations
  first <- fits[[1]]
  names <- names(estimates(first))
  information <- found$information
  labels <- c(names, training_label(first), first$risk_label)
  dimnames(information) <- list(labels, unlist(found$headings))
  missing <- information[, "missing information"]
  numbers$training_risk$missing_information <- missing[[length(names) + 1]]
  numbers$risk$missing_information <- missing[[length(names) + 2]]
  own <- list(
    coefficients = replace(first$coefficients, !is_aliased(first), numbers$coefficients),
    missing_information = missing[seq_along(names)],
    information = information,
    within_root = found$within_root,
    between_root = found$between_root,
    fits = fits
  )
  shared <- numbers[intersect(combined_fields, names(numbers))]
  structure(c(own, shared), class = "anchor_combined")
}

# Give the first fit with the combined numbers in place of its own, for a fit's methods to work on.
# Its rows are those of the first table, so it must never reach the user.
as_one_fit <- function(combined) {
  fit <- combined$fits[[1]]
  fit[names(combined)] <- unclass(combined)
  fit
}

is_combined <- function(x) inherits(x, "anchor_combined")

any_combined <- function(fits) any(vapply(fits, is_combined, NA))

imputations_of <- function(fit) if (is_combined(fit)) fit$fits else list(fit)

send_imputations <- function(fits) list(fits = lapply(fits, send_fit))

imputation_error <- function(...) {
  abort(paste0(...), c("anchorstats_imputation_error", "anchorstats_option_error"))
}

# Barnard and Rubin's degrees of freedom for each row's combination of the coefficients.
barnard_rubin_df <- function(fit, rows) {
  within <- rowSums((rows %*% fit$within_root)^2)
  between <- rowSums((rows %*% fit$between_root)^2)
  share <- ifelse(between > 0, between / (within + between), 0)
  observed <- (1 - share) * fit$df * (fit$df + 1) / (fit$df + 3)
  1 / (share^2 / (length(fit$fits) - 1) + 1 / observed)
}

# Python has compared the models. Only R knows what its terms took from each table.
check_same_terms <- function(first, other, position) {
  if (is_from_python(first) || is_from_python(other)) {
    return(invisible())
  }
  for (role in seq_along(first$parts)) {
    differing <- differing_variables(first, other, role)
    if (length(differing)) {
      imputation_error(
        "Fits 1 and ",
        position,
        " differ in what the term ",
        quoted(differing[1]),
        " took from its table or from your variables, so it means something else in each. Write ",
        "its centre, scale, knots or bounds as numbers, or make it a column that every table ",
        "computes alike."
      )
    }
  }
}

# Name the variables of one role that differ in their contrasts or in what they learnt.
differing_variables <- function(first, other, role) {
  own <- first$parts[[role]]
  theirs <- other$parts[[role]]
  names <- variables_of(own)
  learnt <- function(part) as.list(attr(part$terms, "predvars"))[-1]
  is_alike <- function(a, b) isTRUE(all.equal(a, b, tolerance = learning_tolerance))
  differs <- !as.logical(Map(is_alike, learnt(own), learnt(theirs)))
  is_coded_alike <- function(name) is_alike(own$contrasts[[name]], theirs$contrasts[[name]])
  differs <- differs | !vapply(names, is_coded_alike, NA)
  is_computed <- !vapply(variable_code(own$terms), is.name, NA)
  has_rows <- !is.null(first[["rows"]]) && !is.null(other[["rows"]])
  if (!has_rows) {
    # A term that reads other rows than its own cannot then be shown to mean the same.
    return(names[differs | names %in% c(own$pooled, theirs$pooled)])
  }
  for (i in which(is_computed & !differs)) {
    differs[i] <- differs_on_same_inputs(variable_code(own$terms)[[i]], first, other, own$columns)
  }
  names[differs]
}

# What a term learns from one column moves by this share if its rows come in another order.
learning_tolerance <- 1e-9

# A term such as `I(x - mean(x))` keeps no record of what it learnt. But it means the same in two
# tables only if it has the same values in the rows where they have the same inputs.
differs_on_same_inputs <- function(code, first, other, columns) {
  # The fit has already given any warning that this code gives.
  in_table <- function(code, fit) suppressWarnings(eval(code, fit$data, environment(fit$formula)))
  is_same <- TRUE
  for (input in lapply(intersect(all.vars(code), columns), as.name)) {
    is_equal <- as.matrix(in_table(input, first)) == as.matrix(in_table(input, other))
    is_same <- is_same & rowSums(!is_equal) %in% 0
  }
  rows <- intersect(which(is_same), first[["rows"]])
  own <- take(in_table(code, first), rows)
  length(rows) > 0 && !same_columns(own, take(in_table(code, other), rows), own)
}
