import json
import pickle

import pytest

from tests.helpers import ROOT
from tests.released_corrections import SINCE_PICKLED
from tests.released_numbers import assert_as_released, named_numbers, unused_patterns
from tests.released_pickles import questions_for

FOLDER = ROOT / "tests/data/pickles_6b06f90"
RELEASED = json.loads((FOLDER / "answers.json").read_text())


# With so few rows, many questions rightly warn.
@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("name", RELEASED)
def test_what_6b06f90_pickled_answers_as_the_original_did(name):
    thing = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    kind = name.split("-")[0]
    # A question that the original refused has no numbers in the recording.
    answered = {number.split(".")[0] for number in RELEASED[name]}
    questions = questions_for(kind, "6b06f90")
    answers = {question: ask(thing) for question, ask in questions.items() if question in answered}
    assert_as_released(name, named_numbers(answers), RELEASED[name], SINCE_PICKLED)


def test_every_pickle_has_a_recording():
    assert {path.stem for path in FOLDER.glob("*.pickle")} == RELEASED.keys()


def test_every_correction_names_a_recorded_number():
    assert unused_patterns(SINCE_PICKLED, RELEASED) == []
