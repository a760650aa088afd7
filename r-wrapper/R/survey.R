# The designs of the survey package, as tables with weights and Python's `cov_kwds`.

#' Judge a weighted fit on rows that have no weights
#'
#' A weighted fit looks for its weights in the table in `on`, and a survey fit needs a design there.
#' Wrap the table in `without_weights()` to say that its rows count equally, as in a census. For a
#' survey fit they are then taken as independent.
#'
#' @param data A data frame.
#' @return An object for the argument `on` of [worst_case_risk()], [compare_risk()] and the like.
#' @examplesIf python_ready() && requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' design <- survey::svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
#' fit <- anchor_lm(api00 ~ ell | meals, design = design, lambda = 2)
#' rest <- apipop[!apipop$snum %in% apistrat$snum, ]
#' mean_squared_error(fit, on = without_weights(rest))
#' @export
without_weights <- function(data) {
  if (!is.data.frame(data)) {
    option_error("`without_weights()` takes a data frame.")
  }
  structure(list(data = data), class = "anchor_without_weights")
}

is_design <- function(x) inherits(x, c("survey.design", "svyrep.design"))

is_survey_fit <- function(fit) identical(fit$cov_type, "survey")

# Give a design's `data`, its `weights` as a named list of one column, and what Python needs beside
# them: lists of `columns`, and `settings`.
read_design <- function(design) {
  check_design(design)
  data <- as.data.frame(design$variables, optional = TRUE)
  weights <- as.double(unlist(stats::weights(design, "sampling")))
  found <- if (inherits(design, "svyrep.design")) {
    read_replicates(design, weights)
  } else {
    read_stages(design)
  }
  named_weights <- stats::setNames(list(weights), weights_column(data, weights) %||% "weights")
  c(list(data = data, weights = named_weights), found)
}

check_design <- function(design) {
  if (!is_design(design)) {
    option_error("`design` must come from `survey::svydesign()` or `survey::svrepdesign()`.")
  }
  # This brings the methods of `weights()`, which a design that was read from a file lacks.
  loadNamespace("survey")
  if (!inherits(design, "svyrep.design")) {
    check_stages(design)
  }
  if (!is.data.frame(design$variables)) {
    option_error("This design's rows are in a database. Make the design from a data frame.")
  }
}

check_stages <- function(design) {
  if (!is.null(design$postStrata)) {
    option_error(
      "This design is calibrated, raked or post-stratified, which its units and strata do not ",
      "show. Use replicate weights: call `survey::as.svrepdesign()` first, and calibrate that."
    )
  }
  if (!inherits(design, "survey.design2") || isTRUE(design$pps)) {
    option_error(
      "A design in two phases, or one drawn by size without replacement (`pps`), has a variance ",
      "that its units and strata do not give. Use replicate weights, in `survey::svrepdesign()`."
    )
  }
}

# A design keeps only the values of its weights. Name the column that holds them, if one does.
weights_column <- function(data, weights) {
  holds_weights <- function(x) {
    is_numeric_vector(x) && isTRUE(all(abs(x - weights) <= sqrt(.Machine$double.eps) * weights))
  }
  Find(function(name) holds_weights(data[[name]]), names(data))
}

read_stages <- function(design) {
  sizes <- design$fpc$sampsize
  populations <- design$fpc$popsize
  # Later stages add to the variance only where the first was drawn without replacement.
  is_one_stage <- is.null(populations) || isTRUE(getOption("survey.ultimate.cluster"))
  stages <- if (is_one_stage) 1 else seq_len(ncol(sizes))
  by_stage <- function(x) as.list(as.data.frame(x, optional = FALSE)[stages])
  groups <- lapply(by_stage(design$cluster), exact_labels)
  are_rows <- length(stages) == 1 && !anyDuplicated(groups[[1]])
  columns <- list(
    groups = if (!are_rows) groups,
    strata = if (isTRUE(design$has.strata)) by_stage(design$strata),
    fpc = if (!is.null(populations)) by_stage(sizes / populations),
    # A subset of a design has lost its rows, but still knows how many units were drawn.
    sample_sizes = by_stage(sizes)
  )
  list(columns = without_nulls(columns), settings = list(lonely = lonely_remedy()))
}

