"""Work in threads leaves the warning filters and BLAS's threads as they were."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from anchorstats import AnchorRegression, errors
from anchorstats.numerics import rows
from tests.helpers import ALL_MODELS, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
DATA = table(600).assign(unit=lambda d: d.index % 60, part=lambda d: d["site"] % 3)
ANCHORS = [
    ("anchor", "a"),
    ("anchor", "g"),
    ("anchor", "C(unit) + a"),
    ("proxy", "w"),
    ("cross", "w | z"),
    ("pooled", "w | z"),
]
LASSO = {"alpha": 0.1, "l1_ratio": 0.5}
# Seconds after which a thread that waits for another gives up.
PATIENCE = 30


def study(kind, anchors):
    """Ask most of what can be asked of one model, and give some of the answers."""
    formula, build = f"y ~ x1 + x2 | {anchors}", ALL_MODELS[kind][0].from_formula
    model, target = build(formula, DATA, weights="weight"), DATA[DATA["a"] > -1]
    plain, lasso = model.fit(2), model.fit_regularized(2, **LASSO)
    str(plain.summary())
    return [
        *plain.bse,
        *lasso.predict(DATA[:2]),
        *model.fit(target=target).params,
        *build(formula, DATA, absorb=["day", "site"]).fit(2).params,
        *plain.backtest("part").table["seen_mse"],
        *plain.worst_shift().table.iloc[0],
        lasso.worst_case_risk(folds=4).value,
        model.lam_for(target),
        *model.cross_validate("part", [0, 2], alphas=[0.1], l1_ratio=1).scores["score"],
    ]


def filters():
    """The filters, but for the kinds that pandas sets for a moment within its own conversions."""
    of_pandas = (DeprecationWarning, FutureWarning, RuntimeWarning)
    return [entry for entry in warnings.filters if not issubclass(entry[2], of_pandas)]


def blas_threads():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


@pytest.fixture(scope="module")
def one_by_one():
    """The answers without threads. This also imports the libraries, which add their own filters."""
    with errors.withholding_warnings():
        return [study(*model) for model in ANCHORS]


def test_studies_in_threads_give_the_same_answers_and_leave_no_trace(one_by_one, monkeypatch):
    # Small tables then take the route of large ones, which limits BLAS's threads.
    monkeypatch.setattr(rows, "PARALLEL_CELLS", 0)
    with threadpool_limits(2, "blas"):
        before = filters(), blas_threads()
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(study, *zip(*ANCHORS, strict=True)))
        assert (filters(), blas_threads()) == before
    np.testing.assert_allclose(np.hstack(found), np.hstack(one_by_one), 1e-8)


def test_the_package_never_touches_the_warning_filters(one_by_one, monkeypatch):
    callers = set()

    def spy(function):
        def recorded(*args, **kwargs):
            callers.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
            return function(*args, **kwargs)

        return recorded

    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"):
            patch.setattr(warnings, name, spy(getattr(warnings, name)))
        study("anchor", "g")
        AnchorRegression.from_formula("y ~ x1 | a", DATA).fit_regularized(**LASSO).backtest("part")
    assert "anchorstats" not in callers


def test_blas_is_restored_when_the_first_of_two_callers_ends_first():
    first_began, second_began, first_ended = Event(), Event(), Event()

    def step(began, awaited):
        began.set()
        assert awaited.wait(PATIENCE)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        first = pool.submit(rows.in_threads, step, [first_began], [second_began])
        assert first_began.wait(PATIENCE)
        second = pool.submit(rows.in_threads, step, [second_began], [first_ended])
        first.result()
        first_ended.set()
        second.result()
        assert blas_threads() == before
