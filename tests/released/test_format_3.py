"""Files of format 3 still open, with the floor, the notes, the doubts and the lost levels."""

import json

import pytest

import anchorstats
from tests.helpers import table
from tests.released_format_3 import FITS, FOLDER, new_site_answers, numbers_of
from tests.released_numbers import assert_as_released
from tests.released_pickles import recorded_answers

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
RECORDED = json.loads((FOLDER / "answers.json").read_text())
FAMILIES = json.loads((FOLDER / "families.json").read_text())
NEW_SITE = json.loads((FOLDER / "new_site.json").read_text())


def load(name):
    return anchorstats.load(FOLDER / f"{name}.anchor")


def summary_in_one_line(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize("name", FITS)
def test_a_file_answers_as_the_fit_did(name):
    assert_as_released(name, numbers_of(load(name)), RECORDED[name]["numbers"], [])


@pytest.mark.parametrize("name", FAMILIES)
def test_a_file_with_a_family_or_an_offset_answers_as_the_fit_did(name):
    assert_as_released(name, recorded_answers("glm", load(name)), FAMILIES[name], [])


@pytest.mark.parametrize("name", NEW_SITE)
def test_a_file_without_training_rows_adapts_as_the_fit_did(name):
    assert_as_released(name, new_site_answers(load(name)), NEW_SITE[name], [])


def test_a_dict_answers_as_the_fit_did():
    res = anchorstats.AnchorResults.from_dict(json.loads((FOLDER / "lost_level.json").read_text()))
    assert_as_released("lost_level", numbers_of(res), RECORDED["lost_level"]["numbers"], [])


def test_a_floored_risk_is_still_the_plain_mse():
    res = load("floored")
    assert res.worst_case_risk().value == pytest.approx(res.mse().value)
    assert res.worst_case_risk().nested is not None


@pytest.mark.parametrize("name", ["floored", "noted"])
def test_a_risk_keeps_its_note(name):
    note = RECORDED[name]["note"]
    assert note and load(name).worst_case_risk().note == note


def test_a_summary_still_gives_the_fits_doubts():
    doubts = RECORDED["doubted"]["doubts"]
    assert doubts and all(doubt in summary_in_one_line(load("doubted")) for doubt in doubts)


def test_a_level_that_went_with_the_dropped_rows_is_still_predicted_as_missing():
    new = table(20, seed=1)
    is_lost = new["g"] == "west"
    assert is_lost.any()
    assert load("lost_level").predict(new).isna().equals(is_lost)
