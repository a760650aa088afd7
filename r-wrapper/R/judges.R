# Requests for risks. The "judge" is the set of rows and proxies that measures them.
#
# Python cannot run R's transforms, so each fit's outcome and regressors are encoded here, on the
# judge's rows. A judge has what is `sent` to Python, and a `reader` for targets.

# Gather the arguments that say which rows measure a risk. `keys` are their clusters and periods.
risk_rows <- function(on, cluster, time, folds, seed) {
  keys <- without_nulls(list(cluster = cluster, time = time))
  c(read_on(on), list(keys = keys, folding = read_folds(folds, seed)))
}

# A design in `on` becomes its table, with the rest as `survey`.
read_on <- function(on) {
  survey <- if (is_design(on)) read_design(on)
  is_unweighted <- inherits(on, "anchor_without_weights")
  list(
    on = if (is_unweighted) on$data else survey$data %||% on,
    survey = survey,
    is_unweighted = is_unweighted
  )
}

is_in_sample <- function(rows) is.null(rows$on) && is.null(rows$folding)

# Say whether the user gave none of those arguments.
are_own_rows <- function(rows) is_in_sample(rows) && !length(rows$keys)

# Give Python's arguments for cross-fitting, or NULL for none.
read_folds <- function(folds, seed) {
  check_single(folds = folds, seed = seed)
  if (is.null(folds)) {
    if (!is.null(seed)) {
      option_error("`seed` deals the rows into `folds`, and there are none.")
    }
    return(NULL)
  }
  list(folds = folds, rng = read_seed(seed), is_drawn = is.null(seed))
}

read_seed <- function(seed) {
  check_single(seed = seed)
  seed <- seed %||% draw_seed()
  if (!is.numeric(seed) || !isTRUE(seed >= 0 & seed < 2^31 & seed %% 1 == 0)) {
    option_error("`seed` must be a whole number from 0 to 2^31 - 1, not ", typed(seed), ".")
  }
  as.integer(seed)
}

# `rows` comes from `risk_rows()`. With `own_shifts`, the user has named no set of shifts, so a
# targeted fit's own target may serve. Without `shift`, the risk is a plain loss.
judging_request <- function(fits, rows, target = NULL, own_shifts = FALSE, shift = TRUE) {
  if (any_combined(fits)) {
    group <- judged_group(fits, rows, target, own_shifts = own_shifts, shift = shift)
    return(list(groups = list(group)))
  }
  lapply(fits, check_fit)
  check_risk_rows(rows, fits)
  on <- rows$on
  shifted <- !isFALSE(shift)
  judge <- warning_once(
    if (is.data.frame(on)) {
      table_judge(fits, as.data.frame(on), rows, shifted)
    } else {
      fit_judge(fits, on, rows$keys)
    }
  )
  last <- last_of(fits)
  uses_own_target <- own_shifts && shifted && is.null(last$lambda)
  if (uses_own_target && !encode_alike(judge$reader, target_reader_of(last))) {
    option_error("The fit in `on` encodes the proxies in another way. Give the target again.")
  }
  from_python <- any(vapply(fits, is_from_python, NA))
  list(
    fits = unname(lapply(fits, send_fit)),
    on = judge$sent,
    target = send_target(target, judge$reader),
    folding = rows$folding,
    runs_formula = from_python && (is.data.frame(on) || is.data.frame(target))
  )
}

# Send what `judging_request()` gave. For combined fits, another call of Python's answers it.
ask_judge <- function(name, request) {
  ask_python(if (is.null(request[["groups"]])) name else paste0("combined_", name), request)
}

check_risk_rows <- function(rows, fits) {
  on <- rows$on
  if (!is.null(on) && !is.null(rows$folding)) {
    option_error("Give `on` or `folds`, not both: each says which rows measure the risk.")
  }
  if (is_in_sample(rows)) {
    lapply(fits, needs_risk_in_sample)
  }
  if (is.null(on) && length(rows$keys)) {
    option_error("Here `cluster` and `time` describe the rows in `on`, and there are none.")
  }
  if (!is.null(on) && !is.data.frame(on) && !inherits(on, "anchor_lm")) {
    option_error("`on` takes a data frame or a fit from `anchor_lm()` or `anchor_glm()`.")
  }
  check_judging_design(rows, fits)
}

# Say whether two readers of targets transform the proxies alike, as with one centre for `scale()`.
encode_alike <- function(a, b) {
  transforms <- function(reader) {
    lapply(unname(reader$parts), function(part) attr(part$terms, "predvars"))
  }
  identical(transforms(a), transforms(b))
}

# Read the `wanted` ones of a fit's weights, clusters, periods and fixed effects in other rows.
extras_on <- function(fit, data, wanted, keys = list(), argument = "on") {
  given <- without_nulls(fit$given)
  given <- given[intersect(wanted, names(given))]
  for (name in setdiff(names(given), names(keys))) {
    if (!follows_rows(given[[name]], data)) {
      option_error(
        "The fit's `",
        name,
        "` is not a column of the rows in ",
        in_backticks(argument),
        ". ",
        if (name %in% c("cluster", "time")) {
          "Give it again beside `on`."
        } else if (argument == "on" && name == "weights") {
          "Pass a fit of them. If they count equally, use `on = without_weights(data)`."
        } else if (argument == "on") {
          "Pass a fit of them."
        } else {
          "Fit the model with a column of its data, and give the new rows that column."
        }
      )
    }
  }
  given$weights <- eval(given$weights, data, environment(fit$formula))
  # Keys that are given again go to the fits whose covariance takes them.
  takes <- c(
    cluster = fit$cov_type %in% c("cluster", "jackknife", "bootstrap"),
    time = fit$cov_type %in% c("HAC", "EWC")
  )
  again <- keys[intersect(names(keys), names(which(takes)))]
  given[names(again)] <- again
  read_extras(given, data)
}

flat_columns <- function(extras) unlist(unname(extras), recursive = FALSE)
