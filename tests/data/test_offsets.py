"""Offsets and exposures, as the design functions read them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.borrowing import borrow_anchors
from anchorstats.data.dask.design import dask_design, dask_design_like
from anchorstats.data.formula import design_from_formula
from anchorstats.data.new_rows import design_like, read_offset
from anchorstats.errors import DataError, OptionError
from anchorstats.numerics.rows import Job, run

BOTH = {"offset": "base", "exposure": "years"}


def table(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(40, 4)), columns=["y", "x", "w", "base"])
    return data.assign(years=rng.uniform(1, 5, 40))


def total(data):
    return (data["base"] + np.log(data["years"])).to_numpy()


def design(data, formula="y ~ x | w", read=design_from_formula, **options):
    defaults = {"subset": None, "weights": None, "absorb": None, "missing": "raise"}
    return read(formula, data, 2, {}, **(defaults | options))


def from_arrays(data, **options):
    arrays = {"endog": data["y"], "exog": data[["x"]], "anchors": data[["w"]]}
    return design_from_arrays(arrays, None, None, "raise", **options)


def offsets_on_workers(remote):
    # Partitions' results are added up, and text adds by joining.
    job = Job((remote.source,), lambda rows: "".join(f"{value} " for value in rows.offset))
    return np.array(run(job).split(), dtype=float)


def test_the_offset_is_added_to_the_log_of_the_exposure():
    data = table()
    assert_allclose(design(data, **BOTH).rows.offset, total(data))
    given = from_arrays(data, offset=data["base"], exposure=data["years"].to_numpy())
    assert_allclose(given.rows.offset, total(data))
    assert_allclose(given.rows.outcome, data["y"] - total(data))
    assert design(data).rows.offset is None


@pytest.mark.parametrize("column", ["base", "years"])
def test_rows_that_miss_an_offset_are_dropped_or_refused(column):
    data = table()
    data.loc[3, column] = np.nan
    with pytest.raises(DataError, match=f"'{column}' has missing values in 1 row"):
        design(data, **BOTH)
    dropped = design(data, missing="drop", **BOTH)
    assert_allclose(dropped.rows.offset, total(data.dropna()))
    assert dropped.schema.losses.gaps == {column: 1}


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("base", -np.inf, "infinite"),
        ("years", np.inf, "infinite"),
        ("years", 0, "zero or negative"),
        ("years", -1, "zero or negative"),
    ],
)
def test_unusable_values_are_refused_by_name(column, value, cause):
    data = table()
    data.loc[3, column] = value
    with pytest.raises(DataError, match=f"'{column}' is {cause}"):
        design(data, **BOTH)


def test_the_offset_follows_the_rows_and_outlasts_a_collinear_regressor():
    data = table()
    whole = design(data, "y ~ x + I(2 * x) | w", subset=data["x"] > -1, collinear="drop", **BOTH)
    used = data[data["x"] > -1]
    keep = (used["w"] > 0).to_numpy()
    assert_allclose(whole.take(keep).rows.offset, total(used[keep]))


def test_other_rows_supply_the_same_columns():
    schema = design(table(), **BOTH).schema
    assert_allclose(design_like(schema, table(1)).rows.offset, total(table(1)))


def test_values_are_not_mistaken_for_the_column_that_they_are_named_after():
    data = table()
    logs = np.log(data["years"])
    for built in (design(data, offset=logs), from_arrays(data, offset=logs)):
        with pytest.raises(OptionError, match="`offset` was given as values"):
            design_like(built.schema, table(1))
        assert_allclose(design_like(built.schema, table(1).assign(offset=2.0)).rows.offset, 2)
    schema = design(data, exposure=data["years"]).schema
    assert_allclose(design_like(schema, table(1)).rows.offset, np.log(table(1)["years"]))


def test_a_fit_that_borrows_anchors_keeps_its_own_offset():
    data, other = table(), table(1)
    own = design(data, **BOTH)
    borrowed = borrow_anchors(own.schema, design(other), own)
    assert_allclose(borrowed.rows.offset, total(other))
    with pytest.raises(DataError, match="other than this fit's 'base' and 'years'"):
        borrow_anchors(own.schema, design(other, offset="x"), own)
    assert borrow_anchors(design(data).schema, own, None).rows.offset is None

    given = from_arrays(data, offset=total(data))
    assert_allclose(borrow_anchors(given.schema, from_arrays(data), given).rows.offset, total(data))
    judge = from_arrays(other, offset=total(other))
    assert_allclose(borrow_anchors(given.schema, judge, given).rows.offset, total(other))
    with pytest.raises(DataError, match="has no offset"):
        borrow_anchors(given.schema, from_arrays(other), given)


def test_rows_with_another_offset_are_not_the_same_rows():
    data = table()
    own = design(data, **BOTH)
    assert own.same_rows(design(data, offset=total(data)))
    assert not own.same_rows(design(data, offset="base"))
    assert not own.same_rows(design(data))


def test_predictions_read_the_columns_unless_told_otherwise():
    schema = design(table(), **BOTH).schema
    new = table(1)
    new.loc[0, "years"] = np.nan
    assert_allclose(read_offset(schema, new), total(new))
    assert_allclose(read_offset(schema, new, exposure=1), new["base"])
    assert_allclose(read_offset(schema, new, offset="x", exposure=np.ones(40)), new["x"])
    assert read_offset(design(table()).schema, new) is None


def test_dask_partitions_read_the_offset_by_name():
    data = table()
    data.loc[:9, "years"] = np.nan  # The first partition has no row left.
    frame = dd.from_pandas(data, npartitions=4)
    remote = design(frame, read=dask_design, missing="drop", **BOTH)
    assert_allclose(offsets_on_workers(remote), total(data.dropna()))
    with pytest.raises(OptionError, match="`offset` must be the name of a column"):
        design(frame, read=dask_design, offset=frame["base"])

    other = dd.from_pandas(table(1), npartitions=2)
    like = dask_design_like(remote.schema, other, None)
    assert_allclose(offsets_on_workers(like), total(table(1)))
    borrowed = borrow_anchors(remote.schema, design(other, read=dask_design), None)
    assert_allclose(offsets_on_workers(borrowed), total(table(1)))
