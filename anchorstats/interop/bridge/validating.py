"""The call that leaves out each site. R lends functions for what only R can evaluate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from anchorstats.data.design import Design
from anchorstats.data.row_keys import number_groups
from anchorstats.errors import DataError
from anchorstats.fitting.fit import verified
from anchorstats.interop.bridge.inputs import read_groups, read_part
from anchorstats.interop.bridge.messages import GLOSSARY, in_r
from anchorstats.interop.bridge.replies import plain_frame, plain_table
from anchorstats.interop.bridge.targets import target_in
from anchorstats.interop.bridge.wire import Reply, Spec, fit_in
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.validation.candidates import default_candidates
from anchorstats.validation.leaving_out import validate
from anchorstats.validation.other_models import OtherModel
from anchorstats.validation.relearning import with_parts
from anchorstats.validation.result import tables_as_text
from anchorstats.validation.scores import changes_of
from anchorstats.validation.sites import Site

# An R function of rows' numbers. It gives a list with a `value`, or else an `error` as text.
Lent = Callable[..., Spec]


def validate_fit(request: Spec) -> Reply:
    fit = fit_in(request)
    design = verified(fit.design)
    if request.get("candidates") is None:
        candidates: dict[str, Any] = default_candidates(design, request.get("penalty"))
    else:
        candidates = {spec["name"]: _candidate(spec, design) for spec in request["candidates"]}
    groups = read_groups(request, design)
    relearner = None
    if request.get("relearn") is not None:
        relearner = partial(_relearnt, request["relearn"], design, number_groups(design, groups)[0])
    found = validate(
        design,
        fit.record.variant,
        groups=groups,
        candidates=candidates,
        rng=request["seed"],
        relearner=relearner,
    )

    words = partial(in_r, glossary=GLOSSARY | {"groups": "groups"})
    reply: Reply = {
        "losses": found.table.to_numpy(),
        "groups": [str(group) for group in found.table.index],
        "rows": found.rows.to_numpy(),
        "scores": plain_table(found.scores, "candidate"),
        "changes": plain_frame(changes_of(found.table, found.scores)),
        "gaps": plain_frame(found.gaps.astype(str).assign(reason=found.gaps["reason"].map(words))),
        "best": found.best,
        "verdict": words(found.verdict),
        "loss": found.loss,
        "tables": tables_as_text(found),
    }
    if found.binary is not None:
        reply["binary"] = plain_frame(found.binary)
    return reply


def _candidate(spec: Spec, design: Design) -> OtherModel | dict[str, Any]:
    if spec.get("predict") is not None:
        return OtherModel(partial(_predicted, spec["predict"], design))
    # An empty R list arrives as a list, and not as a dict.
    options = dict(spec["options"] or {})
    if spec.get("target") is not None:
        options["target"] = target_in(spec, design.schema)
    return options


def _numbers_in_r(fitted: Design, grouped: Design, rows: Bools | Ints | slice) -> Floats:
    """Number some of the rows that have a group among all the fit's rows, from 1."""
    return np.searchsorted(fitted.positions, grouped.positions[rows]).astype(float) + 1


def _value_of(reply: Spec) -> Any:
    if "error" in reply:
        raise DataError(reply["error"])
    return reply["value"]


def _predicted(predict: Lent, fitted: Design, site: Site) -> Floats:
    numbers = partial(_numbers_in_r, fitted, site.whole.design)
    return np.atleast_1d(_value_of(predict(numbers(site.train), numbers(site.test))))


def _relearnt(relearn: Lent, fitted: Design, grouped: Design, train: Bools) -> Design:
    """Have R encode the rows again. It sends None for a role in which no term learns."""
    numbers = partial(_numbers_in_r, fitted, grouped)
    specs = _value_of(relearn(numbers(train), numbers(slice(None))))
    parts = [None if spec is None else read_part(spec) for spec in specs]
    return with_parts(grouped, parts)
