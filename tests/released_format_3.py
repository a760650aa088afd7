"""Fits that use what format 3 added, and the questions that they answered.

``python -m tests.released_format_3`` wrote ``tests/data/format_3``, which is never written again.
With the argument ``families``, it added the fits that have a family or an offset, and with
``new_site`` those that are ready to be adapted, or have been.
"""

import json
import sys
import warnings

import numpy as np

from anchorstats import AnchorRegression, ProxyAnchorRegression
from anchorstats.errors import AnchorStatsWarning
from tests.glm.helpers import outcomes
from tests.helpers import ROOT, table
from tests.released_numbers import as_json, named_numbers, rounded
from tests.released_pickles import objects_with_families, recorded_answers

FOLDER = ROOT / "tests/data/format_3"


def floored():
    """The anchor does not move the error, so the correction would go below the plain MSE."""
    data = table(400)
    noise = np.random.default_rng(2).standard_normal(400)
    data = data.assign(y=data["x1"] + noise * (0.2 + data["a"] ** 2))
    return AnchorRegression.from_formula("y ~ x1 + x2 | a", data).fit(5)


def noted():
    """The noise grows with the anchor, which the risk's note says."""
    data = table(1000)
    noise = np.random.default_rng(2).standard_normal(1000)
    data = data.assign(y=data["y"] + 3 * noise * data["a"].abs())
    return AnchorRegression.from_formula("y ~ x2 | a", data).fit(5)


def doubted():
    """There are five clusters."""
    data = table(80)
    model = ProxyAnchorRegression.from_formula(
        "y ~ x1 + x2 | w", data.assign(site=data["site"] % 5)
    )
    return model.fit(2, cov_type="cluster", cov_kwds={"groups": "site"})


def lost_level():
    """Every row of one level misses a regressor."""
    data = table(120)
    data = data.assign(x2=data["x2"].mask(data["g"] == "west"))
    return ProxyAnchorRegression.from_formula("y ~ x1 + x2 + g | w", data).fit(2)


FITS = {"floored": floored, "noted": noted, "doubted": doubted, "lost_level": lost_level}


def numbers_of(res):
    answers = {
        "params": res.params,
        "conf_int": res.conf_int(),
        "risk": res.worst_case_risk(),
        "mse": res.mse(),
        "other_risk": res.worst_case_risk(1),
        "resid": res.resid[:3],
        "predict": res.predict(table(8, seed=1)),
    }
    return named_numbers(answers)


def write():
    FOLDER.mkdir()
    recording = {}
    for name, fit in FITS.items():
        res = fit()
        res.save(FOLDER / f"{name}.anchor")
        recording[name] = {
            "numbers": rounded(numbers_of(res)),
            "note": res.worst_case_risk().note,
            "doubts": res._record.doubts,
        }
    (FOLDER / "lost_level.json").write_text(json.dumps(lost_level().to_dict()) + "\n")
    (FOLDER / "answers.json").write_text(as_json(recording) + "\n")


def write_families():
    recording = {}
    for name, res in objects_with_families()["glm"].items():
        res.save(FOLDER / f"{name}.anchor")
        recording[name] = rounded(recorded_answers("glm", res))
    (FOLDER / "families.json").write_text(as_json(recording) + "\n")


def new_site_answers(res):
    """Adapt a fit, which may have been adapted before, to further rows."""
    adapted = res.adapt(outcomes(8, seed=2))
    answers = {
        "params": res.params,
        "conf_int": res.conf_int(),
        "adapted": adapted.conf_int(),
        "predict": adapted.predict(table(8, seed=1)),
    }
    return named_numbers(answers)


def write_new_site():
    recording = {}
    for family, outcome in {"gaussian": "y", "poisson": "count"}.items():
        model = AnchorRegression.from_formula(f"{outcome} ~ x1 + x2 | a", outcomes(), family=family)
        taught = model.fit(2).adapt(groups="g")
        fits = {"shipped": taught, "adapted": taught.adapt(outcomes(6, seed=1))}
        for state, res in fits.items():
            res.save(FOLDER / f"{state}_{family}.anchor", remove_data=state == "shipped")
            recording[f"{state}_{family}"] = rounded(new_site_answers(res))
    (FOLDER / "new_site.json").write_text(as_json(recording) + "\n")


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnchorStatsWarning)
        if sys.argv[1:] == ["families"]:
            write_families()
        elif sys.argv[1:] == ["new_site"]:
            write_new_site()
        else:
            write()
