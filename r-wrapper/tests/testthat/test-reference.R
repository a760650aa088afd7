test_that("the reference values on the RAND data hold", {
  rand <- rand_table()
  tested_elsewhere <- sprintf("anchorstats_%s_warning", c("autocorrelation", "unequal_variance"))
  for (case in jsonlite::read_json("reference.json", TRUE, simplifyDataFrame = FALSE)) {
    rows <- rand[seq(1, nrow(rand), case$step), ]
    rows$block <- (seq_len(nrow(rows)) - 1) %/% 50
    formula <- log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea | physlm
    if (!grepl("Cross", case$model)) {
      formula[[3]] <- formula[[3]][[2]]
    }
    target <- if (!is.null(case$fit$sample)) rand[rand$hlthp == 1, ] else case$fit
    # Over all the rows, the cross fit uses the proxies' disagreement to cancel its penalty.
    disagrees <- grepl("Cross", case$model) && case$step == 1 && !is.null(case$fit$lam)
    expect_warning(
      fit <- suppressWarnings(classes = tested_elsewhere, anchor_lm(
        formula,
        rows,
        case$fit$lam,
        if (is.null(case$fit$lam)) target,
        weights = if (case$weighted) 1 + lpi,
        cov_type = case$cov_type,
        cluster = if (case$cov_type == "cluster") ~block,
        maxlags = if (case$cov_type == "HAC") 8
      )),
      if (disagrees) "`proxy_test\\(\\)`.*`pooled = TRUE`" else NA,
      class = if (disagrees) "anchorstats_proxy_disagreement_warning"
    )
    expect_lt(max(abs(c(coef(fit) / case$params, sqrt(diag(vcov(fit))) / case$bse) - 1)), 1e-7)
    shift <- list(mean = 16, cov = 50)
    held_out <- rand[seq(2, nrow(rand), 2), ]
    for (name in names(case$risks)) {
      risk <- switch(
        name,
        own = worst_case_risk(fit),
        lam_10 = worst_case_risk(fit, 10),
        target = risk_under(fit, shift),
        held_out_lam_5 = worst_case_risk(fit, 5, on = held_out),
        held_out_target = risk_under(fit, shift, on = held_out)
      )
      risk$relative_se <- risk$se / risk$value
      expected <- unlist(case$risks[[name]])
      if (grepl("taken as zero", risk$note)) {
        # The reference lies below the plain MSE. The floor keeps the relative error.
        rise <- mean_squared_error(fit)$value / expected[["value"]]
        expect_gt(rise, 1)
        expected[c("value", "se")] <- rise * expected[c("value", "se")]
      }
      expect_lt(max(abs(unlist(risk[names(expected)]) / expected - 1)), 1e-7)
    }
  }
})
