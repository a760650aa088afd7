# The R package's time as a ratio to lm's in the same run: `make bench-r`.
library(anchorstats)

# The best of several times for each side, taking turns.
ratio <- function(rows, fits) {
  set.seed(1)
  data <- data.frame(matrix(rnorm(7 * rows), rows))
  data$y <- data$X1 + data$X6 + rnorm(rows)
  sides <- list(
    function() anchor_lm(y ~ X1 + X2 + X3 + X4 + X5 | X6 + X7, data, 5),
    function() lm(y ~ X1 + X2 + X3 + X4 + X5, data)
  )
  time <- function(side) system.time(for (i in 1:fits) side())[["elapsed"]]
  best <- apply(replicate(7, vapply(sides, time, 0)), 1, min)
  best[1] / best[2]
}

report <- function(work, value, goal) {
  missed <- if (value > goal) " (missed)" else ""
  row <- "| %s | time over `lm`'s | %.3g%s | at most %g |\n"
  cat(sprintf(row, work, value, missed, goal))
}

cat("| work | measure | result | goal |\n|---|---|---|---|\n")
report("R, 200 fits of 200 rows, 5 regressors, 2 anchors", ratio(200, 200), 10)
report("R, 1,000,000 rows, 5 regressors, 2 anchors", ratio(1e6, 1), 2)
