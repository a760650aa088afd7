"""The README's example, beside OLS: `make demo`."""

from statsmodels.datasets import randhie

from anchorstats import CrossProxyAnchorRegression, summary_table

data = randhie.load_pandas().data
model = CrossProxyAnchorRegression.from_formula(
    "np.log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea | physlm", data
)
ols, robust = model.fit(lam=0), model.fit(lam=5)
print(ols.summary(), robust.summary(), summary_table([ols, robust]), sep="\n\n")
