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
  # A whole number stands for one of the vectors in `held`, which Python did not copy back.
  vectors <- lapply(reply$value$vectors, function(x) {
    `attributes<-`(if (is.integer(x)) request$held[[x]] else x, NULL)
  })
  list(header = reply$value$header, vectors = vectors)
}

# reticulate draws nothing, but it makes a seed where there is none, which future takes for a draw.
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
