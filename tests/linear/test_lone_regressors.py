"""The warning about one treated unit, and the advice for few clusters."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, errors

F = AnchorRegression.from_formula
BY_UNIT = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
DESIGNS = {
    "absorbed": lambda d: F("y ~ x + treated | w", d, absorb=["unit", "t"]),
    "dummies": lambda d: F("y ~ x + treated + C(unit) + C(t) | w", d),
    "both": lambda d: F("y ~ x + treated + C(t) | w", d, absorb="unit"),
    "dask": lambda d: F("y ~ x + treated + C(unit) + C(t) | w", dd.from_pandas(d, npartitions=3)),
}


def panel(units, treated):
    rng, rows = np.random.default_rng(0), np.arange(30 * units)
    data = pd.DataFrame(rng.normal(size=(len(rows), 3)), columns=list("yxw"))
    data = data.assign(unit=rows // 30, t=rows % 10)
    data["treated"] = 1.0 * data.unit.isin(treated) * (data.t >= 5)
    return data.sample(frac=0.9, random_state=0)


def warnings_of(model, **options):
    with pytest.warns(errors.FewClustersWarning) as caught:
        res = model.fit(1, **BY_UNIT, **options)
    return res, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("units", [3, 8, 25])
def test_one_treated_unit_warns_at_any_number_of_clusters(design, units):
    res, said = warnings_of(DESIGNS[design](panel(units, [1])))
    assert "variation in 'treated', as when one unit is treated" in said
    assert "jackknife" not in said
    assert "one unit is treated" in " ".join(res.summary().notes)


def test_one_control_unit_warns_too():
    assert "'treated', as when" in warnings_of(DESIGNS["absorbed"](panel(8, range(7))))[1]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("units", [4, 8])
def test_two_treated_units_and_two_controls_do_not_rest_on_one(design, units):
    assert "One cluster" not in warnings_of(DESIGNS[design](panel(units, [0, 1])))[1]


@pytest.mark.parametrize(
    ("design", "options", "advice"),
    [
        ("absorbed", {}, "Use `cov_type='jackknife'`."),
        ("absorbed", {"debias": True}, "jackknife'`, without `debias`."),
        ("dummies", {}, "jackknife'`, with `absorb=` in place of the clusters' dummies."),
        ("dask", {}, "jackknife'`, on a pandas data frame, with `absorb=`"),
    ],
)
def test_the_advice_says_what_the_jackknife_needs(design, options, advice):
    assert advice in warnings_of(DESIGNS[design](panel(8, range(4))), **options)[1]
