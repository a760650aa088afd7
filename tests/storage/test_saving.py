"""Saving and loading."""

import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from collections import ChainMap

import numpy as np
import pandas as pd
import pytest

import anchorstats
from anchorstats import AnchorRegression, AnchorResults, Target, errors
from tests.helpers import ROOT, assert_close, assert_same_fit, assert_same_risk, build, table

FIXTURES = ROOT / "tests/data"
FITS = {
    "transforms": lambda d: build(
        "cross", d, "bs(x1, df=4, extrapolation='extend') + poly(x2, 2) * C(g, contr.sum)"
    ).fit(1),
    "target": lambda d: build("proxy", d, weights="weight").fit(target=Target({"w": 1}, 2)),
    "sample": lambda d: build("cross", d).fit(
        target=d[:150], cov_type="HAC", cov_kwds={"maxlags": 2, "time": "day"}
    ),
    "bca": lambda d: build("proxy", d).fit(
        2,
        reliability=0.8,
        cov_type="bootstrap",
        cov_kwds={"reps": 40, "rng": 0, "interval": "bca", "groups": "site"},
    ),
    "absorb": lambda d: build("anchor", d, absorb="site").fit(
        2, cov_type="cluster", cov_kwds={"groups": "site"}
    ),
    "factor": lambda d: AnchorRegression.from_formula("y ~ x1 | C(unit) + a", d).fit(
        1, debias=True
    ),
    "arrays": lambda d: AnchorRegression(d["y"], d[["x1", "x2"]], d[["a", "g"]]).fit(1),
}
NEW_IN_FORMAT_2 = {
    "pooled": lambda d: build("pooled", d).fit(2),
    "penalised": lambda d: build("proxy", d).fit_regularized(2, alpha=0.1, l1_ratio=0.5),
    "mean_only": lambda d: build("anchor", d).fit(target=Target(0.5)),
    "weighted_target": lambda d: build("proxy", d, weights="weight").fit(target=d[:150]),
    "collinear": lambda d: build("anchor", d, "x1 + x2 + I(x1 + x2)", collinear="drop").fit(1),
    "two_way": lambda d: build("anchor", d, absorb=["site", "g:half"]).fit(
        2, cov_type="jackknife", cov_kwds={"groups": "site"}
    ),
    "ewc": lambda d: build("proxy", d).fit(2, cov_type="EWC"),
}


