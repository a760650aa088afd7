#' Check that Python is ready
#'
#' The package carries its own Python code, and needs a Python with that code's dependencies, such
#' as numpy and pandas. The first fit starts one, which is the first of:
#'
#' 1. the Python that is already running, or that you chose with `RETICULATE_PYTHON`,
#'    `RETICULATE_PYTHON_ENV`, [reticulate::use_python()] or the like. If it lacks a dependency,
#'    the error gives the command to run.
#' 2. a Python that has the dependencies, in the active environment or on the path.
#' 3. an environment that [reticulate::py_require()] makes, which is downloaded on first use.
#'
#' @param download Whether to go on to the third choice, as a fit does.
#' @return `TRUE` if Python has started and can fit. Otherwise `FALSE`, with the cause in the
#'   attribute `reason`.
#' @examples
#' python_ready()
#' @export
python_ready <- function(download = FALSE) {
  if (!isTRUE(download) && !isFALSE(download)) {
    option_error("`download` must be TRUE or FALSE.")
  }
  tryCatch(
    !is.null(without_new_seed(python_entry(download))),
    error = function(e) structure(FALSE, reason = conditionMessage(e))
  )
}

# What lasts as long as the R session.
session <- new.env()

# The one Python function that R calls.
python_entry <- function(download = TRUE) {
  if (is.null(session$entry)) {
    if (is_inside_python()) {
      no_python(
        "This R runs inside Python, by rpy2, where starting reticulate would hang. Fit in Python ",
        "and pass the result with `anchorstats.r.to_r()`, or run this in a separate R process."
      )
    }
    start_python(download)
    package <- tryCatch(
      reticulate::import_from_path("anchorstats", carried()),
      error = function(e) {
        no_python(reticulate::py_exe(), " cannot import anchorstats: ", conditionMessage(e))
      }
    )
    check_versions(package$`__version__`)
    session$entry <- reticulate::import("anchorstats.interop.bridge.calls")$call
  }
  session$entry
}

# The path of a file in the Python code that this package carries.
carried <- function(...) system.file("python", ..., package = "anchorstats")

# What the carried code needs: a version of `python`, such as "python>=3.10", and its `packages`.
python_needs <- function() {
  project <- RcppTOML::parseTOML(carried("pyproject.toml"), escape = FALSE)$project
  list(python = paste0("python", project$`requires-python`), packages = project$dependencies)
}

is_inside_python <- function() {
  starter <- Sys.getenv("R_SESSION_INITIALIZED")
  is_this_process <- grepl(paste0("PID=", Sys.getpid(), "(:|$)"), starter)
  commandArgs()[1] == "rpy2" || (is_this_process && !grepl("reticulate", starter))
}

start_python <- function(download) {
  needs <- python_needs()
  if (reticulate::py_available()) {
    # This adds packages to an environment that reticulate made, and does nothing to any other.
    if (download && length(unmet(reticulate::py_exe(), needs))) {
      reticulate::py_require(needs$packages)
    }
    return(check_python(reticulate::py_exe(), needs))
  }
  # A "managed" Python is one that reticulate downloads.
  managed <- tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV"))
  wants_managed <- managed %in% c("true", "1", "yes")
  forbids_managed <- managed %in% c("false", "0", "no")
  if (Sys.getenv("RETICULATE_PYTHON") != "managed") {
    found <- discover_python()
    if (isTRUE(found$is_chosen)) {
      return(check_python(found$python, needs))
    }
    if (!wants_managed && use_first(c(found$python, local_pythons()), needs)) {
      return(invisible())
    }
  }
  if (!download || forbids_managed) {
    no_python(
      "No Python with the packages that anchorstats needs was found. Run `",
      install_command("python3", needs$packages),
      "`, or let `python_ready(download = TRUE)` fetch one."
    )
  }
  fetch_python(needs)
}

