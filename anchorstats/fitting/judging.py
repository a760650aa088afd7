"""A fitted predictor, judged on its own rows, on other rows, or by another model's proxies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.core.influence import View
from anchorstats.core.rows import Floats, Rows
from anchorstats.core.solve import Predictor
from anchorstats.data.borrowing import borrow_anchors
from anchorstats.data.design import Design
from anchorstats.data.labels import Labels, attach
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, OptionError, OverlapWarning, quoted, warn
from anchorstats.fitting.cautions import warn_about_clusters
from anchorstats.fitting.estimate import Estimate
from anchorstats.fitting.fit import Fit, Ruler
from anchorstats.fitting.request import Request, Shifts
from anchorstats.fitting.study import Answer, Study
from anchorstats.inference.analytic import Question
from anchorstats.inference.options import Covariance
from anchorstats.inference.risk import Risk


@dataclass(frozen=True)
class Subject:
    """What is judged. `fit` is None if the training rows are gone."""

    schema: Schema
    request: Request
    labels: Labels
    estimate: Estimate
    fit: Fit | None


@dataclass(frozen=True)
class Judge:
    """The rows and proxies that measure a risk, and how their sets of shifts are read.

    `groups` and `time` are the user's for these rows, if given. A table has no anchors of its own.
    """

    design: Design
    reliability: float = 1.0
    debias: bool = False
    groups: Any = None
    time: Any = None
    is_table: bool = False

    def facing(self, subject: Subject) -> "Judge":
        """Give the judge as it reads its rows for one fit."""
        return self

    def ruler(self, problem: Any) -> Ruler:
        return Ruler(problem, self.design.schema, self.reliability, self.debias)

    def with_labels(self, cov_kwds: Mapping[str, Any] | None) -> "Judge":
        if unknown := set(cov_kwds or ()) - {"groups", "time"}:
            raise OptionError(
                f"Beside `on=`, `cov_kwds` takes 'groups' or 'time', not {quoted(sorted(unknown))}."
            )
        return replace(self, **(cov_kwds or {}))


@dataclass(frozen=True)
class Hearing:
    """A predictor in the working coordinates of the rows that judge it.

    `fit` is set if those are its training rows, where its own sampling error counts. It
    `overlaps` if only some of them are.
    """

    study: Study
    ruler: Ruler
    predictor: Predictor
    fit: Fit | None = None
    overlaps: bool = False

    def view(self, shifts: Shifts) -> View:
        return View(self.ruler.problem, self.ruler.shift(shifts), self.predictor)

    def answer(self, views: Sequence[View]) -> Answer:
        if self.fit is not None and all(map(self.fit.answer.covers, views)):
            return self.fit.answer
        answer = self.study.answer([Question(self.fit.view if self.fit else None, views)])[0]
        if self.fit is None:
            warn_about_clusters(self.study.labels, answer.assessment.spread.n_groups)
        return answer

    def risks(self, sets: Sequence[Shifts]) -> list[Risk]:
        views = [self.view(shifts) for shifts in sets]
        answer = self.answer(views)
        return [answer.risk(view) for view in views]


def hear(subject: Subject, judge: Judge) -> Hearing:
    """Set a fit before a judge, and find out whether the judge's rows are its training rows."""
    judge = judge.facing(subject)
    fit, theirs = subject.fit, judge.design
    if (subject.schema.absorb is None) != (theirs.schema.absorb is None):
        raise OptionError("A fit and the model that judges it must agree on `absorb=`.")
    if fit is not None and theirs is fit.study.design:
        return Hearing(fit.study, judge.ruler(fit.view.problem), fit.view.predictor, fit)
    training = None if fit is None else fit.study.design
    design = borrow_anchors(subject.schema, theirs, training)
    if fit is None or not design.same_rows(fit.study.design):
        theirs, labels = _labelled(subject, judge)
        if theirs is not judge.design:
            design = borrow_anchors(subject.schema, theirs, training)
        if fit is None or not design.same_rows(fit.study.design):
            return _held_out(subject, judge, design, labels)
    own = fit.view.problem
    problem = fit.study.label(
        design.prepare(design.source, design.schema, centred=own.layout.centred, like=own)
    )
    ruler = replace(judge.ruler(problem), schema=design.schema)
    return Hearing(fit.study, ruler, fit.view.predictor, fit)


