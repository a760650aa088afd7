# What R alone knows of a fit, less everything that holds a training row.

# Give a fit that came back from Python without rows the means to encode new ones, as `old` did.
with_encoding_of <- function(fit, old) {
  if (is_glm(old)) {
    fit <- as_anchor_glm(fit, old$family)
  }
  if (is_from_python(old)) {
    return(fit)
  }
  fit$recipe <- NULL
  fit$offset_columns <- NULL
  aliases <- old$parts[[regressor_role]]$aliases
  if (!is.null(aliases)) {
    fit$coefficients <- with_aliased_values(fit$coefficients, aliases)
  }
  env <- bare_environment(old)
  in_env <- function(code) if (inherits(code, "formula")) `environment<-`(code, env) else code
  part_in_env <- function(part) replace(part, "terms", list(in_env(part$terms)))
  fields <- list(
    call = without_values(old$call),
    formula = in_env(old$formula),
    terms = in_env(old$terms),
    parts = lapply(old$parts, part_in_env),
    offset_part = if (!is.null(old$offset_part)) part_in_env(old$offset_part),
    given = lapply(lapply(without_nulls(old$given), code_alone, data = old$data), in_env)
  )
  kept <- intersect(c("assign", "xlevels", "contrasts"), names(old))
  fields <- c(fields, unclass(old)[kept])
  fit[names(fields)] <- fields
  fit
}

# Stands for an argument that came as a value for each training row.
removed_values <- quote(`<removed>`)

code_alone <- function(given, data) {
  if (is.language(given) || are_names(given, data)) given else removed_values
}

# A call that `do.call()` made holds its arguments' values, the data among them.
without_values <- function(call) {
  strip <- function(argument) {
    if (inherits(argument, "formula")) {
      return(as.call(as.list(unclass(argument))))
    }
    is_short <- is.atomic(argument) && length(argument) <= 1
    if (is.language(argument) || is.null(argument) || is_short) argument else removed_values
  }
  as.call(c(call[[1]], lapply(as.list(call)[-1], strip)))
}

# saveRDS() writes out a formula's environment unless that is the global one, and a function's own
# holds its data. So copy from it only the objects that the model names and that are no columns.
bare_environment <- function(fit) {
  env <- environment(fit$formula)
  top <- topenv(env)
  if (identical(env, top)) {
    return(env)
  }
  code <- c(list(fit$formula), Filter(is.language, fit$given))
  columns <- unlist(lapply(c(fit$parts, list(fit$offset_part)), `[[`, "columns"))
  named <- setdiff(unlist(lapply(code, all.names)), c(columns, names(fit$data)))
  objects <- mget(named, env, inherits = TRUE, ifnotfound = list(NULL))
  is_kept <- function(object, name) {
    has_rows <- identical(NROW(object), fit$n_rows) || is.environment(object)
    !has_rows && !identical(object, get0(name, top))
  }
  list2env(objects[unlist(Map(is_kept, objects, named))], parent = top)
}