fetch_python <- function(needs) {
  reticulate::py_require(needs$packages, python_version = sub("^python", "", needs$python))
  tryCatch(
    with_variable("RETICULATE_USE_MANAGED_VENV", "yes", reticulate::py_config()),
    error = function(e) {
      command <- install_command("python3", needs$packages)
      no_python("No Python could be fetched. ", conditionMessage(e), "\nOr run `", command, "`.")
    }
  )
}

# Ask reticulate which Python it would take, short of making one, and whether the user chose it.
discover_python <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(list(python = Sys.getenv("RETICULATE_PYTHON"), is_chosen = TRUE))
  }
  found <- tryCatch(
    with_variable("RETICULATE_USE_MANAGED_VENV", "no", reticulate::py_discover_config()),
    error = function(e) {
      if (nzchar(Sys.getenv("RETICULATE_PYTHON_ENV"))) no_python(conditionMessage(e))
    }
  )
  reasons <- "^(RETICULATE_PYTHON_ENV|use_python|the current process|PYTHON_SESSION)"
  list(python = found$python, is_chosen = any(grepl(reasons, found$forced)))
}

with_variable <- function(name, value, code) {
  set <- function(value) do.call(Sys.setenv, stats::setNames(list(value), name))
  before <- Sys.getenv(name, NA)
  on.exit(if (is.na(before)) Sys.unsetenv(name) else set(before))
  set(value)
  code
}

local_pythons <- function() {
  active <- Filter(nzchar, Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX")))
  folders <- c(
    unlist(lapply(active, file.path, c("bin", "Scripts", "."))),
    Filter(nzchar, strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]])
  )
  programs <- if (.Platform$OS.type == "windows") "python.exe" else c("python3", "python")
  file.path(rep(folders, each = length(programs)), programs)
}

# reticulate refuses a Python that was built without a shared library, so the search goes on.
use_first <- function(pythons, needs) {
  for (python in unique(pythons)) {
    if (!length(unmet(python, needs))) {
      used <- try(reticulate::use_python(python, required = TRUE), silent = TRUE)
      if (!inherits(used, "try-error")) {
        return(TRUE)
      }
    }
  }
  FALSE
}

# Give the needs that a Python does not meet, which are all of them if it does not run.
unmet <- function(python, needs) {
  needs <- unlist(needs, use.names = FALSE)
  python <- path.expand(python)
  # The user may name an environment's folder in place of its program.
  if (dir.exists(python)) {
    inside <- file.path(python, c("bin/python", "Scripts/python.exe", "python", "python.exe"))
    python <- Find(file.exists, inside, nomatch = "")
  }
  if (!utils::file_test("-x", python)) {
    return(needs)
  }
  arguments <- shQuote(c(carried("unmet.py"), needs))
  printed <- suppressWarnings(
    system2(python, arguments, stdout = TRUE, stderr = FALSE, timeout = 60)
  )
  has_failed <- !is.null(attr(printed, "status"))
  if (has_failed) needs else intersect(needs, printed)
}

check_python <- function(python, needs) {
  lacking <- unmet(python, needs)
  if (!length(lacking)) {
    return(invisible())
  }
  fault <- if (needs$python %in% lacking) {
    paste0("does not run or is not ", needs$python, ". Choose another, or mend it and run")
  } else {
    "lacks packages that anchorstats needs. Restart R after you run"
  }
  command <- install_command(python, setdiff(lacking, needs$python))
  no_python("The chosen Python, ", python, ", ", fault, " `", command, "`.")
}

install_command <- function(python, needs) {
  program <- if (grepl("[[:space:]]", python)) shQuote(python) else python
  paste(program, "-m pip install", paste0("\"", needs, "\"", collapse = " "))
}

# The versions can differ only if this process imported another copy first.
check_versions <- function(python_version) {
  own <- unname(getNamespaceVersion("anchorstats"))
  if (!identical(python_version, own)) {
    no_python(
      "The R package anchorstats has version ",
      own,
      ", but this session has imported the Python package ",
      python_version,
      ". Restart R, and fit before you import it."
    )
  }
}

no_python <- function(...) abort(paste0(...), "anchorstats_missing_dependency_error")