def _labelled(subject: Subject, judge: Judge) -> tuple[Design, Labels]:
    """Read the clusters or periods of the judge's rows: as given, or by the fit's column names."""
    labels, covariance = subject.labels, subject.request.covariance
    argument, other = ("time", "groups") if covariance.kind == "HAC" else ("groups", "time")
    given = getattr(judge, argument)
    if getattr(judge, other) is not None or (given is not None and not _takes_labels(covariance)):
        raise OptionError(
            f"This `cov_kwds` does not go with the fit's `cov_type={covariance.kind!r}`."
        )
    if given is None and labels.names:
        if not labels.are_columns and not all(map(judge.design.has_column, labels.names)):
            raise OptionError(
                f"The fit's `{argument}` came as values, so those of the rows in `on=` are "
                f"unknown. Pass them as `cov_kwds={{'{argument}': ...}}`."
            )
        given = list(labels.names) if len(labels.names) > 1 else labels.names[0]
    return attach(judge.design, **{argument: given, other: None})


def _takes_labels(covariance: Covariance) -> bool:
    return covariance.kind not in ("HC0", "HC1") and not covariance.block_length


def _held_out(subject: Subject, judge: Judge, design: Design, labels: Labels) -> Hearing:
    """Judge the residuals alone, since on new rows the coefficients are constants."""
    estimate, fit = subject.estimate, subject.fit
    schema = replace(design.schema, regressors=Columns((), (), {}))
    residuals = design.source.mapped(partial(Rows.residuals, params=estimate.coefficients.params))
    study = Study(design, labels, subject.request.covariance, held_out=True)
    problem = study.label(design.prepare(residuals, schema, centred=estimate.centred))
    centre = problem.basis.outcome_origin + problem.basis.predictors.offset[0]
    predictor = Predictor(np.ones(1), np.array(-centre))
    hearing = Hearing(study, replace(judge.ruler(problem), schema=schema), predictor)

    mse = hearing.view(None).plug_in
    if problem.n == estimate.nobs and np.isclose(mse, estimate.training.plug_in, 1e-11, 0.0):
        penalty = problem.projection.penalty[0, 0]
        if fit is not None and judge.is_table:
            own = fit.view.predictor.v @ fit.view.problem.projection.penalty @ fit.view.predictor.v
            if np.isclose(penalty, own, 1e-8, 1e-12 * mse):
                return Hearing(fit.study, judge.ruler(fit.view.problem), fit.view.predictor, fit)
        raise DataError(
            "The rows in `on=` are the training rows, but they cannot be matched one by one: "
            "their order differs, or the fit no longer holds its data."
        )
    if fit is not None and (shared := _shared_rows(fit.study.design, design)):
        warn(
            f"{shared:,} of the {problem.n:,} rows that judge a fit are among its training rows. "
            "They are treated as held out, so the risk is too low and its interval may not hold.",
            OverlapWarning,
        )
        return replace(hearing, overlaps=True)
    return hearing


def _shared_rows(training: Design, other: Design) -> int:
    """Count the rows with the same label and values in both, if they are too many for chance."""
    if training.given is None or other.given is None:
        return 0
    frames = [
        pd.DataFrame({"label": _hashes(design.index), "values": _hashes(pd.DataFrame(values))})
        for design, values in ((training, _joined(training.given)), (other, _joined(other.given)))
    ]
    same_label = frames[1]["label"].isin(frames[0]["label"]).sum()
    same = len(frames[1].merge(frames[0].drop_duplicates()))
    if same >= max(0.9 * same_label, 3):
        return same
    # Relabelled copies show only in the values, and only if values do not repeat by chance.
    if frames[0]["values"].nunique() > 0.999 * len(frames[0]):
        copies = int(frames[1]["values"].isin(frames[0]["values"]).sum())
        return copies if copies >= max(0.1 * len(frames[1]), 3) else 0
    return 0


def _joined(rows: Rows) -> Floats:
    return np.column_stack([rows.regressors, rows.outcome])


def _hashes(values: Any) -> Any:
    return pd.util.hash_pandas_object(values, index=False).to_numpy()
