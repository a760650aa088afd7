"""A candidate with `labels` is `adapt` on some rows of the group, scored on the others."""

import numpy as np
import pytest

from anchorstats.validation import adapting
from tests.helpers import assert_close
from tests.validation.helpers import builder, fitted, loss, study

LABELS = 8


@pytest.fixture
def two_draws(monkeypatch):
    monkeypatch.setattr(adapting, "DRAWS", 2)


def draws_of(site, n_sites, n_rows, count):
    rng = np.random.default_rng(np.random.default_rng(0).integers(2**63, size=n_sites)[site])
    return [rng.choice(n_rows, LABELS, replace=False) for _ in range(count)]


def by_loop(build, data, options, count, **scoring):
    """Give the loss in the second of the sites."""
    test = data[data["site"] == "s01"]
    taught = fitted(build, data.drop(test.index), test, options).adapt(groups="site")
    losses = []
    for draw in draws_of(1, data["site"].nunique(), len(test), count):
        rest = test.drop(test.index[draw])
        losses.append(loss(rest, taught.adapt(test.iloc[draw]).predict(rest), **scoring))
    return np.mean(losses)


def validated(build, data, options):
    found = build(data).validate("site", {"fit": options | {"labels": LABELS}})
    return found.table.loc["s01", "fit"]


def test_the_loss_is_the_mean_of_twenty_draws():
    data = study(5)
    assert_close(validated(builder(), data, {"lam": 0}), by_loop(builder(), data, {"lam": 0}, 20))


@pytest.mark.usefixtures("two_draws")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({"weights": "weight", "offset": "z"}, {"lam": 2}),
        ({"kind": "pooled"}, {"target": "held-out"}),
        ({"regressors": "0 + x1 + x2"}, {"lam": 0}),
        ({"regressors": "1"}, {"lam": 0}),
        ({"regressors": "I(center(x1) ** 2) + kind"}, {"lam": 0}),
        ({"kind": "anchor", "anchors": "site"}, {"lam": 2}),
        ({"absorb": "firm"}, {"lam": 0}),
        ({"weights": "weight"}, {"lam": 0, "alpha": 0.2}),
        ({"family": "binomial"}, {"lam": 0}),
        ({"family": "poisson", "exposure": "weight"}, {"lam": 1}),
    ],
    ids=str,
)
def test_every_kind_of_fit_is_adapted_as_in_a_plain_loop(model, options):
    data = study(3 if "family" in model or "alpha" in options else 4)
    scoring = {name: model[name] for name in ("family", "weights") if name in model}
    expected = by_loop(builder(**model), data, options, 2, **scoring)
    assert_close(validated(builder(**model), data, options), expected, 1e-7)


@pytest.mark.usefixtures("two_draws")
@pytest.mark.parametrize("options", [{"lam": 0}, {"lam": 1, "debias": True}], ids=str)
def test_outcomes_that_were_not_drawn_reach_neither_the_prior_nor_the_predictions(options):
    """If the predictions stay, the MSE is a parabola in those outcomes' move."""
    data = study(4)
    drawn = np.unique(draws_of(1, n_sites=4, n_rows=60, count=2))
    hidden = data.index.isin(np.delete(np.arange(60, 120), drawn))
    less, same, more = (
        validated(builder(), data.assign(y=data["y"] + step * hidden), options)
        for step in (-10, 0, 10)
    )
    assert_close((less + more) / 2 - same, 100 * hidden.sum() / (60 - LABELS), 1e-8)


def test_a_group_needs_twice_as_many_rows_as_labels():
    data = study(4, size=50)[1:]
    found = builder()(data).validate("site", {"OLS": {"lam": 0}, "adapted": {"labels": 25}})
    assert found.table["adapted"].isna().tolist() == [True, False, False, False]
    assert "It has 49 rows, and it takes 50" in found.verdict


def test_the_seed_alone_decides_the_draws():
    model = builder()(study(3))
    adapted = {"adapted": {"labels": LABELS}}
    alone = model.validate("site", adapted, rng=3).table["adapted"]
    assert alone.equals(
        model.validate("site", {"5": {"labels": 5}} | adapted, rng=3).table["adapted"]
    )
    assert not alone.equals(model.validate("site", adapted, rng=4).table["adapted"])
