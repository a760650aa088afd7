"""Refits from moments, refits from rows, and fits of the same rows through the public calls."""

import _thread
import queue
from functools import partial

import numpy as np
import pytest

from anchorstats import AnchorRegression, PooledProxyAnchorRegression, errors
from anchorstats.fitting.moment_refits import Folds
from anchorstats.fitting.refitting import Refitter
from anchorstats.tuning.held_out import Split, mean_losses
from tests.helpers import ALL_MODELS, assert_close, build, table

DATA = table().assign(fold=lambda data: data["site"] % 4)
FOLD = DATA["fold"].to_numpy()
LEFT_OUT = np.array([[1, 0, 0, 0], [0, 1, 0, 1]], dtype=bool)


def refitter_of(model, folds=FOLD):
    return Refitter(model._design, model._variant, Folds.of_rows(folds))


def by_fold(model):
    folds = Folds.of_rows(FOLD)._replace(of_group=np.arange(4))
    return Refitter(model._design, model._variant, folds)


def mixed_fits(model):
    return [
        model.fit(2),
        model.fit(target=table(seed=1)),
        model.fit_regularized(1, alpha=0.1),
        model.fit_regularized(1, alpha=0.1, l1_ratio=0.5, standardize=False),
    ]


def options_of(fits):
    return [res._record.options for res in fits]


@pytest.mark.parametrize("kind", ALL_MODELS)
def test_moments_and_rows_give_the_fits_of_the_rows_kept(kind):
    model = build(kind, DATA, weights="weight")
    refitter = refitter_of(model)
    grid = options_of(mixed_fits(model))
    quick = [list(refitter.from_moments.without(LEFT_OUT, options)) for options in grid]
    for position, marks in enumerate(LEFT_OUT):
        keep = ~marks[FOLD]
        expected = [res.params for res in mixed_fits(build(kind, DATA[keep], weights="weight"))]
        assert_close([refits[position] for refits in quick], expected, 1e-7)
        assert_close(refitter.on_rows(keep, grid), expected, 1e-7)


@pytest.mark.parametrize("absorb", ["site", "day"], ids=["nested", "cut"])
def test_refits_without_folds_take_out_the_fixed_effects_anew(absorb):
    model = build("anchor", DATA, absorb=absorb)
    refitter = refitter_of(model)
    grid = options_of([model.fit(2), model.fit(0)])
    for marks, params in zip(LEFT_OUT, refitter.without(LEFT_OUT, grid), strict=True):
        assert_close(params, refitter.on_rows(~marks[FOLD], grid))


@pytest.mark.parametrize("kind", ALL_MODELS)
@pytest.mark.parametrize("case", ["plain", "absorbed", "missing level"])
def test_leaving_each_fold_out_by_moments_equals_refitting_its_rows(kind, case):
    data = DATA.assign(g=DATA["g"].mask((DATA["site"] == 0), "east"))
    regressors = "x1 + g" if case == "missing level" else "x1 + x2"
    absorb = "day" if case == "absorbed" else None
    model = build(kind, data, regressors, weights="weight", absorb=absorb)
    refitter = by_fold(model)
    grid = options_of([model.fit(0), model.fit(2)])
    refits = list(refitter.without_each(grid))
    assert len(refits) == 4
    for fold, quick in enumerate(refits):
        split = Split.leaving_out(np.arange(4) == fold, FOLD)
        params = refitter.on_rows(split.train, grid)
        assert_close(quick.params, params)
        assert_close(quick.mses, mean_losses(model._design, params, split))


def test_a_resample_is_the_fit_of_repeated_rows_unless_it_lacks_a_level():
    res = build("proxy", DATA, "x1 + g").fit(2)
    refitter = refitter_of(res.model)
    counts = np.random.default_rng(0).poisson(1, len(DATA))
    repeated = build("proxy", DATA.loc[DATA.index.repeat(counts)], "x1 + g").fit(2)
    assert_close(refitter.counted(counts, res._record.options), repeated.params)
    with pytest.raises(errors.CollinearityError):
        refitter.counted(counts * (DATA["g"] != "west").to_numpy(), res._record.options)


@pytest.mark.parametrize(
    ("model", "formula"),
    [(AnchorRegression, "y ~ x1 | a"), (PooledProxyAnchorRegression, "y ~ x1 | w | z")],
)
def test_from_formula_needs_no_python_caller(model, formula):
    # A bare thread that runs only built-in calls has no Python frame, like a call from reticulate.
    built = queue.SimpleQueue()
    calls = map(built.put, map(partial(model.from_formula, formula), [DATA]))
    _thread.start_new_thread(list, (calls,))
    assert built.get(timeout=30).exog_names == ["Intercept", "x1"]
