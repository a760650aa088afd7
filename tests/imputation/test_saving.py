import json
import pickle

import pytest

from anchorstats import AnchorResults, combine_imputations, load
from anchorstats.errors import DataError, SavedFileError
from tests.helpers import assert_same_risk, build, table
from tests.imputation.helpers import TABLES, combined
from tests.released_imputations import FOLDER, handed_out, numbers_of
from tests.released_numbers import assert_as_released


def test_a_file_a_dict_and_a_pickle_answer_as_the_original_does(tmp_path):
    res = combined("cross", "center(x1) + x2 + g", lam=2)
    res.save(tmp_path / "fit")
    copies = [
        load(tmp_path / "fit"),
        AnchorResults.from_dict(json.loads(json.dumps(res.to_dict()))),
        pickle.loads(pickle.dumps(res)),
    ]
    for restored in copies:
        assert str(restored.summary()) == str(res.summary())
        assert restored.predict(table(5)).equals(res.predict(table(5)))
        assert_same_risk(restored.worst_case_risk(4), res.worst_case_risk(4))


def test_without_rows_the_summary_stays_and_the_users_own_fits_keep_theirs(tmp_path):
    fits = [build("proxy", one).fit() for one in TABLES]
    res = combine_imputations(fits)
    summary = str(res.summary())
    res.save(tmp_path / "fit", remove_data=True)
    res.remove_data()
    for emptied in (res, load(tmp_path / "fit")):
        assert str(emptied.summary()) == summary
        with pytest.raises(DataError, match="training rows"):
            emptied.worst_case_risk(4)
    assert len(fits[0].resid) == 300


def test_damage_to_one_imputation_is_found():
    saved = combined().to_dict()
    del saved["imputations"][2]["estimate"]["risk"]
    with pytest.raises(SavedFileError, match="damaged"):
        AnchorResults.from_dict(saved)


def test_what_format_3_saved_and_pickled_answers_as_the_original_did():
    recorded = json.loads((FOLDER / "answers.json").read_text())
    loaded = load(FOLDER / "combined.anchor")
    unpickled = pickle.loads((FOLDER / "combined.pickle").read_bytes())
    assert_as_released("file", numbers_of(loaded, *handed_out(loaded)), recorded, [])
    assert_as_released("pickle", numbers_of(*unpickled), recorded, [])
