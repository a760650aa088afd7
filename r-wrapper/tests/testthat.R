library(testthat)
library(anchorstats)

# A check on a machine with no Python has nothing to test. `make test` sets NOT_CRAN, and so fails.
if (Sys.getenv("NOT_CRAN") == "true" || python_ready()) {
  test_check("anchorstats")
}
