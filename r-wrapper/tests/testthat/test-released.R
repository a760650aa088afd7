source("released-program.R", local = TRUE)
released <- jsonlite::read_json("released-6b06f90.json", simplifyVector = TRUE)

# Every recorded number that has moved since the release. Each entry is named by its reason, and
# holds the names of the numbers that moved, such as "fits.proxy.risk.value".
corrections <- list(
  "Folds left out what a shift of the mean adds to a targeted fit's mean error." = paste0(
    "worst_case_risk.aimed_folds.",
    c("value", "plug_in", "se", "conf_low", "conf_high", "upper_bound")
  ),
  "A targeted fit's worst shift ignored its mean error, and went the harmless way." = paste0(
    "worst_shift.aimed.",
    c("table.move", "table.in_sd", "mean")
  )
)

test_that("a program written for 6b06f90 gets the same answers, but for the corrections", {
  before <- vapply(released$numbers, utils::type.convert, numeric(1), as.is = TRUE)
  now <- program_numbers(d, other)
  expect_gt(length(before), 0)
  expect_equal(setdiff(names(before), names(now)), character())

  now <- now[names(before)]
  # The recording keeps 12 digits, and another processor or BLAS moves the last few of them.
  tolerance <- 1e-8 * abs(before) + 1e-11
  is_close <- is.finite(before) & is.finite(now) & abs(now - before) <= tolerance
  is_same <- is_close | mapply(identical, now, before)
  moved <- names(before)[!is_same]
  corrected <- as.character(unlist(corrections))
  expect_equal(setdiff(moved, corrected), character(), label = "Moved, but not listed")
  expect_equal(setdiff(corrected, moved), character(), label = "Listed, but not moved")
})

test_that("the exports of 6b06f90 keep their arguments, in order, and their defaults", {
  today <- exported_arguments()
  expect_equal(setdiff(names(released$exports), names(today)), character())
  for (name in names(released$exports)) {
    before <- released$exports[[name]]
    # Only the arguments before the dots can be given by position.
    by_position <- names(before)[cumsum(names(before) == "...") == 0]
    expect_equal(names(today[[name]])[seq_along(by_position)], by_position, label = name)
    expect_equal(today[[name]][names(before)], before, label = name)
  }
})

test_that("the methods of 6b06f90 are still registered", {
  expect_equal(setdiff(released$methods, registered_methods()), character())
})
