# Calling Python.

# Send a request to the Python package, and signal its warnings and its error as R conditions.
call_python <- function(name, request) {
  # reticulate would turn a logical NA into True.
  request <- rapply(request, function(x) if (anyNA(x)) "NA" else x, "logical", how = "replace")
  reply <- without_new_seed(python_entry()(name, request))
  # Each of several fits or folds may give the same warning.
  warning_once(lapply(reply$warnings, signal_problem, warn))
  if (!is.null(reply$error)) {
    signal_problem(reply$error, abort)
  }
  vectors <- lapply(reply$value$vectors, function(x) {
    # A whole number stands for one of the vectors in `held`, which Python did not copy back.
    values <- if (is.integer(x)) request$held[[x]] else x
    # Called like this, R shares a long vector's memory. An assignment would copy it.
    `attributes<-`(values, NULL)
  })
  list(header = reply$value$header, vectors = vectors)
}

# reticulate creates `.Random.seed` if there is none, although it draws nothing. The package future
# would then warn that the code drew random numbers, so that seed is removed.
without_new_seed <- function(code) {
  has_seed <- function() exists(".Random.seed", globalenv(), inherits = FALSE)
  if (!has_seed()) {
    on.exit(if (has_seed()) rm(".Random.seed", envir = globalenv()))
  }
  code
}

ask_python <- function(name, request) {
  reply <- call_python(name, request)
  decode(reply$header, reply$vectors)
}

# Ask a question about one fit. `arguments` are the rest of the request.
ask_about <- function(fit, name, arguments = list()) {
  ask_python(name, c(list(fits = list(send_fit(fit))), arguments))
}
