"""The README's example: `make demo`."""

from statsmodels.datasets import randhie

from anchorstats import ProxyAnchorRegression

data = randhie.load_pandas().data
healthy, sick = data[data["disea"] <= 20], data[data["disea"] > 20]

# Doctor visits. After the bar is an index of diseases, a noisy proxy for hidden health.
formula = "np.log1p(mdvis) ~ lncoins + idp + hlthp | disea"
model = ProxyAnchorRegression.from_formula(formula, healthy)
ols, res = model.fit(lam=0), model.fit(target=sick[["disea"]])
print(res.summary())
print(f"MSE on the sick: OLS {ols.mse(on=sick).value:.3f}, targeted {res.mse(on=sick).value:.3f}")
