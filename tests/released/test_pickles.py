"""What earlier releases pickled still loads, with plain `pickle.loads`, and answers as it did."""

import importlib
import json
import pickle

import pytest

from anchorstats.storage import old_pickles
from tests.helpers import ROOT, build, table
from tests.released_corrections import SINCE_PICKLED
from tests.released_numbers import assert_as_released, named_numbers, unused_patterns
from tests.released_pickles import objects_of_3f29aa2, questions_for

# With so few rows, many questions rightly warn.
pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")


def folder_of(release):
    return ROOT / f"tests/data/pickles_{release}"


RECORDINGS = {
    release: json.loads((folder_of(release) / "answers.json").read_text())
    for release in ("3f29aa2", "6b06f90", "saved_fields", "families", "new_sites")
}


def load(release, name):
    return pickle.loads((folder_of(release) / f"{name}.pickle").read_bytes())


def answers_of(thing, release, name):
    """Ask again what was recorded. A question that the original refused has no numbers there."""
    answered = {number.split(".")[0] for number in RECORDINGS[release][name]}
    questions = questions_for(name.split("-")[0], release)
    answers = {question: ask(thing) for question, ask in questions.items() if question in answered}
    return named_numbers(answers)


@pytest.mark.parametrize("name", RECORDINGS["6b06f90"])
def test_what_6b06f90_pickled_answers_as_the_original_did(name):
    answers = answers_of(load("6b06f90", name), "6b06f90", name)
    assert_as_released(name, answers, RECORDINGS["6b06f90"][name], SINCE_PICKLED)


@pytest.mark.parametrize("name", RECORDINGS["saved_fields"])
def test_a_pickle_of_saved_fields_answers_as_the_original_did(name):
    answers = answers_of(load("saved_fields", name), "saved_fields", name)
    assert_as_released(name, answers, RECORDINGS["saved_fields"][name], [])


@pytest.mark.parametrize("name", RECORDINGS["families"])
def test_a_pickle_with_a_family_or_an_offset_answers_as_the_original_did(name):
    answers = answers_of(load("families", name), "families", name)
    assert_as_released(name, answers, RECORDINGS["families"][name], [])


@pytest.mark.parametrize("name", RECORDINGS["new_sites"])
def test_a_pickled_validation_answers_as_the_original_did(name):
    answers = answers_of(load("new_sites", name), "new_sites", name)
    assert_as_released(name, answers, RECORDINGS["new_sites"][name], [])


@pytest.fixture(scope="module")
def made_today():
    return objects_of_3f29aa2()


@pytest.mark.parametrize("name", RECORDINGS["3f29aa2"])
def test_what_3f29aa2_pickled_keeps_its_numbers_and_gives_todays_risks(name, made_today):
    """Risks that are worked out anew have been corrected since, so a new fit is their measure."""
    kind, case = name.split("-")
    expected = dict(RECORDINGS["3f29aa2"][name])
    today = answers_of(made_today[kind][case], "3f29aa2", name)
    for number in expected:
        if number.startswith(("other_risk.", "under.", "held_out_")):
            expected[number] = today[number]
    assert_as_released(name, answers_of(load("3f29aa2", name), "3f29aa2", name), expected, [])


@pytest.mark.parametrize("case", ["cross", "target", "absorbed", "arrays", "without_data"])
def test_the_training_risk_that_3f29aa2_put_off_is_worked_out(case, made_today):
    loaded, new = load("3f29aa2", f"results-{case}").mse(), made_today["results"][case].mse()
    assert [loaded.value, loaded.se] == pytest.approx([new.value, new.se], rel=1e-8)


@pytest.mark.parametrize("release", RECORDINGS)
def test_what_was_loaded_from_an_old_pickle_can_be_pickled_again(release):
    for name in RECORDINGS[release]:
        thing = load(release, name)
        again = pickle.loads(pickle.dumps(thing))
        assert type(again) is type(thing)
        if name.startswith(("results", "glm")):
            assert str(again.summary()) == str(thing.summary())


@pytest.mark.parametrize("use_t", [True, False])
def test_an_old_t_test_turns_into_todays(use_t):
    """No fixture has one. Its attributes are statsmodels', and are the same today."""
    original = build("anchor", table()).fit().t_test("x1 = 1", use_t=use_t)
    loaded = importlib.import_module("anchorstats.estimation.wald")._Contrast()
    loaded.__setstate__(vars(original))
    assert type(loaded) is type(original) and str(loaded) == str(original)


@pytest.mark.parametrize("module", old_pickles._OLD_CLASSES)
def test_no_old_name_has_been_taken_by_something_that_pickle_cannot_fill(module):
    found = importlib.import_module(f"anchorstats.{module}")
    for name in old_pickles._OLD_CLASSES[module].split():
        cls = getattr(found, name)
        if name in old_pickles._OLD_TUPLES.split():
            assert issubclass(cls, tuple), name
        else:
            assert vars(object.__new__(cls)) == {}, name
    assert not hasattr(found, "NoSuchClass")


@pytest.mark.parametrize("release", RECORDINGS)
def test_every_pickle_has_a_recording(release):
    assert {path.stem for path in folder_of(release).glob("*.pickle")} == RECORDINGS[release].keys()


def test_every_correction_names_a_recorded_number():
    assert unused_patterns(SINCE_PICKLED, RECORDINGS["6b06f90"]) == []
