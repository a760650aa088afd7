"""One judge and one set of shifts for any number of fits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from anchorstats.data import columns
from anchorstats.data.borrowing import same_outcomes
from anchorstats.data.design import Design
from anchorstats.data.new_rows import design_like
from anchorstats.data.schema import Extra, Schema
from anchorstats.data.targets import Target, read_target
from anchorstats.errors import OptionError, TargetError, quoted
from anchorstats.fitting.cautions import warn_about_target
from anchorstats.fitting.judging import Judge, Subject
from anchorstats.fitting.request import Shifts
from anchorstats.inference.options import check_lam


def choose_judge(subjects: Sequence[Subject], on: Any) -> Judge:
    """Take the last fit's model, on its own rows or on a table, unless `on` is a judge already."""
    last = subjects[-1]
    reliability, debias = last.request.reliability, last.request.debias
    if on is None:
        assert last.fit is not None
        return Judge(last.fit.study.design, reliability, debias)
    if isinstance(on, Judge):
        _check_positions(subjects, on)
        # A stated reliability belongs to the fit's own proxy, and says nothing of any other.
        theirs = on.design.schema
        if theirs.second is None and theirs.anchors.names == last.schema.anchors.names:
            return replace(
                on, reliability=min(reliability, on.reliability), debias=debias or on.debias
            )
        return on
    if columns.library_of(on) == "dask":
        from anchorstats.data.dask import dask_design_like

        design: Design = dask_design_like(last.schema, on, _column(last.schema.weights, "weights"))
        return Judge(design, reliability, debias, is_table=True)
    if not columns.is_table(on):
        raise OptionError(f"`on=` takes a table of rows or a model, not {type(on).__name__}.")
    frame = columns.as_frame(on, "on")
    designs = [
        design_like(
            s.schema,
            frame,
            _column(last.schema.weights, "weights", frame),
            _column(last.schema.absorb, "absorb", frame),
        )
        for s in subjects
    ]
    # A row that one fit cannot use is dropped for all, so that they are judged on the same rows.
    unusable = np.zeros(len(frame), dtype=bool)
    for other in designs[:-1]:
        if other.kept is not None:
            unusable |= ~np.isin(np.arange(len(frame)), other.kept)
    design = designs[-1]
    if unusable.any():
        design = design.local("`on=`")[0].without(unusable).design()
    return Judge(design, reliability, debias, is_table=True)


def _check_positions(subjects: Sequence[Subject], judge: Judge) -> None:
    """Refuse to read one unnamed matrix of new rows as the regressors of fits that differ."""
    designs = [
        s.fit.study.design
        for s in subjects
        if s.fit is not None
        and not (s.schema.regressors.named and judge.design.schema.regressors.named)
    ]
    for first, second in pairwise(d for d in designs if not same_outcomes(d, judge.design)):
        if same_outcomes(first, second) and not np.array_equal(*map(_regressors, (first, second))):
            raise OptionError(
                "The fits have different regressors, and without names they cannot be found among "
                "the columns of the model in `on=`. Build the models from data frames or formulas."
            )


def _regressors(design: Design) -> Any:
    return design.local("The regressors")[1].regressors


def _column(extra: Extra | None, argument: str, frame: Any = None) -> str | None:
    if extra is None:
        return None
    if not extra.is_column and (frame is None or not columns.has_column(frame, extra.name)):
        raise OptionError(
            f"The model's `{argument}` came as values, so those of the rows in `on=` are unknown. "
            "Pass a model of those rows."
        )
    return extra.name


def choose_shifts(subjects: Sequence[Subject], judge: Judge, lam: Any, target: Any) -> Shifts:
    """Take the set that was asked for, or else the largest lambda, or else the last target."""
    if lam is not None and target is not None:
        raise OptionError("Give `lam` or `target`, not both: each says which shifts to expect.")
    if lam is not None:
        return check_lam(lam)
    last, theirs = subjects[-1], judge.design.schema
    if target is None:
        lams = [s.request.lam for s in subjects if s.request.lam is not None]
        if lams and (last.request.lam is not None or max(lams) > 0):
            return max(lams)
        shifts = last.request.shifts
        _check_units(shifts, last.schema, theirs)
        return shifts
    shifts = read_target(target, theirs)
    if judge.is_table and isinstance(shifts, Target):
        _check_units(shifts, last.schema, theirs)
    warn_about_target(shifts)
    return shifts


def _check_units(target: Any, own: Schema, theirs: Schema) -> None:
    mine, other = own.anchors, theirs.anchors
    if (mine.names, mine.levels) != (other.names, other.levels) or _learnt(own) != _learnt(theirs):
        raise TargetError(
            f"The target describes the fit's proxy columns {quoted(mine.names)}, but the rows that "
            f"judge it encode {quoted(other.term_names)} in another way. Give it as a table of "
            "their values."
        )


def _learnt(schema: Schema) -> str:
    encoder = schema.anchors.encoder
    return repr([e.state for e in encoder.expressions.values() if e.learns] if encoder else [])
