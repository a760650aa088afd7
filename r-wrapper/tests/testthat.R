library(testthat)
library(anchorstats)

test_check("anchorstats")
