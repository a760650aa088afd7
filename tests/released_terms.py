"""Fits that commit 3f29aa2 saved, with terms or options that are now read in another way.

With that commit, this file wrote ``tests/data/format_1_terms``, which is never written again.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from anchorstats import AnchorRegression

CHANGED = {
    "exp10": "exp10(x)",
    "either": "I((x > 0) + (u > 0))",
    "digits": "u + I(month.astype(str).str.len() * x)",
    "lagged": "I(lag(x) > 0)",
    "index": "I(x.groupby(level=0).transform('mean'))",
}
UNCHANGED = {
    "flags": "I(flag + other) + I(~flag) + I(count ** 2)",
    "learnt": "np.log(count):scale(x) + cr(u, df=3, constraints='center') + standardize(month)",
    "vanished": "x + x**2 + one - u",
    "degree": "I(poly(np.tanh(x), 120, raw=True)[:, 0])",
}
OPTIONS = {
    "lags": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2000}},
    "months": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "month"}},
}


def rows(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(60, 4)), columns=list("xuwe"))
    return data.assign(
        y=data.x + data.u + data.e,
        x=data.x.mask(data.index == 7),
        month=202001 + data.index // 12 * 100 + data.index % 12,
        count=rng.integers(1, 4e9, 60),
        flag=rng.random(60) < 0.5,
        other=rng.random(60) < 0.5,
        one="same",
    ).set_axis(data.index // 6)


def answers(res):
    parts = [res.params, res.bse, res.predict(rows(1)), [res.worst_case_risk(2).se]]
    return np.concatenate(parts).tolist()


if __name__ == "__main__":
    folder, found = Path(sys.argv[1]), {}
    for name in [*CHANGED, *UNCHANGED, *OPTIONS]:
        terms = (CHANGED | UNCHANGED).get(name, "x")
        model = AnchorRegression.from_formula(f"y ~ {terms} | w", rows(0))
        res = model.fit(1, **OPTIONS.get(name, {}))
        res.save(folder / f"{name}.anchor")
        found[name] = answers(res)
    (folder / "answers.json").write_text(json.dumps(found) + "\n")