lonely_remedy <- function() {
  remedy <- getOption("survey.lonely.psu", "fail")
  if (remedy %in% c("adjust", "average") && isTRUE(getOption("survey.adjust.domain.lonely"))) {
    warn(paste(
      "The option `survey.adjust.domain.lonely` is not used. A stratum of which only one unit has",
      "rows here is treated as a domain, whose other units count with totals of zero."
    ))
  }
  switch(remedy, fail = "raise", remove = "certainty", remedy)
}

# The replicates are kept as `factors` of the weights, which a binomial's trials may yet multiply.
read_replicates <- function(design, weights) {
  factors <- as.data.frame(as.matrix(stats::weights(design, "analysis")) / weights)
  names(factors) <- paste("replicate", seq_along(factors))
  method <- sub("^(sub|mrb)bootstrap$", "bootstrap", design$type)
  settings <- list(
    method = if (method %in% c("JK1", "JKn", "BRR", "Fay", "bootstrap")) method else "other",
    scales = send_numbers(design$scale * design$rscales),
    mse = isTRUE(design$mse),
    df = if (isTRUE(attr(design$degf, "set-by-user"))) as.vector(design$degf)
  )
  list(factors = as.list(factors), settings = without_nulls(settings))
}

# Describe the design of some rows. `weights` are those that Python gets, for all the rows.
send_survey <- function(survey, weights, rows) {
  if (is.null(survey)) {
    return(NULL)
  }
  columns <- survey$columns
  if (!is.null(survey$factors)) {
    columns <- list(replicates = lapply(survey$factors, `*`, weights[[1]]))
  }
  on_rows <- lapply(columns, lapply, take, rows)
  list(columns = lapply(on_rows, send_columns), settings = survey$settings)
}

# Read the argument `design` of a fit, from the environment of its call.
design_argument <- function(arguments) {
  if (is.null(arguments$design)) {
    if (is_design(arguments$data)) {
      option_error("`data` is a survey design. Give it as `design`.")
    }
    if (identical(arguments$cov_type, "survey")) {
      option_error("`cov_type = \"survey\"` needs `design`, in place of `data`.")
    }
    return(NULL)
  }
  is_given <- function(name) !is.null(eval(call("substitute", as.name(name)), arguments))
  of_other_errors <- c("cluster", "time", "maxlags", "reps", "block_length", "scheme", "interval")
  clashing <- Filter(is_given, c("data", "weights", of_other_errors))
  if (!identical(arguments$cov_type %||% "survey", "survey")) {
    clashing <- c(clashing, "cov_type")
  }
  if (length(clashing)) {
    option_error(
      "`design` already holds the rows, their weights and how they were drawn, so leave out ",
      toString(in_backticks(clashing)),
      "."
    )
  }
  read_design(arguments$design)
}

# The code of a design's weights: their column if there is one, so that a target can have it too.
design_weights <- function(survey) {
  name <- names(survey$weights)
  is_column <- identical(name, weights_column(survey$data, survey$weights[[1]]))
  if (is_column) as.name(name) else survey$weights[[1]]
}

# A survey fit can be judged only on rows that say how they were drawn.
check_judging_design <- function(rows, fits) {
  are_surveys <- vapply(fits, is_survey_fit, NA)
  from_python <- vapply(fits, is_from_python, NA)
  if (!is.null(rows$survey) && !all(are_surveys & !from_python)) {
    option_error(
      "A design in `on` judges only fits that were made in R with a `design`. Give the training ",
      "rows one too. For independent rows of equal weight, that is ",
      "`survey::svydesign(~1, weights = ~1, data = )`."
    )
  }
  if (!any(are_surveys & !from_python) || is.null(rows$on)) {
    return(invisible())
  }
  is_described <- !is.null(rows$survey) || rows$is_unweighted
  if (!is_described && (is.data.frame(rows$on) || !is_survey_fit(rows$on))) {
    option_error(
      "A survey fit needs to know how the rows in `on` were drawn. Give their design, or a fit ",
      "to it. If they count equally, as in a census, use `on = without_weights(data)`."
    )
  }
  if (length(rows$keys)) {
    option_error("A survey fit takes no `cluster` or `time`. Put the clusters in a design in `on`.")
  }
}