def rows(seed=0):
    data = table(200, seed)
    return data.assign(unit=data.index % 55, day=data.index // 4, half=data.index // 100)


def answers(res, penalised=False):
    """What a loaded fit must still say, from its own numbers, its rows and its formula."""
    new = rows(1)
    if penalised:
        return [*res.params, *res.predict(new[:3]), *res.worst_case_risk(on=new).conf_int()]
    risks = [
        res.worst_case_risk(),
        res.worst_case_risk(lam=1.5),
        res.worst_case_risk(lam=1.5, on=new),
    ]
    parts = [
        res.params,
        res.bse,
        res.conf_int(),
        res.resid[:3],
        res.predict(new[:3]),
        *(r.conf_int() for r in risks),
    ]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


# The limits of risks that are worked out anew, and that the floor has moved since these releases.
# The last four answers are the limits at another lambda, and then those on held-out rows.
FLOORED = {"bca": [-4, -2], "factor": [-4, -3, -2, -1], "ewc": [-2]}


def assert_as_saved(name, found, expected):
    """Compare with what the release answered, and a floored limit with that of a new fit."""
    expected = list(expected)
    for position in FLOORED.get(name, []):
        assert abs(found[position] / expected[position] - 1) > 1e-7
        expected[position] = answers((FITS | NEW_IN_FORMAT_2)[name](rows()))[position]
    assert_close(found, expected, 1e-7)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_whole(name, tmp_path):
    res = FITS[name](rows())
    res.save(tmp_path / "fit")
    plain = json.loads(json.dumps(res.to_dict(), allow_nan=False))
    for loaded in (anchorstats.load(tmp_path / "fit"), AnchorResults.from_dict(plain)):
        assert str(loaded.summary()) == str(res.summary())
        assert_close(answers(loaded), answers(res))
        assert_close(loaded.influence, res.influence, atol=1e-10)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
@pytest.mark.parametrize("name", FITS)
def test_files_of_format_1_still_open(name):
    """These files must never be written again. A new format gets new files beside them."""
    expected = json.loads((FIXTURES / "format_1/answers.json").read_text())[name]
    found = answers(anchorstats.load(FIXTURES / f"format_1/{name}.anchor"))
    if name == "absorb":
        # The release that wrote the file estimated the effects anew on held-out rows.
        expected[-2:] = answers(FITS[name](rows()))[-2:]
    assert_as_saved(name, found, expected)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("name", FITS | NEW_IN_FORMAT_2)
def test_files_of_format_2_still_open(name):
    files = (FIXTURES / "format_2").glob("answers*.json")
    expected = ChainMap(*(json.loads(file.read_text()) for file in files))[name]
    res = anchorstats.load(FIXTURES / f"format_2/{name}.anchor")
    assert_as_saved(name, answers(res, name == "penalised"), expected)


def test_a_dict_of_format_2_still_opens():
    res = AnchorResults.from_dict(json.loads((FIXTURES / "format_2/pooled.json").read_text()))
    assert_same_fit(res, anchorstats.load(FIXTURES / "format_2/pooled.anchor"))


def test_a_dict_of_format_1_still_opens():
    res = AnchorResults.from_dict(json.loads((FIXTURES / "format_1/target.json").read_text()))
    assert_same_fit(res, anchorstats.load(FIXTURES / "format_1/target.anchor"))


def test_a_loaded_formula_predicts_in_a_new_process(data, tmp_path):
    power, knots = 2, [0.0, 1.0]  # noqa: F841
    res = AnchorRegression.from_formula(
        "y ~ bs(x1, knots=knots) + scale(x2 ** power) + g | a", data
    ).fit()
    res.save(tmp_path / "fit", remove_data=True)
    data[:4].to_json(tmp_path / "new", double_precision=15)
    code = (
        "import sys, pandas, anchorstats; res = anchorstats.load(sys.argv[1]);"
        "print(res.predict(pandas.read_json(sys.argv[2])).tolist())"
    )
    command = [sys.executable, "-c", code, tmp_path / "fit", tmp_path / "new"]
    printed = subprocess.run(command, check=True, capture_output=True, cwd=ROOT).stdout
    assert_close(json.loads(printed), res.fittedvalues[:4])


def test_a_fit_does_not_depend_on_the_hash_seed_of_its_process():
    code = """if True:
        import json
        from tests.helpers import build, table
        model = build("cross", table(), "I(x1 * x2 + b) + x1:g + x2", absorb=["site", "day"])
        res = model.fit(2, cov_type="cluster", cov_kwds={"groups": ["site", "day"]})
        print(json.dumps(res.to_dict()), res.summary())
    """
    command = [sys.executable, "-W", "ignore", "-c", code]
    printed = {
        subprocess.check_output(command, cwd=ROOT, env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "125"
    }
    assert len(printed) == 1


def test_your_own_function_is_asked_for_and_checked(data, tmp_path):
    res = build("anchor", data, "squash(x1)", context={"squash": lambda x: np.tanh(x)}).fit()
    res.save(tmp_path / "fit")
    with pytest.raises(errors.SavedFileError, match="'squash'"):
        anchorstats.load(tmp_path / "fit")
    with pytest.raises(errors.SavedFileError, match="no longer predicts"):
        anchorstats.load(tmp_path / "fit", context={"squash": np.sin})
    assert_close(
        anchorstats.load(tmp_path / "fit", {"squash": np.tanh}).predict(data), res.fittedvalues
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-20", periods=300, freq="h", tz="Europe/Paris", name="when"),
        pd.period_range("2001Q1", periods=300, freq="Q"),
        pd.MultiIndex.from_product([list("abc"), pd.date_range("2020", periods=100)]),
        pd.CategoricalIndex(list("xyz") * 100),
        pd.Index([f"row {i}" for i in range(300)]),
        pd.interval_range(0, 300),
    ],
)
def test_row_labels_come_back(data, index):
    res = build("anchor", data.set_axis(index)).fit()
    pd.testing.assert_index_equal(
        AnchorResults.from_dict(res.to_dict()).resid.index, index, exact=False
    )


def test_without_its_rows_a_fit_still_predicts_and_is_judged(data, tmp_path):
    res, new = build("cross", data).fit(2), table(seed=1)
    res.save(tmp_path / "fit", remove_data=True)
    small = anchorstats.load(tmp_path / "fit")
    assert_same_fit(small, res)
    assert_same_risk(small.worst_case_risk(5, on=new), res.worst_case_risk(5, on=new))
    assert len(res.resid) == 300
    with pytest.raises(errors.DataError, match="remove_data"):
        small.worst_case_risk(lam=5)


def test_a_file_without_rows_does_not_grow_with_them(tmp_path):
    sizes = {}
    for n in (300, 3000):
        build("cross", table(n)).fit(2).save(tmp_path / "fit", remove_data=True)
        sizes[n] = (tmp_path / "fit").stat().st_size
    bits_per_added_row = 8 * (sizes[3000] - sizes[300]) / (3000 - 300)
    assert bits_per_added_row < 1
    assert sizes[3000] < table(3000)["y"].nbytes / 3


def test_a_newer_format_is_refused(data, tmp_path):
    newer = {**build("anchor", data).fit().to_dict(), "format_version": 99}
    with zipfile.ZipFile(tmp_path / "fit", "w") as archive:
        archive.writestr("fit.json", json.dumps(newer))
    for read in (
        lambda: anchorstats.load(tmp_path / "fit"),
        lambda: AnchorResults.from_dict(newer),
    ):
        with pytest.raises(errors.SavedFileError, match=r"format 99.*Upgrade"):
            read()


def test_a_truncated_or_damaged_file_is_refused(data, tmp_path):
    build("anchor", data).fit().save(tmp_path / "fit")
    whole = (tmp_path / "fit").read_bytes()
    at = whole.index(data["y"].to_numpy()[5].tobytes())
    for broken in (b"", whole[:100], whole[:-30], whole[:at] + b"12345678" + whole[at + 8 :]):
        (tmp_path / "fit").write_bytes(broken)
        with pytest.raises(errors.SavedFileError, match="truncated or damaged"):
            anchorstats.load(tmp_path / "fit")


def test_a_failed_save_leaves_the_old_file_whole(data, tmp_path, monkeypatch):
    build("anchor", data).fit(1).save(tmp_path / "fit")

    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        build("anchor", data).fit(2).save(tmp_path / "fit")
    assert anchorstats.load(tmp_path / "fit").lam == 1 and os.listdir(tmp_path) == ["fit"]


def test_remove_data_lets_go_of_the_rows():
    data = table(20_000)
    res = build("cross", data).fit(2, cov_type="cluster", cov_kwds={"groups": "site"})
    res.remove_data()
    pickled = pickle.dumps(res)
    assert len(pickled) < 20_000 and str(pickle.loads(pickled).summary()) == str(res.summary())


def array_of_size(size):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (size,)}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("released", "member", "change", "cause"),
    [
        (False, "fit.json", lambda old: old.replace(b'"lam": 1.0', b'"lam": 2.0'), "edited"),
        (False, "1.npy", lambda old: old[:-8] + bytes(8), "edited"),
        (True, "fit.json", lambda old: old.replace(b'"nobs": 200', b'"nobs": 20'), "'rows'"),
        (True, "fit.json", lambda old: b"[" * 100_000, "Recursion"),
        (True, "1.npy", lambda old: array_of_size(10**12), "stated size"),
        (True, "1.npy", lambda old: array_of_size(5 * 10**6) + bytes(4 * 10**7), "inflates"),
    ],
)
def test_a_file_packed_again_opens_unless_it_was_changed(tmp_path, released, member, change, cause):
    FITS["arrays"](rows()).save(tmp_path / "fit")
    source = FIXTURES / "format_1/arrays.anchor" if released else tmp_path / "fit"

    def packed(change):
        new = zipfile.ZipFile(tmp_path / "new", "w", zipfile.ZIP_DEFLATED)
        with zipfile.ZipFile(source) as old, new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name)) if name == member else old.read(name))
        return anchorstats.load(tmp_path / "new")

    assert_same_fit(packed(bytes), anchorstats.load(source))
    with pytest.raises(errors.SavedFileError, match=cause):
        packed(change)


def test_save_replaces_only_a_regular_file_that_may_be_written(data, tmp_path):
    res = build("anchor", data).fit()
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "folder").mkdir()
    (tmp_path / "locked").write_text("kept")
    (tmp_path / "locked").chmod(0o444)
    for name in ("pipe", "folder", "locked", "absent/fit", "x" * 300):
        with pytest.raises(OSError, match=name):
            res.save(tmp_path / name)
    assert (tmp_path / "pipe").is_fifo() and (tmp_path / "locked").read_text() == "kept"
    assert len(os.listdir(tmp_path)) == 3
