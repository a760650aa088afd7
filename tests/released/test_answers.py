import json

import numpy as np
import pandas as pd
import pytest

from tests import released_program, released_program_6b06f90
from tests.helpers import ROOT
from tests.released_corrections import SINCE_3F29AA2, SINCE_6B06F90, Correction
from tests.released_interface import interface
from tests.released_numbers import assert_as_released, named_numbers, unused_patterns

RISK = ["value", "plug_in", "se", "conf_low", "conf_high", "upper_bound"]
DIFFERENCE = ["value", "se", "conf_low", "conf_high", "pvalue"]
CURVE = ["lam", "value", "se", "conf_low", "conf_high", "plug_in"]
PATH_COEFFICIENTS = ["lam", "coef", "se", "conf_low", "conf_high"]
PATH_RISK = ["lam", "training_mse", "penalty", "value", "se", "conf_low", "conf_high", "plug_in"]


def as_table(numbers, columns):
    return pd.DataFrame(np.reshape(numbers, (-1, len(columns))), columns=columns)


def labelled(step, key, numbers):
    """Give back the labels to one of the flat lists that released_program.py makes."""
    if step.startswith("tuned") and key in ["coefficients", "risk"]:
        return as_table(numbers, PATH_RISK if key == "risk" else PATH_COEFFICIENTS)
    if key in ["risk", "other risk", "mse", "under", "under sample", "held out"]:
        return dict(zip(RISK, numbers, strict=True))
    if key in ["difference", "plain difference"]:
        return dict(zip(DIFFERENCE, numbers, strict=True))
    if key == "curve":
        return as_table(numbers, CURVE)
    if key == "coefficients":
        coef, se, pvalue, *limits = np.split(np.array(numbers), 5)
        table = as_table(limits, ["conf_low", "conf_high"])
        return table.assign(coef=coef, se=se, pvalue=pvalue)
    return numbers


def with_names(step, lists):
    return named_numbers({key: labelled(step, key, numbers) for key, numbers in lists.items()})


def recording(commit):
    return json.loads((ROOT / f"tests/data/answers/{commit}.json").read_text())


FIRST = {step: with_names(step, lists) for step, lists in recording("3f29aa2").items()}
FIRST_STEPS = released_program.steps()
SECOND = recording("6b06f90")
SECOND_STEPS = released_program_6b06f90.steps()


@pytest.mark.parametrize("step", FIRST)
def test_a_program_written_for_3f29aa2_gets_the_same_answers(step):
    numbers = with_names(step, released_program.answer(*FIRST_STEPS[step]))
    assert_as_released(step, numbers, FIRST[step], SINCE_3F29AA2)


@pytest.mark.parametrize("step", SECOND["numbers"])
def test_a_program_written_for_6b06f90_gets_the_same_answers(step):
    numbers = released_program_6b06f90.answer(*SECOND_STEPS[step])
    assert_as_released(step, numbers, SECOND["numbers"][step], SINCE_6B06F90)


def test_every_step_has_a_recording():
    assert FIRST_STEPS.keys() == FIRST.keys()
    assert SECOND_STEPS.keys() == SECOND["numbers"].keys()


def test_every_correction_names_a_recorded_number():
    assert unused_patterns(SINCE_3F29AA2, FIRST) == []
    assert unused_patterns(SINCE_6B06F90, SECOND["numbers"]) == []


def test_released_names_are_imported_called_and_caught_as_before():
    today = interface()
    assert SECOND["interface"].keys() - today.keys() == set()
    for name, released in SECOND["interface"].items():
        now = today[name]
        if "caught_as" in released:
            assert set(released["caught_as"]) <= set(now["caught_as"]), name
        if "defaults" in released:
            positional = released["positional"]
            assert now["positional"][: len(positional)] == positional, name
            assert released["defaults"].keys() <= now["defaults"].keys(), name
            for parameter, default in now["defaults"].items():
                # A parameter may be added or become optional, but no default may change.
                if parameter not in released["defaults"]:
                    assert default != "required", (name, parameter)
                elif released["defaults"][parameter] != "required":
                    assert default == released["defaults"][parameter], (name, parameter)


@pytest.mark.parametrize(
    ("numbers", "corrected", "complaint"),
    [
        ({"value": 3.0, "plug_in": 2.0}, [], "value moved"),
        ({"value": 3.0, "plug_in": 2.000001}, ["value"], "plug_in moved"),
        ({"value": np.nan, "plug_in": 2.0}, [], "value moved"),
        ({"value": np.nan, "plug_in": 2.0}, ["value"], "is now NaN"),
        ({"value": 1.0, "plug_in": 2.0}, ["value"], "is still 1.0"),
        ({"value": 3.0, "plug_in": 4.0}, ["*"], "no number left to compare"),
        ({"value": 1.0}, [], "no longer gives"),
    ],
)
def test_the_comparison_fails_unless_just_the_corrected_numbers_move(numbers, corrected, complaint):
    corrections = [Correction("A reason.", steps=["step"], numbers=corrected)]
    with pytest.raises(AssertionError, match=complaint):
        assert_as_released("step", numbers, {"value": 1.0, "plug_in": 2.0}, corrections)


def test_a_misspelt_correction_is_found():
    correction = Correction("A reason.", steps=["fit*", "fti*"], numbers=["g[T.b]", "vlaue"])
    assert unused_patterns([correction], {"fit(1)": {"g[T.b]": 1.0}}) == ["fti*", "vlaue"]
