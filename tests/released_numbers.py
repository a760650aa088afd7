"""Name each number in an answer, and compare named numbers with those that a release gave."""

import json
import math
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from anchorstats import Risk, RiskDifference, Target

# Recordings keep 12 digits, and another processor or BLAS moves the last few of them.
DIGITS = 12
RELATIVE_TOLERANCE = 1e-8
# For a number that is zero but for rounding.
ABSOLUTE_TOLERANCE = 1e-11


def fields(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def limits(estimate):
    low, high = estimate.conf_int()
    return {"conf_low": low, "conf_high": high}


def parts_of(answer):
    """Split an answer into its parts, each with its label."""
    if isinstance(answer, Risk):
        parts = fields(answer, "value plug_in se doubtful") | limits(answer)
        # A risk of 3f29aa2 had no `df`, as its intervals were always normal.
        return parts | {
            "df": getattr(answer, "df", math.inf),
            "upper_bound": answer.upper_bound(0.1),
        }
    if isinstance(answer, RiskDifference):
        risks = {"first": answer.first.value, "second": answer.second.value}
        return fields(answer, "value se df pvalue") | limits(answer) | risks
    if isinstance(answer, Target):
        return fields(answer, "mean cov")
    if isinstance(answer, dict | pd.Series | pd.DataFrame):
        return answer
    return dict(enumerate(answer))


def named_numbers(answer, path=()):
    """Flatten an answer to names such as ``risk.value`` and ``curve.se.2``, leaving out text."""
    if answer is None or isinstance(answer, str):
        return {}
    if answer is pd.NA:
        answer = math.nan
    if np.isscalar(answer) or getattr(answer, "shape", None) == ():
        return {".".join(map(str, path)): float(answer)}
    parts = list(parts_of(answer).items())
    assert parts, f"There is nothing to compare under {path}."
    numbers = {}
    for label, part in parts:
        labels = label if isinstance(label, tuple) else (label,)
        found = named_numbers(part, (*path, *labels))
        assert numbers.keys().isdisjoint(found), f"Two numbers have one name under {path}."
        numbers |= found
    return numbers


def rounded(numbers):
    return {name: float(f"{number:.{DIGITS}g}") for name, number in numbers.items()}


def as_json(entries):
    """Write a dict as JSON, with a line for each entry."""
    lines = [
        f"{json.dumps(name)}: {json.dumps(entry, separators=(',', ':'))}"
        for name, entry in entries.items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}"


def is_same(number, released):
    if math.isnan(released):
        return math.isnan(number)
    return math.isclose(number, released, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)


def matches(name, pattern):
    """Only ``*`` is special in a pattern, since names such as ``g[T.west]`` have brackets."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def named_by(correction, step, names):
    """Give those of a step's numbers that a correction says have moved."""
    if not any(matches(step, pattern) for pattern in correction.steps):
        return set()
    return {name for name in names if any(matches(name, wanted) for wanted in correction.numbers)}


def assert_as_released(step, numbers, released, corrections):
    """Check that the numbers which moved are exactly those that the corrections name."""
    lost = released.keys() - numbers.keys()
    assert not lost, f"{step} no longer gives {sorted(lost)}."

    corrected = set()
    for correction in corrections:
        corrected |= named_by(correction, step, released)
    assert released.keys() - corrected, f"{step} has no number left to compare."

    faults = []
    for name, before in released.items():
        now = numbers[name]
        if name not in corrected and not is_same(now, before):
            faults.append(f"{name} moved from {before} to {now:.{DIGITS}g}")
        elif name in corrected and is_same(now, before):
            faults.append(f"{name} is listed as corrected, but is still {before}")
        elif name in corrected and math.isnan(now):
            faults.append(f"{name} is listed as corrected, but is now NaN")
    assert not faults, "\n".join([step, *faults])


def unused_patterns(corrections, recording):
    """Give the corrections' patterns that name no recorded number."""
    unused = []
    for correction in corrections:
        found = {step: named_by(correction, step, names) for step, names in recording.items()}
        steps = [step for step, names in found.items() if names]
        names = set().union(*found.values())
        for patterns, named in [(correction.steps, steps), (correction.numbers, names)]:
            unused += [p for p in patterns if not any(matches(name, p) for name in named)]
    return unused
