test_that("only a fit with factors or wide terms asks Python about them, and only once", {
  calls_of <- function(formula) {
    seen <- character()
    entry <- python_entry()
    local_mocked_bindings(python_entry = function(...) {
      function(name, request) {
        seen <<- c(seen, name)
        entry(name, request)
      }
    })
    anchor_lm(formula, d)
    seen
  }
  expect_equal(calls_of(y ~ x1 * x2 + log(weight) | w | z), "fit")
  expect_equal(calls_of(y > 0 ~ x1 | w), "fit")
  expect_equal(calls_of(y ~ g + I(x1 > 0) | w + factor(unit)), c("check", "fit"))
})

test_that("levels that no row has are dropped, with the factor's own contrasts, as in lm", {
  d$f <- factor(d$g, c("west", "north", "south"))
  contrasts(d$f) <- contr.sum(3)
  d$o <- ordered(d$site %% 3, 3:0)
  for (rows in list(d, d[d$g != "west", ])) {
    fit <- anchor_lm(y ~ f + o | w, rows, 0)
    ols <- suppressWarnings(lm(y ~ f + o, rows))
    expect_equal(coef(fit), coef(ols))
    expect_equal(fit$xlevels, ols$xlevels)
  }
})

test_that("a factor stays as codes if it is large, stands alone and is in every set", {
  d$u <- factor(d$unit)
  d$fifty <- factor(d$unit %% 50, 0:59)
  d$more <- factor(d$unit %% 51)
  large <- function(...) suppressWarnings(anchor_lm(data = d, lambda = 0, ...))$parts[[3]]$large
  expect_equal(large(y ~ x1 | w + more), "more")
  expect_equal(large(y ~ x1 | more + u + w), "u")
  expect_equal(large(y ~ x1 | w + u | u + z), "u")
  expect_null(large(y ~ x1 | w + fifty))
  expect_null(large(y ~ x1 | w * u))
  expect_null(large(y ~ x1 | w + u | z + factor(unit)))
  expect_null(large(y ~ x1 | w + u | z + u, pooled = TRUE))
  expect_null(large(y ~ x1 | w + u, absorb = ~g))
})

test_that("a factor with one level, or with one for each row, is refused", {
  d$id <- paste0("row", seq_len(nrow(d)))
  expect_refusal(anchor_lm(y ~ g | w, d, subset = g == "west"), "'g' is constant: it has one level")
  expect_refusal(anchor_lm(y ~ x1 | I(weight > 0), d), "'I(weight > 0)' is constant: it has one")
  expect_refusal(anchor_lm(y ~ x1 + id | w, d), "term 'id' makes 299 columns")
  expect_refusal(anchor_lm(g ~ x1 | w, d, subset = g == "west"), "must be one column of numbers")
})
