# The README's R example, beside OLS: `make demo-r`.
library(anchorstats)

fit <- anchor_lm(
  log(stations) ~ mag | depth, quakes,
  lambda = 5, observed = TRUE
)
summary(fit)
summary_table(list(update(fit, lambda = 0), fit))
