import json

import pytest

from tests.helpers import ROOT, assert_close
from tests.released_program import answer, steps

RELEASED = json.loads((ROOT / "tests/data/answers/3f29aa2.json").read_text())
STEPS = steps()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_program_gets_the_same_answers(name):
    answers = answer(*STEPS[name])
    for key, expected in RELEASED[name].items():
        assert_close(answers[key], expected, rtol=1e-8, atol=1e-11)
