# Writes the tables in this folder, and what the survey package (4.5) finds on them.
# Run it from here: `Rscript svyglm.R`.
#
# The tables are some columns of that package's data sets. `api` has samples of California's
# schools, from the California Department of Education. `nhanes` is from the National Center for
# Health Statistics' National Health and Nutrition Examination Survey of 2009-2010.
library(survey)
data(api)
data(nhanes)

schools <- c("api00", "ell", "meals", "mobility", "enroll", "stype", "dnum", "snum", "pw")
save_table <- function(table, name) write.csv(table, gzfile(name), row.names = FALSE, na = "")
save_table(apistrat[c(schools, "fpc")], "apistrat.csv.gz")
save_table(apiclus1[c(schools, "fpc")], "apiclus1.csv.gz")
save_table(apiclus2[c(schools, "fpc1", "fpc2")], "apiclus2.csv.gz")
save_table(nhanes, "nhanes.csv.gz")

stratified <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
clustered <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
two_stage <- svydesign(~ dnum + snum, weights = ~pw, fpc = ~ fpc1 + fpc2, data = apiclus2)
people <- function(data) {
  svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = data)
}

answer <- function(formula, design, family = gaussian()) {
  fit <- svyglm(formula, design, family = family, control = glm.control(1e-14, 100))
  list(params = unname(coef(fit)), cov = unname(vcov(fit)), df = fit$df.residual)
}
scores <- api00 ~ ell + meals
cholesterol <- HI_CHOL ~ RIAGENDR + race
answers <- list(
  stratified = answer(scores, stratified),
  clustered = answer(scores, clustered),
  two_stage = answer(scores, two_stage),
  two_stage_domain = answer(scores, subset(two_stage, stype == "E")),
  domain = answer(scores, subset(clustered, stype == "H")),
  dropped = answer(api00 ~ ell + enroll, two_stage),
  poisson = answer(enroll ~ ell + meals, stratified, quasipoisson()),
  nhanes = answer(cholesterol, people(nhanes)),
  logit = answer(cholesterol, people(nhanes), quasibinomial()),
  logit_domain = answer(HI_CHOL ~ RIAGENDR, subset(people(nhanes), race == 3), quasibinomial())
)

one_unit <- subset(nhanes, SDMVSTRA > 76 | SDMVPSU == 1)
for (remedy in c("adjust", "average", "certainty")) {
  options(survey.lonely.psu = remedy)
  answers[[remedy]] <- answer(cholesterol, people(one_unit))
}

# Twelve strata of two units each, which every method of replication can take.
pairs <- transform(apistrat[c(schools, "fpc")], stratum = snum %% 12, unit = dnum %% 2)
paired <- svydesign(~unit, strata = ~stratum, weights = ~pw, nest = TRUE, data = pairs)
set.seed(1)
replicated <- list(
  JK1 = as.svrepdesign(svydesign(~stratum, weights = ~pw, data = pairs), "JK1"),
  JKn = as.svrepdesign(paired, "JKn"),
  BRR = as.svrepdesign(paired, "BRR"),
  Fay = as.svrepdesign(paired, "Fay", fay.rho = 0.5, mse = TRUE),
  bootstrap = as.svrepdesign(paired, "subbootstrap", replicates = 20)
)
for (method in names(replicated)) {
  design <- replicated[[method]]
  columns <- weights(design, "analysis")
  pairs[paste0(method, "_", seq_len(ncol(columns)))] <- columns
  answers[[method]] <- answer(scores, design)
}
answers$Fay_poisson <- answer(enroll ~ ell + meals, replicated$Fay, quasipoisson())
answers$JKn_domain <- answer(scores, subset(replicated$JKn, stype == "H"))
save_table(pairs, "replicates.csv.gz")

# The mean squared error of a given predictor is a survey mean.
mse <- function(design) {
  mean <- svymean(~ I((api00 - 800 + 3 * meals)^2), design)
  unname(c(coef(mean), SE(mean)))
}
answers$mse <- list(two_stage = mse(two_stage), BRR = mse(replicated$BRR))
answers$joint <- c(regTermTest(svyglm(scores, clustered), ~ ell + meals)$p)
jsonlite::write_json(answers, "svyglm.json", digits = NA, auto_unbox = TRUE)
