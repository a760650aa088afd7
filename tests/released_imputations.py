"""Combined fits as format 3 saves and pickles them, and the questions that they answered.

``python -m tests.released_imputations`` wrote ``tests/data/format_3_imputations``, which is never
written again.
"""

import pickle

from tests.helpers import ROOT, table
from tests.imputation.helpers import combined, imputed
from tests.released_numbers import as_json, named_numbers, rounded

FOLDER = ROOT / "tests/data/format_3_imputations"


def original():
    return combined(tables=imputed(m=2, n=80), lam=1)


def handed_out(res):
    """The answers that are pickled in a form of their own."""
    return res.worst_case_risk(), res.get_prediction(table(3, seed=1))


def numbers_of(res, risk, prediction):
    answers = {
        "params": res.params,
        "conf_int": res.conf_int(),
        "missing_information": res.missing_information,
        "other_risk": res.worst_case_risk(2),
        "risk": risk,
        "risk_information": risk.missing_information,
        "prediction": prediction.conf_int(),
    }
    return named_numbers(answers)


if __name__ == "__main__":
    FOLDER.mkdir()
    res = original()
    res.save(FOLDER / "combined.anchor")
    (FOLDER / "combined.pickle").write_bytes(pickle.dumps([res, *handed_out(res)]))
    answers = rounded(numbers_of(res, *handed_out(res)))
    (FOLDER / "answers.json").write_text(as_json(answers) + "\n")
