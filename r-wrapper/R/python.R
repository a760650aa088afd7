# Finding Python, and calling it. No other file touches reticulate.

session <- new.env()

# Send a request to the Python package, and signal its warnings and its error as R conditions.
call_python <- function(name, request) {
  # reticulate would turn a logical NA into True.
  request <- rapply(request, function(x) if (anyNA(x)) "NA" else x, "logical", how = "replace")
  reply <- without_new_seed(python_calls()$call(name, request))
  for (problem in reply$warnings) {
    warn(problem$message, unlist(problem$classes))
  }
  if (!is.null(reply$error)) {
    abort(reply$error$message, unlist(reply$error$classes))
  }
  list(header = reply$value$header, vectors = lapply(reply$value$vectors, as.vector))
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

python_calls <- function() {
  if (is.null(session$calls)) {
    if (is_inside_python()) {
      no_python(
        "This R runs inside Python, by rpy2, where starting reticulate would hang. Fit in Python ",
        "and pass the result with `anchorstats.r.to_r()`, or run this in a separate R process."
      )
    }
    if (!reticulate::py_available()) {
      reticulate::use_python(find_python(), required = TRUE)
    }
    version <- tryCatch(
      reticulate::import("anchorstats")$`__version__`,
      error = function(e) {
        python <- reticulate::py_config()$python
        no_python(python, " cannot import anchorstats: ", conditionMessage(e), "\n", how_to(python))
      }
    )
    check_versions(version)
    session$calls <- reticulate::import("anchorstats.bridge.calls")
  }
  session$calls
}

is_inside_python <- function() {
  starter <- Sys.getenv("R_SESSION_INITIALIZED")
  is_this_process <- grepl(paste0("PID=", Sys.getpid(), "(:|$)"), starter)
  commandArgs()[1] == "rpy2" || (is_this_process && !grepl("reticulate", starter))
}

# Choosing a Python here also keeps reticulate from trying to download one.
find_python <- function() {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(chosen)) {
    if (has_package(chosen)) {
      return(chosen)
    }
    no_python("RETICULATE_PYTHON is ", chosen, ", which lacks anchorstats. ", how_to(chosen))
  }
  active <- Filter(nzchar, Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX")))
  folders <- c(
    unlist(lapply(active, file.path, c("bin", "Scripts", "."))),
    strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  )
  programs <- if (.Platform$OS.type == "windows") "python.exe" else c("python3", "python")
  found <- Find(has_package, unique(file.path(rep(folders, each = length(programs)), programs)))
  if (is.null(found)) {
    no_python("No Python with the package anchorstats was found. ", how_to("python3"))
  }
  found
}

has_package <- function(python) {
  # The working directory is left out, since a folder there may have the package's name.
  probe <- paste(
    "import importlib.util, sys; sys.path = [p for p in sys.path if p];",
    "sys.exit(not importlib.util.find_spec('anchorstats').origin)"
  )
  utils::file_test("-x", python) &&
    system2(python, c("-c", shQuote(probe)), stdout = FALSE, stderr = FALSE, timeout = 30) == 0
}

check_versions <- function(python_version) {
  own <- unname(getNamespaceVersion("anchorstats"))
  if (!identical(python_version, own)) {
    no_python(
      "The R package anchorstats has version ",
      own,
      " and the Python package ",
      python_version,
      ". Install both from one checkout: `python3 -m pip install .` and `R CMD INSTALL r-wrapper`."
    )
  }
}

how_to <- function(python) {
  paste0("In a checkout of anchorstats, run `", python, " -m pip install .`")
}

no_python <- function(...) abort(paste0(...), "anchorstats_missing_dependency_error")
