import json

import numpy as np
import pytest

from tests.helpers import ROOT, assert_close
from tests.released_program import answer, steps

RELEASED = json.loads((ROOT / "tests/data/answers/3f29aa2.json").read_text())
STEPS = steps()
# The cluster jackknife's intervals were too narrow. Its estimates, its coefficients' errors and its
# plug-in risks stand, and test_small_samples.py and test_resampling.py hold the rest.
UNCORRECTED = {
    **dict.fromkeys(["risk", "other risk", "mse", "under", "under sample"], slice(1, 2)),
    **dict.fromkeys(["difference", "plain difference"], slice(0)),
    "coefficients": slice(4),
    "sizes": slice(None),
    "curve": slice(5, None, 6),
}
OF_PATHS = {"coefficients": np.arange(30) % 5 < 3, "risk": np.arange(24) % 8 < 3}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_program_gets_the_same_answers(name):
    answers = answer(*STEPS[name])
    for key, expected in RELEASED[name].items():
        same = slice(None)
        if "cluster jackknife" in name:
            same = (OF_PATHS if name.startswith("tuned") else UNCORRECTED)[key]
        assert_close(np.array(answers[key])[same], np.array(expected)[same], 1e-8, 1e-11)
